"""A Prefect server on loopback that lives only as long as the process that started it.

Prefect's own launcher starts its temporary server only after all imports, and leaves it running
if the parent is killed. This starts the same application early, and ties it to a pipe.
"""

import atexit
import errno
import http.client
import os
import shutil
import socket
import subprocess
import sys
import threading

from crowdgain.flows.runtime.imports import long_lived
from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.config.environment import home

_START_SECONDS = 180


class ApiServer:
    """Starts at once and sets PREFECT_API_URL; `wait` blocks until it answers."""

    def __init__(self, scheduling: bool) -> None:
        home().mkdir(parents=True, exist_ok=True)
        self.log = home() / "prefect-server.log"
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, "scheduling" if scheduling else "temporary"],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log,
                start_new_session=True,  # Ctrl-C must leave it up until the run's state is saved
            )  # fmt: skip
        atexit.register(self.stop)  # runs after Prefect has sent its last events
        assert self.process.stdout is not None
        self.port = int(self.process.stdout.readline() or 0)
        os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{self.port}/api"
        bypass = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
        os.environ["no_proxy"] = f"{bypass},127.0.0.1".lstrip(",")

    def wait(self) -> None:
        try:  # the socket already listens, so this returns as soon as the server is up
            connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=_START_SECONDS)
            connection.request("GET", "/api/health")
            connection.getresponse().read()
        except (OSError, http.client.HTTPException) as error:
            if shutil.disk_usage(home()).free < 2**20:
                raise OSError(errno.ENOSPC, "No space left on device", str(home())) from error
            last = self.log.read_text(errors="replace").strip().split("\n")[-1]
            raise CrowdgainError(
                f"the local Prefect server did not start: {last or error}; see {self.log}"
            ) from error

    def stop(self) -> None:
        try:
            self.process.communicate(timeout=10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


def _serve(scheduling: bool) -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port = listener.getsockname()[1]
    print(port, flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.environ["PREFECT_UI_API_URL"] = f"http://127.0.0.1:{port}/api"
    threading.Thread(target=_end_with_parent, daemon=True).start()

    with long_lived():
        import asyncio

        import uvicorn
        from filelock import FileLock
        from prefect.server.api.server import create_app  # see tests/test_dependencies.py

        app = create_app(ephemeral=not scheduling, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on"))

    async def run() -> None:
        with FileLock(home() / "prefect.lock"):  # two first runs would both create the tables
            serving = asyncio.create_task(server.serve([listener]))
            while not server.started and not serving.done():
                await asyncio.sleep(0.02)
        await serving

    asyncio.run(run())


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)  # SQLite keeps what was committed, and a clean shutdown takes seconds


if __name__ == "__main__":
    _serve(scheduling=sys.argv[1] == "scheduling")
