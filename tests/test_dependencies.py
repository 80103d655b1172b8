"""The places where a dependency offers no settled way to do what we need.

Each has a bound in pyproject.toml. To raise it, see that these tests pass with the new version.
MLflow's CSV parser is tested with serving.
"""

import inspect
import tomllib
from importlib.metadata import version

import pytest
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.version import Version


def test_the_bound_admits_no_later_minor_version_than_the_tested_one():
    name = "prefect"
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (each.specifier for each in map(Requirement, listed) if each.name == name)
    pins = dict(
        line.partition("==")[::2] for line in (ROOT / "constraints.txt").read_text().split()
    )
    tested = Version(pins[name])
    assert version(name) in allowed and tested in allowed
    assert f"{tested.major}.{tested.minor + 1}" not in allowed


@pytest.mark.slow
def test_prefect_builds_its_server_as_we_ask():
    from prefect.server.api.server import create_app

    takes = set(inspect.signature(create_app).parameters)
    assert {"ephemeral", "final"} <= takes, "change `_serve` in flows/runtime/server.py"


@pytest.mark.slow
def test_prefect_asks_a_flow_what_to_store_of_its_parameters():
    """That it stores no more is tested on a real server, with the flows."""
    from prefect import Flow

    from crowdgain.flows import run_flow

    assert hasattr(Flow, "serialize_parameters"), "change `_DiscreetFlow` in flows/runtime/flows.py"
    changed = run_flow.with_options(name="mine", retries=2).with_options(timeout_seconds=9)
    assert (changed.name, changed.retries, changed.timeout_seconds) == ("mine", 2, 9)
    given = {"config": {"votes": "https://ann:s3cret@example.org/votes.csv"}}
    stored = {"config": {"votes": "https://example.org/votes.csv"}}
    assert changed.serialize_parameters(given) == stored


@pytest.mark.slow
def test_a_flow_with_other_options_keeps_its_source(tmp_path):
    from prefect import Flow

    (tmp_path / "mine.py").write_text("from crowdgain.flows import run_flow")
    loaded = Flow.from_source(tmp_path, "mine.py:run_flow")
    changed = loaded.with_options(retries=2)
    assert (loaded.retries, changed.retries) == (0, 2)
    assert changed.to_deployment("nightly").entrypoint == "mine.py:run_flow"
