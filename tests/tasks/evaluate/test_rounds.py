"""What changed since the last run, and what the next votes would add."""

import pandas as pd
import pytest
import torch
from helpers import exported, ingested, pets, published

from crowdgain import CrowdModel, InputError
from crowdgain.models.next_votes import expected_gain
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.config import Config
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.notes.display import as_text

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


def test_one_vote_on_a_toss_up_gains_the_workers_lead_over_chance():
    gain = expected_gain(torch.tensor([[0.5, 0.5], [1.0, 0.0]]), torch.zeros(2), 0.8, 30)
    assert gain[:2].tolist() == pytest.approx([0, 0.3], abs=1e-6)
    assert (gain.diff().diff() <= 1e-9).all()
    assert gain[-1] <= 0.5


def test_the_forecast_is_near_what_a_simulated_crowd_then_gives(rng, tmp_path):
    truth = rng.integers(3, size=3000)
    votes = long_table([noisy(truth, 0.75, 3, rng) for _ in range(2)])
    results = exported(tmp_path, Config(), votes=votes).results
    model = CrowdModel().fit(votes)
    sheet = model.next_round(1000)
    sheet["label"] = noisy(truth[sheet["item"]], 0.75, 3, rng)
    after = CrowdModel().fit_predict([votes, sheet])
    gain = (after.sort_index() == truth).mean() - (model.labels_.sort_index() == truth).mean()
    assert gain / 2 < results.metrics["expected_gain_1000"] < 1.3 * gain
    said = f"{100 * results.metrics['expected_gain_500']:.1f}"
    assert said in as_text(summary_lines(results))
    assert f"+{said}</text>" in (tmp_path / "report.html").read_text()


def test_nothing_is_expected_once_the_labels_are_settled(rng, tmp_path):
    truth = rng.integers(3, size=500)
    votes = long_table([noisy(truth, 0.9, 3, rng) for _ in range(11)])
    metrics = exported(tmp_path, Config(), votes=votes).results.metrics
    assert metrics["expected_gain_1000"] < 0.002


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
