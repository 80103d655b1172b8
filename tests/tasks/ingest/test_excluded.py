import pytest
from helpers import ingested, pets

from crowdgain import InputError, read_votes
from crowdgain.tasks.config import Config

VOTES = pets()[0].replace({"w1": "@w1"})


@pytest.mark.parametrize(
    "content",
    ["w0\n@w1\n", "worker\r\nw0\r\n@w1", 'worker,flag\nw0,x\n"\'@w1",y\n', "n;Worker\n1;w0\n2;@w1"],
)
def test_the_workers_in_a_file_are_dropped(content, tmp_path):
    (tmp_path / "drop.csv").write_text(content)
    left = read_votes(VOTES, exclude_workers=tmp_path / "drop.csv")
    assert len(left) == (~VOTES["worker"].isin(["w0", "@w1"])).sum()


def test_items_stay_and_nothing_is_silent():
    inputs = ingested(
        Config(read={"exclude_workers": ["w0", "w2", "w3", "w4", "w99"]}), votes=VOTES
    )
    assert inputs.votes["item"].nunique() < len(inputs.ids) == 240
    assert "by 4 workers" in inputs.notes.facts[-1]
    assert "'w99'" in inputs.notes.warnings[0]
    with pytest.raises(InputError, match="every worker"):
        read_votes(VOTES, exclude_workers=VOTES["worker"].unique())
    with pytest.raises(InputError, match="no such file"):
        read_votes(VOTES, exclude_workers="missing.txt")
