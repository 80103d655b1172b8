"""What changed since the last run."""

import pandas as pd
import pytest
from helpers import exported, ingested, pets, published

from crowdgain import InputError
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def labels_in(folder):
    return pd.read_csv(folder / "labels.csv", index_col="item", keep_default_na=False)


@pytest.mark.parametrize("task", ["single", "ordinal", "multilabel"])
def test_changes_has_each_changed_label_beside_the_earlier_one(task, tmp_path):
    votes, items, _ = pets()
    config = Config(task=task, classes=["cat", "dog", "owl"], objective="majority")
    exported(tmp_path, config, votes=votes, items=items)
    assert not (tmp_path / "changes.csv").exists()
    before = labels_in(tmp_path)
    moved = [f"i{number}" for number in range(30)]
    votes.loc[votes["item"].isin(moved), "label"] = "owl"
    results = exported(tmp_path, config, votes=votes, items=items[::-1]).results
    changes = pd.read_csv(tmp_path / "changes.csv", index_col="item")
    assert set(changes.index) == {item for item in moved if before["label"][item] != "owl"}
    assert len(changes) == results.metrics["n_labels_changed"]
    assert set(changes["label"]) == {"owl"}
    earlier = before.loc[changes.index]
    assert changes["previous_label"].tolist() == earlier["label"].replace("", "none").tolist()
    assert changes["previous_confidence"].tolist() == pytest.approx(earlier["confidence"].tolist())
    assert changes["x0"].tolist() == items.set_index("item")["x0"][changes.index].tolist()
    with pytest.raises(InputError, match="crowdgain wrote this table"):
        ingested(votes=tmp_path / "changes.csv")


def test_an_edited_rule_is_not_taken_for_a_file_that_was_cut_short(tmp_path):
    pets()[1].to_csv(tmp_path / "items.csv", index=False)
    for least in (0, 1):
        code = f"def rule(row):\n    return 'cat' if row.x0 > {least} else None"
        (tmp_path / f"rules{least}.py").write_text(code)
        config = Config(
            items=str(tmp_path / "items.csv"),
            labeling_functions=f"{tmp_path}/rules{least}.py:rule",
            classes=["cat", "dog"],
            objective="majority",
        )
        results = published(tmp_path / "out", config)
    assert results.metrics["n_votes_lost"] > 20
    assert not any("cut short" in warning for warning in results.notes.warnings)
