import os
import subprocess
import sys

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run two at a time
os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_HOME", "MLFLOW_TRACKING_URI"):
    os.environ.pop(name, None)

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from helpers import Cli, free_port, running, wait_for_url  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=12)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture(autouse=True, scope="session")
def own_home(home):
    """So that no test writes to the cache of whoever runs it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CROWDGAIN_HOME", str(home))
        yield


@pytest.fixture
def cli(home, tmp_path):
    return Cli(tmp_path, home)


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """The API URL of `prefect server start`."""
    port, folder = free_port(), tmp_path_factory.mktemp("prefect")
    environment = {
        **os.environ,
        "PREFECT_HOME": str(folder),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    }
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--no-ui",
    ]
    with running(command, env=environment, stdout=subprocess.DEVNULL):
        wait_for_url(f"http://127.0.0.1:{port}/api/health")
        yield f"http://127.0.0.1:{port}/api"


@pytest.fixture
def served(cli, prefect_server):
    """A `cli` whose commands use that server."""
    return cli.using(prefect_server)
