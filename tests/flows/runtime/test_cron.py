"""A cron expression is checked and shown as Prefect will run it."""

import re

import pytest

from crowdgain import InputError
from crowdgain.flows.runtime.cron import next_runs


@pytest.mark.parametrize(
    ("cron", "time"),
    [
        ("30 2 * * 1", r"Mon \d{4}-\d\d-\d\d 02:30[,.]"),
        ("0 2 * * L5", r"Fri \d{4}-\d\d-[23]\d 02:00[,.]"),
        ("0 3 2 * * *", r"-02 03:00:\d\d[,.]"),
    ],
)
def test_the_next_three_times(cron, time):
    said = next_runs(cron)
    assert len(re.findall(time, said)) == 3
    assert ("sixth field for the seconds" in said) == (len(cron.split()) == 6)


@pytest.mark.parametrize(
    "cron", ["daily", "0 2 * * 5L", "0 0 31 2 *", "H 2 * * *", "61 * * * *", ""]
)
def test_what_prefect_would_not_run_is_refused(cron):
    with pytest.raises(InputError, match="five fields"):
        next_runs(cron)
