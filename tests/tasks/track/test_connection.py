"""MLflow's client beside a server that is busy, and a store that fails."""

import http.server
import sys
from types import SimpleNamespace

import pytest
from helpers import serving

from crowdgain.tasks.track.connection import TrackingError, connect, talking_to_mlflow
from crowdgain.tasks.track.requirements import requirements
from crowdgain.tasks.track.run import Run

pytestmark = pytest.mark.slow


def test_a_busy_server_is_asked_again_and_a_slow_one_is_waited_for(monkeypatch):
    from mlflow.environment_variables import MLFLOW_HTTP_REQUEST_TIMEOUT as TIMEOUT

    answers = [429, 429, 503, 200]

    class Busy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path == "/health" else answers.pop(0))
            self.end_headers()
            self.wfile.write(b'{"experiment": {"name": "mine"}}')

    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "0")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_JITTER", "0")
    with serving(Busy) as url:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        with talking_to_mlflow():
            assert connect().get_experiment("1").name == "mine"
            assert TIMEOUT.get() == TIMEOUT.default
    assert not answers


def test_a_store_of_artifacts_that_fails_is_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)  # so that no store is ever contacted
    with talking_to_mlflow():
        connect().create_experiment("in a bucket", "s3://bucket/runs")
    with pytest.raises(TrackingError, match=r"MLflow at .* failed: .*boto3"):
        Run.start("in a bucket", "a run", {}).log_text("notes.txt", "text")


def test_a_served_model_gets_the_libraries_that_load_its_encoder(tmp_path, monkeypatch):
    (tmp_path / "timm.py").touch()
    (tmp_path / "timm-1.0.20.dist-info").mkdir()
    (tmp_path / "timm-1.0.20.dist-info/METADATA").write_text("Name: timm\nVersion: 1.0.20")
    monkeypatch.syspath_prepend(tmp_path)
    assert "timm==1.0.20" in requirements(SimpleNamespace(needs_transformers=True))
    assert "timm==1.0.20" not in requirements(SimpleNamespace(needs_transformers=False))
