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


def after(folder, old, new, items=None):
    """What the gate says once the `new` votes join the `old`, which are published."""
    space, known = Workspace(folder), None if items is None else items[: old["item"].nunique()]
    space.staging.mkdir(parents=True)
    space.publish(exported(space.staging, CONFIG, votes=old, items=known).manifest)
    found = exported(folder, CONFIG, votes=pd.concat([old, new]), items=items).results
    failures = gate_failures(found.metrics, Gate(), found.class_changes, found.new_items.drops)
    return "; ".join(failures), gate_limits(found)


def test_good_new_items_pass(tmp_path):
    failures, limits = after(tmp_path, VOTES[:1200], VOTES[1200:], ITEMS)
    assert failures == ""
    assert "100 new items agree with each other and with the features" in limits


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
    failures, limits = after(tmp_path, VOTES[:1200], VOTES[1200:1201].assign(label="bat"))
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
