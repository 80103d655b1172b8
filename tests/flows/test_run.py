"""The command line against the real Prefect and MLflow."""

import json
import re
import shutil
from functools import partial
from http.server import SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Cli, free_port, pets, request, serving, wait_for_url, write_pets

import crowdgain

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("run")]
NO_OUTSIDE = """
import os, sys

def watch(event, arguments):
    host = arguments[0] if event == "socket.getaddrinfo" else None
    if event in ("socket.connect", "socket.bind") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    if host is not None:
        with open(os.environ["HOSTS"], "a") as log:
            print(host, file=log)
        if host not in ("127.0.0.1", b"127.0.0.1", "::1"):
            raise OSError("blocked by the test")

sys.addaudithook(watch)
"""


@pytest.fixture(scope="module")
def done(tmp_path_factory, home):
    """One finished run, during which every host that any process named was written down."""
    cli = Cli(tmp_path_factory.mktemp("run"), home)
    (cli.folder / "sitecustomize.py").write_text(NO_OUTSIDE)
    watched = Cli(cli.folder, home)
    watched.environment |= {"PYTHONPATH": str(cli.folder), "HOSTS": str(cli.folder / "hosts")}
    for name in (
        "CI",
        "PYTEST_CURRENT_TEST",
        "MLFLOW_DISABLE_TELEMETRY",
    ):  # these silence telemetry
        watched.environment.pop(name, None)
    files = write_pets(cli.folder)
    with serving(partial(SimpleHTTPRequestHandler, directory=cli.folder)) as url:
        files[0] = f"--votes={url.replace('//', '//ann:s3cret@')}/votes.csv?sig=s3cret"
        printed = watched("run", *files, "--objective", "mig-kl", "--out", "out")
    cli.summary = printed.stdout + printed.stderr
    cli.run = cli.mlflow().get_run(cli.manifest()["mlflow_run_id"])
    return cli


def test_the_flow_gives_the_labels_of_the_api(done):
    labels = pd.read_parquet(done.folder / "out/labels.parquet")
    assert list(labels) == ["item", "label", "confidence", "n_votes", "p_cat", "p_dog", "p_owl"]
    pd.testing.assert_frame_equal(
        pd.read_csv(done.folder / "out/labels.csv"), labels, check_dtype=False
    )
    np.testing.assert_allclose(
        labels.iloc[:, 4:], crowdgain.CrowdModel("mig-kl").fit(*pets()[:2]).posterior_, atol=1e-5
    )
    for expected in (
        "720 votes by 9 sources on 240 items",
        "differ from majority vote",
        "majority vote accuracy",
        "crowdgain ui",
    ):
        assert expected in done.summary


def test_nothing_but_loopback_is_contacted(done):
    assert set((done.folder / "hosts").read_text().split()) - {"::1", "b'127.0.0.1'"} == {
        "127.0.0.1"
    }


def test_the_secrets_of_a_url_reach_no_store_or_output(done):
    files = [p for folder in (done.home, done.folder / "out") for p in folder.rglob("*")]
    assert {"prefect.db", "mlflow.db", "report.html"} < {path.name for path in files}
    assert [path for path in files if path.is_file() and b"s3cret" in path.read_bytes()] == []
    assert "s3cret" not in done.summary


def test_mlflow_has_the_whole_run(done):
    client, run, manifest = done.mlflow(), done.run, done.manifest()
    assert (run.info.status, run.data.params["objective"]) == ("FINISHED", "mig-kl")
    assert run.data.metrics["accuracy"] > run.data.metrics["majority_accuracy"]
    assert len(client.get_metric_history(run.info.run_id, "gain")) > 10
    assert run.data.tags["prefect.flow_run_id"] == manifest["prefect_flow_run_id"]
    assert {each.dataset.digest for each in run.inputs.dataset_inputs} == {
        origin["digest"][:32] for origin in manifest["inputs"]
    }
    assert {"config.yaml", "labels.parquet", "report.html"} < {
        file.path for file in client.list_artifacts(run.info.run_id)
    }
    assert not list(done.home.rglob("*.pkl"))
    assert re.fullmatch(r"mig-kl on .*/votes.csv \+ items", run.info.run_name)
    assert "differ from majority vote" in run.data.tags["mlflow.note.content"]
    usual = {"objective": "mig-kl", "task": "single", "seed": "0"}
    assert run.data.params == usual | {"votes": "votes.csv", "items": "items.csv"}


def test_predict_from_a_folder_and_from_mlflow(done):
    done(
        "predict", "out/model", "--items", "items.csv", "--votes", "votes.csv", "--out", "a.parquet"
    )
    done(
        "predict",
        f"runs:/{done.run.info.run_id}/model",
        "--items",
        "items.csv",
        "--votes",
        "votes.csv",
        "--out",
        "b.jsonl",
    )
    from_folder = pd.read_parquet(done.folder / "a.parquet")
    pd.testing.assert_frame_equal(
        pd.read_json(done.folder / "b.jsonl", lines=True), from_folder, check_dtype=False
    )
    assert (from_folder["label"] == pets()[2].to_numpy()).mean() > 0.85


def test_the_logged_model_is_served(done):
    port, uri = free_port(), f"models:/{done.run.outputs.model_outputs[0].model_id}"
    server = Cli(done.folder, done.home)
    server.environment["MLFLOW_TRACKING_URI"] = f"sqlite:///{done.home}/mlflow.db"
    votes, items, _ = pets()
    model = crowdgain.CrowdModel.load(done.folder / "out/model")

    url = f"http://127.0.0.1:{port}/invocations"

    def ask(table):
        reply = request(url, {"dataframe_records": table.to_dict("records")})
        return pd.DataFrame(json.loads(reply)["predictions"]).iloc[:, 4:]

    with server.background(
        ["mlflow", "models", "serve", "-m", uri, "--env-manager", "local", "--port", str(port)]
    ):
        wait_for_url(f"http://127.0.0.1:{port}/ping")
        np.testing.assert_allclose(ask(items[:5]), model.predict_proba(items[:5]), atol=1e-5)
        np.testing.assert_allclose(ask(votes[:6]), model.predict_proba(votes=votes[:6]), atol=1e-5)
        both = items[:1].assign(votes=[dict(votes[["worker", "label"]][:3].to_numpy())])
        np.testing.assert_allclose(ask(both), model.predict_proba(items[:1], votes[:3]), atol=1e-5)
        ids = ["007", "7", "7"]
        reply = request(url, items[:3].assign(item=ids).to_csv(index=False))
        answers = pd.DataFrame(json.loads(reply)["predictions"])
        assert answers["item"].tolist() == ids
        np.testing.assert_allclose(answers.iloc[:, 4:], ask(items[:3]), atol=1e-5)
        (example,) = done.home.rglob(f"{uri.split('/')[1]}/**/serving_input_example.json")
        assert len(json.loads(request(url, json.loads(example.read_text())))["predictions"]) == 2
    needs = example.with_name("requirements.txt").read_text().split("\n")
    assert f"crowdgain @ {ROOT.as_uri()}" in needs


@pytest.mark.benchmark
def test_a_served_model_takes_integers_as_json_and_as_csv(served):
    votes, items, _ = pets()
    votes = votes.apply(lambda column: pd.factorize(column)[0] + 10)
    items = (items.drop(columns="item") * 100).astype(int).assign(item=range(10, 250))
    votes.to_csv(served.folder / "votes.csv", index=False)
    items.to_csv(served.folder / "items.csv", index=False)
    printed = served("run", "--votes=votes.csv", "--items=items.csv", "--out=out").stdout
    model = crowdgain.CrowdModel.load(served.folder / "out/model")
    port, uri = free_port(), re.search(r"models:/\S+", printed)[0]
    served.environment["MLFLOW_TRACKING_URI"] = f"sqlite:///{served.home}/mlflow.db"
    with served.background(
        ["mlflow", "models", "serve", "-m", uri, "--env-manager", "local", "--port", str(port)]
    ):
        wait_for_url(f"http://127.0.0.1:{port}/ping")
        for table, expected in (
            (items[3:6].rename(columns={"item": "id"}), model.predict_proba(items[3:6])),
            (votes[9:18], model.predict_proba(votes=votes[9:18])),
        ):
            for body in (
                {"dataframe_records": table.to_dict("records")},
                {"dataframe_split": table.to_dict("split")},
                {"inputs": table.to_dict("list")},
                table.to_csv(index=False),
            ):
                reply = request(f"http://127.0.0.1:{port}/invocations", body)
                answers = pd.DataFrame(json.loads(reply)["predictions"])
                assert answers["item"].tolist() == ["13", "14", "15"]
                np.testing.assert_allclose(answers.iloc[:, 4:], expected, atol=1e-5)


def test_bad_input_is_one_line_before_any_server(tmp_path):
    cli = Cli(tmp_path, tmp_path / "home")
    (tmp_path / "votes.csv").write_text("item,worker,mood\n1,a,x\n")
    error = cli("run", "--votes", "votes.csv", "--out", "out", status=2).stderr
    assert error.count("\n") == 1
    assert "--label-column" in error
    assert [path.name for path in tmp_path.iterdir()] == ["votes.csv"]


@pytest.fixture
def examples(served):
    for name in ("configs", "examples"):
        shutil.copytree(ROOT / name, served.folder / name)
    return served


@pytest.mark.usefixtures("served")
def test_the_demo(cli):
    assert "simulated" in cli("demo").stdout
    metrics = cli.manifest("out/demo")["metrics"]
    assert metrics["majority_accuracy"] < 0.3 < 0.98 < metrics["accuracy"]


def test_the_example_run_feeds_a_trainer_its_soft_labels(examples, tmp_path):
    import runpy

    import datasets
    import torch
    from pretrained import tiny_bert

    truth = pd.read_csv(examples.folder / "examples/data/truth.csv")
    truth.sample(40, random_state=0).to_csv(examples.folder / "sample.csv", index=False)
    examples("run", "configs/run.yaml", "--audit", "sample.csv")
    folder = str(examples.folder / "out/run/dataset")
    recipe = runpy.run_path(str(ROOT / "examples/train_on_soft_labels.py"))
    trainer = recipe["main"](folder, tiny_bert(tmp_path / "bert"))
    rows = datasets.load_from_disk(folder).filter(lambda row: not row["is_audited"])[:]
    soft = torch.tensor(rows["soft_label"])
    batch = next(iter(trainer.get_test_dataloader(trainer.train_dataset)))
    loss, outputs = trainer.compute_loss(trainer.model, batch, return_outputs=True)
    by_hand = -(soft[:8] * outputs.logits.log_softmax(1)).sum(1).mean()
    assert len(trainer.train_dataset) == len(soft) and soft[:8].amax(1).min() < 0.9
    torch.testing.assert_close(loss, by_hand)


@pytest.mark.parametrize("name", ["brier", "two-views"])
def test_the_other_example_runs(name, examples):
    examples("run", f"configs/{name}.yaml")
    assert examples.manifest(f"out/{name}")["metrics"]["accuracy"] > 0.8


def test_the_example_payment(examples):
    examples("pay", "configs/pay.yaml")
    amounts = pd.read_csv(examples.folder / "out/pay.csv", index_col="worker")["amount"]
    assert amounts["constant"] < amounts["hedging"] < amounts.filter(like="honest").mean()


def test_the_winner_of_a_comparison_is_plain_in_mlflow_and_can_be_promoted(examples, browser):
    cli, config = examples, "configs/compare.yaml"
    workers, items = "none,[north,east]", "examples/reviews/items.csv,nowhere.csv"
    varied = ["--vary", f"exclude_workers={workers}", "--vary", f"items={items}"]
    printed = cli("compare", config, *varied, "--out", "ranking").stdout
    table = pd.read_csv(cli.folder / "ranking/comparison.csv")
    assert table[["variant", "failed"]].to_numpy().tolist() == [
        ["all workers, items.csv", 0],
        ["without north+east, items.csv", 0],
        ["all workers, nowhere.csv", 1],
        ["without north+east, nowhere.csv", 1],
    ]
    client = cli.mlflow()
    about = json.loads((cli.folder / "ranking/comparison.json").read_text())
    parent = client.get_run(about["mlflow_run_id"]).info
    children = client.search_runs(
        [parent.experiment_id], f"tags.mlflow.parentRunId = '{parent.run_id}'"
    )
    assert sorted(child.info.status for child in children) == ["FAILED"] * 2 + ["FINISHED"] * 2
    assert max(len(value) for child in children for value in child.data.params.values()) < 30
    assert "comparison.png" in {file.path for file in client.list_artifacts(parent.run_id)}

    port = free_port()
    with cli.background(cli.command("ui", "--port", port)):
        advice = cli(*re.search(r"crowdgain (promote .*)", printed)[1].split()).stdout
        wait_for_url(f"http://127.0.0.1:{port}/health")
        page = browser.new_page()
        page.goto(re.search(r"http://\S+", printed)[0].replace(":5000", f":{port}"))
        link = page.get_by_role("link", name="Plot the runs side by side").get_attribute("href")
        page.goto(f"http://127.0.0.1:{port}/{link}")
        page.get_by_text("#1 all workers, items.csv").wait_for()
        page.locator(".axis-title").first.wait_for(state="attached")
        assert page.locator(".axis-title").all_text_contents() == [
            "read.exclude_workers",
            "accuracy",
        ]

    assert f'items: ["{cli.folder}/examples/reviews/items.csv"]' in advice
    assert client.get_model_version_by_alias("reviews", "champion").run_id == table["run_id"][0]
    labels = pd.read_csv(cli.folder / "out/compare/labels.csv", index_col="item")["label"]
    truth = pd.read_csv(cli.folder / "examples/reviews/truth.csv", index_col="id")["label"]
    assert (labels == truth[labels.index]).mean() == pytest.approx(table["score"][0])
    assert (
        f"crowdgain review {cli.folder}/out/compare"
        in (cli.folder / "out/compare/report.html").read_text()
    )
