import os

import pytest

from crowdgain import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.publish.settling import StillWriting, settled


@pytest.fixture
def config(tmp_path):
    (tmp_path / "1.csv").write_text("item,worker,label\n")
    os.utime(tmp_path / "1.csv", (0, 0))
    return Config(votes=[str(tmp_path / "*.csv")])


@pytest.mark.parametrize("name", ["1.csv", "2.csv"], ids=["grows", "appears"])
@pytest.mark.parametrize("unreadable", [False, True])
def test_a_file_that_changes_while_it_is_read(name, unreadable, config, tmp_path):
    with (
        pytest.raises(StillWriting, match=name),
        settled(config),
    ):
        (tmp_path / name).write_text("item,worker,label\n1,ann,c")
        if unreadable:
            raise InputError("half a file")


def test_a_log_that_is_always_open_is_read_once_it_is_quiet(config, tmp_path):
    with (
        (tmp_path / "1.csv").open("a"),
        pytest.raises(InputError, match="its own"),
        settled(config),
    ):
        raise InputError("its own fault")
