import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")  # several tests run at a time
os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_HOME", "MLFLOW_TRACKING_URI"):
    os.environ.pop(name, None)
for name in ("OPENAI_API_KEY", "OPENAI_BASE_URL"):
    os.environ.pop(name, None)

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from filelock import FileLock  # noqa: E402
from helpers import Cli, free_port, wait_for_url  # noqa: E402
from hypothesis import settings  # noqa: E402

SERVER_FOLDER = "CROWDGAIN_TEST_SERVER"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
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


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, BROWSERS)), None)
    if not found:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


def pytest_configure(config):
    """The workers of xdist inherit the folder, and so share one Prefect server."""
    if not hasattr(config, "workerinput"):
        folder = os.environ[SERVER_FOLDER] = tempfile.mkdtemp(prefix="prefect-")
        config.add_cleanup(lambda: stop_server(Path(folder)))


def pytest_collection_modifyitems(items):
    """The longest go first, so that no worker is left with them at the end."""
    items.sort(key=lambda item: item.get_closest_marker("server") is None)


def stop_server(folder):
    with suppress(FileNotFoundError, ProcessLookupError):
        os.killpg(int((folder / "pid").read_text()), signal.SIGKILL)
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture(scope="session")
def prefect_server():
    """The API URL of `prefect server start`, which the first test to ask for it runs."""
    folder = Path(os.environ[SERVER_FOLDER])
    with FileLock(folder / "lock"):
        if not (folder / "url").exists():
            port = free_port()
            own = {"PREFECT_HOME": str(folder), "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
            command = f"-m prefect server start --host 127.0.0.1 --port {port} --no-ui"
            server = subprocess.Popen(
                [sys.executable, *command.split()],
                env=os.environ | own,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
            (folder / "pid").write_text(str(server.pid))
            wait_for_url(f"http://127.0.0.1:{port}/api/health")
            (folder / "url").write_text(f"http://127.0.0.1:{port}/api")
    return (folder / "url").read_text()


@pytest.fixture
def served(cli, prefect_server):
    """A `cli` whose commands use that server."""
    return cli.using(prefect_server)
