"""Find and end the MLflow runs that a killed process left running."""

from collections import defaultdict

from crowdgain.tasks.track.connection import connect, talking_to_mlflow


def unfinished_runs(experiment: str) -> dict[str, list[str]]:
    """The ids of our running runs, by the id of their Prefect flow run."""
    running: dict[str, list[str]] = defaultdict(list)
    with talking_to_mlflow():
        client = connect()
        if found := client.get_experiment_by_name(experiment):
            ours = "attributes.status = 'RUNNING' and tags.`prefect.flow_name` like 'crowdgain-%'"
            page = client.search_runs([found.experiment_id], ours)
            runs = list(page)
            while page.token:
                page = client.search_runs([found.experiment_id], ours, page_token=page.token)
                runs += page
            for run in runs:
                running[run.data.tags["prefect.flow_run_id"]].append(run.info.run_id)
    return running


def end_as_killed(run_ids: list[str], why: str) -> None:
    with talking_to_mlflow():
        client = connect()
        for run_id in run_ids:
            client.set_terminated(run_id, "KILLED")
            client.set_tag(run_id, "crowdgain.error", why)
