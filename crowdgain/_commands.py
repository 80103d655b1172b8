"""Each command checks its input, and only then starts a server and imports its flow."""

from __future__ import annotations

import os
import socket
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from crowdgain.flows.launch import load_flow, read_ahead
from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.config_file import load_config
from crowdgain.tasks.home import embedded_tracking_uri, home, tracking_uri
from crowdgain.tasks.reading.locations import hide_secrets

Flags = dict[str, Any]


def _config(flags: Flags) -> Config:
    return load_config(flags.pop("config", None), flags)


def _check_training(config: Config) -> None:
    from crowdgain.tasks.publish import Workspace, planned_files

    Workspace(config.out_path()).check_free(planned_files(config))
    _read_training_data(config)


def _read_training_data(config: Config) -> None:
    if config.view_b:
        from crowdgain.tasks.two_views import ingest_two_views

        read_ahead(config, ingest_two_views)
    elif not (config.cluster and config.labeling_functions):  # those are applied on the cluster
        from crowdgain.tasks.ingest import ingest

        read_ahead(config, ingest)


def run(flags: Flags) -> None:
    config = _config(flags)
    _check_training(config)
    load_flow("label:label_flow", config.cluster)(config)


def compare(flags: Flags) -> None:
    if "objective" in flags:
        flags.setdefault("compare.objectives", flags["objective"])
    config = _config(flags)
    if config.view_b or config.model.scoring_rule:
        raise InputError(
            "compare ranks the named objectives on votes; remove view_b and model.scoring_rule"
        )
    _read_training_data(config)
    load_flow("compare:compare_flow", config.cluster)(config)


def pay(flags: Flags) -> None:
    config = _config(flags)
    from crowdgain.tasks.writers import check_table_path

    check_table_path(
        config.out_path(),
        [*config.pay.forecasts, *config.votes, *config.items, config.pay.pairs or ""],
    )
    from crowdgain.tasks.payments import read_reports

    read_ahead(config, read_reports)
    load_flow("pay:pay_flow")(config)


def predict(flags: Flags) -> None:
    source, config = flags.pop("source"), _config(flags)
    from crowdgain.tasks.writers import check_table_path

    check_table_path(config.out_path(), [*config.votes, *config.items, *config.view_b])
    if config.cluster:
        load_flow("predict:predict_flow", config.cluster)(source, config)
    else:
        from crowdgain.tasks.predict_file import predict_file

        predict_file(source, config)


def schedule(flags: Flags) -> None:
    path, cron = Path(flags["config"]).absolute(), flags["cron"]
    config = load_config(path)
    config.out_path()
    from cronsim import CronSim, CronSimError

    try:
        CronSim(cron, datetime.now(UTC))
    except CronSimError as error:
        raise InputError(
            f'--cron {cron!r}: {error}; it takes five fields, such as "0 2 * * *"'
        ) from None
    serve_schedule = load_flow("scheduled:serve_schedule", config.cluster, scheduling=True)
    address = os.environ.get("PREFECT_API_URL", "your profile's server").removesuffix("/api")
    print(f"Running {path.name} at `{cron}` (UTC) until Ctrl-C. Prefect: {address}", flush=True)
    serve_schedule(path, cron)


def demo(flags: Flags) -> None:
    from crowdgain.tasks.demo import STORY, write_demo_data

    out = flags.setdefault("out", "out/demo")
    print(STORY, flush=True)
    run({**flags, **write_demo_data(Path(out) / "data")})


def ui(flags: Flags) -> None:
    uri, port = tracking_uri(), flags["port"]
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
    command = [
        "-P",
        "-m",
        "mlflow",
        "server",
        "--backend-store-uri",
        uri,
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    if uri == embedded_tracking_uri():
        command += ["--artifacts-destination", str(home() / "artifacts")]
    os.execv(sys.executable, [sys.executable, *command])
