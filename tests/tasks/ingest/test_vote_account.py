"""Every vote that is read is used, or dropped for a stated reason."""

import pandas as pd
import pytest
from helpers import exported, ingested, pets, triples

from crowdgain import InputError, read_votes
from crowdgain.tasks.config import Config
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.notes import Notes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_each_reason_is_counted_in_the_summary_and_the_manifest(tmp_path):
    votes = pets()[0]
    votes.loc[:6, "label"] = None
    votes.loc[7:9, "label"] = "skip"
    votes.loc[10:11, "label"] = "I am sorry, but I cannot tell."
    by_spammer = votes[20:60:3].assign(worker="spammer")
    votes = pd.concat([votes, votes[-5:], by_spammer], ignore_index=True)
    read = {"abstain": ["skip"], "exclude_workers": ["spammer"]}
    config = Config(objective="majority", classes=["cat", "dog", "owl"], read=read)
    staged = exported(tmp_path, config, votes=votes)
    assert staged.manifest["votes"] == {
        "read": 739,
        "used": 708,
        "dropped": {
            "blanks or abstentions": 10,
            "votes by excluded workers": 14,
            "repeated votes": 5,
            "answers that name no class": 2,
        },
    }
    assert pd.read_csv(tmp_path / "labels.csv")["n_votes"].sum() == 708
    lines = [text for _, text in summary_lines(staged.results)]
    assert any(line.startswith("739 votes read = 708 used + 10 blanks") for line in lines)


def test_votes_that_go_missing_are_told():
    notes = Notes()
    notes.votes.read = 10
    notes.account_for_votes(7)
    assert "the votes do not add up, by 3" in notes.warnings[0]


WITH_BLANK = pd.DataFrame({"id": ["a", "b", "c"], "ann": [-1, 0, 1], "bo": [-1, 1, None]})
FULL = pd.DataFrame({"id": ["d", "e", "f"], "ann": [-1, 0, 1], "bo": [-1, 0, 1]})


def test_the_parts_of_a_parquet_table_abstain_alike(tmp_path):
    FULL.to_parquet(tmp_path / "0.parquet")
    WITH_BLANK.to_parquet(tmp_path / "1.parquet")
    whole = read_votes(pd.concat([FULL, WITH_BLANK], ignore_index=True))
    assert len(whole) == 11
    assert triples(read_votes(tmp_path)) == triples(whole)


def test_files_that_disagree_on_minus_one_get_a_question(tmp_path):
    FULL.to_csv(tmp_path / "0.csv", index=False)
    WITH_BLANK.to_csv(tmp_path / "1.csv", index=False)
    with pytest.raises(InputError, match="-1 seems to be no vote here, but a class in"):
        read_votes(tmp_path)
    assert len(read_votes(tmp_path, abstain=["-1"])) == 7
    assert len(read_votes(tmp_path, abstain=[""])) == 11


def test_minus_one_is_a_class_where_the_classes_list_it():
    assert len(ingested(Config(classes=["-1", "0", "1"]), votes=FULL).votes) == 6
