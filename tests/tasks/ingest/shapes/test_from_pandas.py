"""What pandas makes of a long table gives the same votes as that table."""

import pandas as pd
import pytest
from sheets import assert_read, long

from crowdgain import read_votes


@pytest.fixture
def votes():
    return pd.DataFrame(long(lambda n, w, label: {"item": f"s{n}", "worker": w, "label": label}))


def test_a_series_by_item_and_worker(votes):
    assert_read(read_votes(votes.set_index(["item", "worker"])["label"]))


def test_a_pivot_with_two_levels_of_columns(votes):
    assert_read(read_votes(votes.pivot(index="item", columns="worker")))


def test_json_that_is_split_into_columns_and_data(votes, tmp_path):
    votes.to_json(tmp_path / "votes.json", orient="split")
    assert_read(read_votes(tmp_path / "votes.json"))


@pytest.mark.parametrize("mark", ["was_cancelled", "skipped"])
def test_a_cancelled_entry_in_a_list_is_no_vote(votes, mark):
    cancelled = votes.assign(worker="someone else").drop_duplicates("item")
    entries = pd.concat([votes.assign(**{mark: False}), cancelled.assign(**{mark: True})])
    nested = entries.groupby("item").apply(lambda own: own.to_dict("records"))
    assert_read(read_votes(nested.reset_index(name="annotations")))
