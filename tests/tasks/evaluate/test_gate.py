import numpy as np
import pandas as pd
import pytest
from helpers import exported, pets

from crowdgain.tasks.config import Config, Gate
from crowdgain.tasks.evaluate.gate import gate_failures, gate_limits
from crowdgain.tasks.publish import Workspace

CONFIG = Config(objective="lsr", model={"network": "linear", "rounds": 1})
SWAPPED = {"cat": "dog", "dog": "owl", "owl": "cat"}
VOTES, ITEMS, TRUTH = pets(n=500)
VOTES.loc[::2, "label"] = TRUTH[VOTES["item"][::2]].array  # a crowd that mostly agrees


def next_run(folder, published, now):
    space = Workspace(folder)
    space.staging.mkdir(parents=True)
    space.publish(exported(space.staging, CONFIG, **published).manifest)
    return exported(folder, CONFIG, **now).results


def after(folder, old, new, items=None):
    """What the gate says once the `new` votes join the `old`, which are published."""
    known = None if items is None else items[: old["item"].nunique()]
    now = {"votes": pd.concat([old, new]), "items": items}
    found = next_run(folder, {"votes": old, "items": known}, now)
    failures = gate_failures(found.metrics, Gate(), found.class_changes, found.new_items.drops)
    return "; ".join(failures), gate_limits(found)


def test_good_new_items_pass(tmp_path):
    failures, limits = after(tmp_path, VOTES[:1200], VOTES[1200:], ITEMS)
    assert failures == ""
    assert "100 new items agree with each other and with the features" in limits


@pytest.mark.parametrize("listed_blank", [False, True])
def test_new_items_without_features_do_not_disagree_with_them(listed_blank, tmp_path):
    items = ITEMS[:400]
    if listed_blank:
        items = pd.concat([items, ITEMS[["item"]][400:]])
    failures, limits = after(tmp_path, VOTES[:1200], VOTES[1200:], items)
    assert failures == ""
    assert "100 new items agree with each other; it cannot see" in limits


def test_lost_votes_hold_a_run_back_even_if_new_ones_outnumber_them(tmp_path):
    old = VOTES[:750]
    now = pd.concat([old.drop(old.index[2:450:3]), VOTES[750:]])
    found = next_run(tmp_path, {"votes": old}, {"votes": now})
    lost = "150 of the 750 votes behind the published labels are gone (20%)"
    (failure,) = gate_failures(found.metrics, Gate())
    assert failure.startswith(lost) and "tracking.gate.max_lost" in failure
    assert found.notes.warnings[0].startswith(lost)
    assert found.inputs.notes.warnings == []  # a step leaves what it is given as it was
    assert gate_failures(found.metrics, Gate(max_lost=0.2)) == []


def test_a_few_lost_votes_pass_and_lost_features_do_not(tmp_path):
    now = {"votes": VOTES.drop(VOTES.index[:90:3]), "items": ITEMS[:300]}
    found = next_run(tmp_path, {"votes": VOTES, "items": ITEMS}, now)
    (failure,) = gate_failures(found.metrics, Gate())
    assert failure.startswith("200 of the 500 items' features behind the published labels are gone")


@pytest.mark.parametrize("n_old", [1200, 750, 300])
def test_features_reveal_a_batch_with_swapped_classes(n_old, tmp_path):
    new = VOTES[n_old:].replace({"label": SWAPPED})
    assert "agree with the features" in after(tmp_path, VOTES[:n_old], new, ITEMS)[0]


def test_without_features_it_says_that_it_cannot_see_that(tmp_path):
    failures, limits = after(tmp_path, VOTES[:1200], VOTES[1200:].replace({"label": SWAPPED}))
    assert (failures, limits.endswith("such as swapped classes")) == ("", True)


def test_workers_reveal_a_batch_of_random_votes(tmp_path, rng):
    new = VOTES[900:].assign(label=rng.permutation(np.array(VOTES["label"][900:])))
    assert "new items agree with each other" in after(tmp_path, VOTES[:900], new)[0]


def test_a_change_of_classes_is_named_and_needs_leave(tmp_path):
    failures, limits = after(tmp_path, VOTES[:1200], VOTES[1200:1203].assign(label="bat"))
    assert failures == "the classes gain 'bat', and allow_class_changes is off"
    assert "could not check the 1 new items" in limits
    assert gate_failures({}, Gate(allow_class_changes=True), "the classes gain 'bat'") == []


@pytest.mark.parametrize("task", ["ordinal", "multilabel"])
def test_the_other_tasks_pass_good_items_and_hold_swapped_ones(task, tmp_path, monkeypatch):
    monkeypatch.setattr(CONFIG, "task", task)
    monkeypatch.setattr(CONFIG, "classes", list(SWAPPED))
    assert after(tmp_path / "a", VOTES[:1200], VOTES[1200:], ITEMS)[0] == ""
    swapped = VOTES.replace({"label": SWAPPED})
    assert "with the features" in after(tmp_path / "b", VOTES[:1200], swapped[1200:], ITEMS)[0]
    changed = exported(tmp_path / "a", CONFIG, votes=swapped).results.metrics
    assert "would change" in gate_failures(changed, Gate())[0]
