"""A real Dask scheduler with two worker processes gives the results of one process."""

import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import free_port, pets, wait_until, write_pets

import crowdgain

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("cluster")]
# The first worker to apply this rule says who it is and hangs, until the test kills it.
RULE = """
import os, time

def big(item):
    if os.path.exists("hang"):
        os.rename("hang", f"hanging-{os.getpid()}")
        time.sleep(300)
    return "dog" if item.x0 > 1 else None
"""


@pytest.fixture
def cluster(cli):
    address, dask = (
        f"tcp://127.0.0.1:{free_port()}",
        ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    cli.environment |= {
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        "PREFECT_HOME": str(cli.home / "prefect"),
    }
    with ExitStack() as stack:
        stack.enter_context(
            cli.background(["dask", "scheduler", "--host", address, *dask], "scheduler.log")
        )
        for name in "ab":
            worker = [
                "dask",
                "worker",
                address,
                "--host",
                "127.0.0.1",
                "--nthreads",
                "1",
                "--no-nanny",
                *dask,
            ]
            stack.enter_context(cli.background(worker, f"{name}.log"))
        wait_until(lambda: (cli.folder / "scheduler.log").read_text().count("Register worker") == 2)
        yield address


@pytest.mark.usefixtures("served")
def test_a_run_and_a_prediction_survive_a_killed_worker(cli, cluster):
    votes, items, _ = pets()
    votes.to_parquet(cli.folder / "votes.parquet")
    for start in range(0, 240, 60):
        items[start : start + 60].to_parquet(cli.folder / f"items-{start}.parquet")
    (cli.folder / "rule.py").write_text(RULE)
    (cli.folder / "run.yaml").write_text(
        "votes: votes.parquet\nitems: items-*.parquet\nlabeling_functions: rule.py:big"
    )
    rules = [f"{cli.folder}/rule.py:big"]
    alone = crowdgain.CrowdModel().fit(votes, items, labeling_functions=rules).posterior_

    (cli.folder / "hang").touch()
    with cli.background(
        cli.command("run", "run.yaml", "--out", "spread", "--cluster", cluster)
    ) as process:
        wait_until(lambda: list(cli.folder.glob("hanging-*")) or process.poll() is not None)
        assert process.poll() is None, (cli.folder / "log").read_text()
        (hanging,) = cli.folder.glob("hanging-*")
        worker = psutil.Process(int(hanging.name.split("-")[1]))
        assert "worker" in worker.cmdline()
        worker.kill()
        assert process.wait(200) == 0, (cli.folder / "log").read_text()
    spread = pd.read_parquet(cli.folder / "spread/labels.parquet").set_index("item")
    np.testing.assert_allclose(spread.filter(like="p_"), alone.loc[spread.index], atol=1e-3)

    cli(
        "predict",
        "spread",
        "--items",
        "items-*.parquet",
        "--out",
        "new.parquet",
        "--cluster",
        cluster,
    )
    expected = crowdgain.CrowdModel.load(cli.folder / "spread/model").predict_proba(items)
    np.testing.assert_allclose(
        pd.read_parquet(cli.folder / "new.parquet").iloc[:, 4:], expected, atol=1e-5
    )


LOSING_ITS_WORKERS = """
import os, sys
from crowdgain.flows.runtime import dask_store
from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.models.errors import CrowdgainError
from prefect import flow

dask_store._CHECK_SECONDS = 0.02

@flow
def job():
    with spread_over(sys.argv[1]) as cluster:
        cluster.spread(lambda shared, part: os._exit(1), None, [1])

try:
    job()
except CrowdgainError as error:
    print(error)
"""


@pytest.mark.benchmark
def test_a_run_whose_workers_are_gone_ends_in_an_error(served, cluster):
    printed = served.call([sys.executable, "-c", LOSING_ITS_WORKERS, cluster]).stdout
    assert "since it has no workers" in printed


@pytest.mark.usefixtures("served")
@pytest.mark.benchmark
def test_compare_on_a_local_cluster(cli):
    compare = ["compare", *write_pets(cli.folder), "--objectives", "lsr,mig-kl", "--seeds", 1]
    cli(*compare, "--out", "alone")
    cli(*compare, "--out", "spread", "--cluster", "local")
    alone, spread = (
        pd.read_csv(cli.folder / name / "comparison.csv").drop(columns=["seconds", "run_id"])
        for name in ("alone", "spread")
    )
    pd.testing.assert_frame_equal(spread, alone, atol=1e-4)
