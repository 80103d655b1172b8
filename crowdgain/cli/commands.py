"""Each command checks its input, and only then starts a server and imports its flow."""

from __future__ import annotations

import os
import socket
import sys
from pathlib import Path
from typing import Any

from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.launch import has_own_server, load_flow
from crowdgain.models.errors import InputError
from crowdgain.tasks.config.environment import embedded_tracking_uri, home, tracking_uri
from crowdgain.tasks.config.file import load_config, varied_in
from crowdgain.tasks.notes.display import as_text, hide_secrets
from crowdgain.tasks.publish import Workspace

Overrides = dict[str, Any]  # the flags that were given, by config key


def run(path: str | None, flags: Overrides) -> None:
    config = load_config(path, flags)
    out = Workspace(config.out_path())
    from crowdgain.tasks.export.outputs import planned_files

    out.check_free(planned_files(config))
    inputs = None
    if not (config.cluster or config.ask.models):  # else the flow's own steps get the votes
        from crowdgain.tasks.disk_store import DiskStore
        from crowdgain.tasks.ingest.pipeline import ingest

        inputs = ingest(config.data(), store=DiskStore())
    load_flow("run:run_command", config.cluster)(config, Handle(inputs))


def ask(path: str | None, flags: Overrides, is_dry_run: bool) -> None:
    config = load_config(path, flags)
    if not config.ask.models:
        raise InputError("name the models to ask, with --model or `ask.models`")
    from crowdgain.tasks.ask import Questions
    from crowdgain.tasks.ask.file import check_replaceable

    if is_dry_run:
        print(as_text(Questions([config]).preview()))
        return
    check_replaceable(config.out_path())
    questions = Questions([config])
    questions.check_estimate()
    load_flow("ask:ask_flow")(config, Handle(questions))


def inspect(files: list[str], flags: Overrides) -> None:
    is_config = len(files) == 1 and files[0].endswith((".yaml", ".yml"))
    if files and not is_config:
        flags["votes"] = [*files, *flags.get("votes", [])]
    config = load_config(files[0] if is_config else None, flags)
    if config.ask.models:
        ask(files[0], flags, is_dry_run=True)
        if not (config.votes or config.labeling_functions):
            return
    from crowdgain.tasks.ingest.readings.layout import Question
    from crowdgain.tasks.inspect import inspect_votes
    from crowdgain.tasks.inspect.interview import interview

    try:
        print(inspect_votes(config.data()))
    except Question as question:
        if not (question.examples and sys.stdin and sys.stdin.isatty()):
            raise
        print(interview(config.data(), question))


def audit(
    folder: str, out: str, format: str | None, n: int, seed: int | None, items: list[str]
) -> None:
    from crowdgain.tasks.expert.sheets.commands import audit_run
    from crowdgain.tasks.expert.sheets.formats import SheetFile

    print(as_text(audit_run(Path(folder), SheetFile.at(Path(out), format), n, seed, items)))


def review(folder: str, out: str, guideline: str | None, port: int, items: list[str]) -> None:
    from crowdgain.tasks.expert.page.command import review_run

    guideline_path = Path(guideline) if guideline else None
    print(as_text(review_run(Path(folder), Path(out), guideline_path, port, items)))


def next_round(folder: str, out: str, format: str | None, n: int, items: list[str]) -> None:
    from crowdgain.tasks.expert.sheets.commands import next_run
    from crowdgain.tasks.expert.sheets.formats import SheetFile

    print(as_text(next_run(Path(folder), SheetFile.at(Path(out), format), n, items)))


def compare(path: str | None, flags: Overrides) -> None:
    if "objective" in flags:
        flags.setdefault("compare.objectives", flags["objective"])
    own = load_config(path)
    varied = dict(map(varied_in, flags.pop("compare.settings", [])))
    config = load_config(path, flags | {"compare.settings": varied or own.compare.settings})
    keep_in = config.out and str(config.out_path())
    config.out = own.out or keep_in
    promoted_by = path if path and own.out else flags.get("out", "CONFIG")
    from crowdgain.tasks.compare import variants_of

    first = variants_of(config)[0].config
    inputs = None
    # Models are asked in the flow, and functions are applied on the cluster.
    if not (first.ask.models or (config.cluster and first.labeling_functions)):
        from crowdgain.tasks.ingest.pipeline import ingest

        inputs = ingest(first.data())
    compare_flow = load_flow("compare:compare_flow", config.cluster)
    compare_flow(config, keep_in, promoted_by, Handle(inputs))


def promote(path: str, run_id: str) -> None:
    config = load_config(path)
    if config.out is None:
        raise InputError(f"{path}: say where the files go, with the key `out`")
    from crowdgain.tasks.publish import promotion

    lines = promotion.promote(config, run_id)
    if Path(path).is_dir():  # its config is now the run's, so there is nothing to set
        lines = [line for line in lines if line[0] != "Next"]
    print(as_text(lines))


def pay(path: str | None, flags: Overrides) -> None:
    config = load_config(path, flags)
    from crowdgain.tasks.export.tables import check_table_path
    from crowdgain.tasks.pay.reports import read_reports

    sources = [*config.pay.forecasts, *config.votes, *config.items, config.pay.pairs or ""]
    check_table_path(config.out_path(), sources)
    reports = read_reports(config.data(votes=config.pay.forecasts or config.votes), config.pay)
    load_flow("pay:pay_flow")(config, Handle(reports))


def predict(model: str, flags: Overrides) -> None:
    config = load_config(None, flags)
    from crowdgain.tasks.export.tables import check_table_path

    check_table_path(config.out_path(), [*config.votes, *config.items, *config.view_b])
    if config.cluster:
        load_flow("predict:predict_flow", config.cluster)(model, config)
    else:
        from crowdgain.tasks.disk_store import DiskStore
        from crowdgain.tasks.predict.file import predict_file

        print(as_text(predict_file(model, config, DiskStore())))


def schedule(config_path: str, cron: str, work_pool: str | None) -> None:
    path = Path(config_path).absolute()
    config = load_config(path)
    config.out_path()
    if work_pool and not has_own_server():
        raise InputError("--work-pool needs your own Prefect server: set PREFECT_API_URL")
    run_schedule = load_flow("schedule:run_schedule", config.cluster, scheduling=True)
    run_schedule(path, config, cron, work_pool)


def rollback(config_path: str, version: int | None) -> None:
    config = load_config(config_path)
    from crowdgain.tasks.publish.history import roll_back

    version = roll_back(config.out_path(), version)
    name = config.tracking.model_name
    print(f"{config.out}: version {version} is published again", flush=True)
    from crowdgain.tasks.track.connection import TrackingError
    from crowdgain.tasks.track.registry import set_champion

    try:
        set_champion(name, version)
    except TrackingError as error:
        raise TrackingError(f"{error}; to move the champion, repeat with --to {version}") from error
    print(f"Version {version} is now models:/{name}@champion")


def demo(flags: Overrides) -> None:
    from crowdgain.cli.demo import STORY, write_demo_data

    out = flags.setdefault("out", "out/demo")
    print(STORY, flush=True)
    run(None, {**flags, **write_demo_data(Path(out) / "data")})


def ui(port: int) -> None:
    uri = tracking_uri()
    if uri.startswith("http"):
        print(f"Your MLflow server has its own UI: {hide_secrets(uri)}")
        return
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except (OSError, OverflowError):
        raise InputError(f"port {port} is not free; choose another with --port") from None
    home().mkdir(parents=True, exist_ok=True)
    print(f"MLflow UI on http://127.0.0.1:{port} until Ctrl-C", flush=True)
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    command = ["-P", "-m", "mlflow", "server", "--backend-store-uri", uri]
    command += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    if uri == embedded_tracking_uri():
        command += ["--artifacts-destination", str(home() / "artifacts")]
    os.execv(sys.executable, [sys.executable, *command])
