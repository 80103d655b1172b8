"""Run the command in a fork of a process that has made the imports, which take most of a small run.

Prefect reads its address on import, so this is only for commands that use the shared server.
"""

import multiprocessing
import os
import sys
import tempfile
from multiprocessing import forkserver
from pathlib import Path
from subprocess import CompletedProcess
from unittest import mock

from crowdgain.cli import main

IMPORTS = [
    "crowdgain.cli",
    "crowdgain.flows.run",
    "crowdgain.flows.compare",
    "crowdgain.tasks.export.report",
    "mlflow.pyfunc",
    "mlflow.store.tracking.sqlalchemy_store",
    "mlflow.store.model_registry.sqlalchemy_store",
]


def run(arguments, folder, environment):
    forkserver.set_forkserver_preload(IMPORTS)
    with mock.patch.dict(os.environ, environment):
        forkserver.ensure_running()
    with tempfile.TemporaryDirectory() as name:
        streams = [Path(name, stream) for stream in ("stdout", "stderr")]
        process = multiprocessing.get_context("forkserver").Process(
            target=_command, args=(arguments, folder, environment, streams)
        )
        process.start()
        process.join(300)
        process.kill()
        return CompletedProcess(arguments, process.exitcode, *map(Path.read_text, streams))


def _command(arguments, folder, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for stream, path in zip((sys.stdout, sys.stderr), streams, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream.fileno())
    main(arguments)
