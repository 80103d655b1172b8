"""Gold changes only its own items, unless the user vouches that it is a random sample."""

import numpy as np
import pandas as pd
import pytest
from helpers import accuracy, pets

from crowdgain import CrowdModel, InputError
from crowdgain.models.simulation import long_table, noisy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def lured(rng):
    """Five sources share a lure on a third of the items. One does not."""
    truth = rng.integers(2, size=2000)
    looks = np.where(rng.random(2000) < 0.35, 1 - truth, truth)
    sources = [noisy(looks, 0.9, 2, rng) for _ in range(5)] + [noisy(truth, 0.9, 2, rng)]
    return long_table(sources), pd.Series(truth)


@pytest.mark.parametrize("task", ["single", "ordinal", "multilabel"])
def test_a_list_of_our_mistakes_changes_no_other_item(task):
    votes, items, truth = pets(n=600, votes_an_item=2, apart=1.0)
    model = CrowdModel(task=task, classes=["cat", "dog", "owl"], steps=10, folds=2, rounds=1)
    before = model.fit(votes, items).posterior_
    mistakes = truth[before.idxmax(axis=1) != truth]
    after = model.fit(votes, items, mistakes).posterior_
    assert len(mistakes) > 50 and accuracy(after, mistakes) == 1
    pd.testing.assert_frame_equal(after.drop(mistakes.index), before.drop(mistakes.index))
    assert model.accuracy_ is None


def test_a_random_sample_corrects_and_measures_the_others(lured):
    votes, truth = lured
    sample = truth.sample(100, random_state=0)
    others = truth.drop(sample.index)
    assert accuracy(CrowdModel().fit(votes, gold=sample).posterior_, others) < 0.75
    model = CrowdModel().fit(votes, audit=sample)
    found = accuracy(model.posterior_, others)
    assert found > 0.85
    assert model.accuracy_.low < found < model.accuracy_.high
    assert accuracy(model.posterior_, sample) == 1


def test_other_gold_beside_it_is_no_part_of_the_sample(lured):
    votes, truth = lured
    sample = truth.sample(100, random_state=0)
    alone = CrowdModel().fit(votes, audit=sample)
    mistakes = truth[alone.labels_ != truth]
    both = CrowdModel().fit(votes, gold=mistakes, audit=sample)
    assert both.labels_.tolist() == truth.tolist()
    pd.testing.assert_frame_equal(
        both.posterior_.drop(mistakes.index), alone.posterior_.drop(mistakes.index)
    )


@pytest.mark.parametrize("chosen", ["the least confident", "one class"])
def test_a_sample_that_cannot_be_random_changes_no_other_item(chosen, lured):
    votes, truth = lured
    before = CrowdModel().fit(votes).posterior_
    order = before.max(axis=1) if chosen == "the least confident" else before[0]
    sample = truth[order.nsmallest(100).index]
    model = CrowdModel().fit(votes, audit=sample)
    assert model.accuracy_ is None
    assert "to be a random sample" in model.warnings_[0]
    pd.testing.assert_frame_equal(model.posterior_.drop(sample.index), before.drop(sample.index))


def test_items_that_arrived_after_the_sample_keep_their_labels(lured):
    votes, truth = lured
    before = CrowdModel().fit(votes).posterior_
    model = CrowdModel().fit(votes, audit=truth[:1000].sample(100, random_state=0))
    pd.testing.assert_frame_equal(model.posterior_[1000:], before[1000:])
    assert accuracy(model.posterior_, truth[:1000]) > accuracy(before, truth[:1000]) + 0.1


def test_blanks_above_the_last_label_widen_the_interval_and_those_below_do_not(lured):
    votes, truth = lured
    sample = truth.sample(150, random_state=0).astype("Int64")
    rows = np.arange(150)

    def width(labels):
        estimate = CrowdModel().fit(votes, audit=labels).accuracy_
        return estimate.high - estimate.low

    assert width(sample.mask(rows >= 120)) == width(sample[:120])
    assert width(sample.mask(rows < 30)) > width(sample[30:]) + 0.1


def test_the_items_that_we_doubted_are_no_random_sample(lured):
    votes, truth = lured
    sheet = CrowdModel().fit(votes).next_round(30)
    with pytest.raises(InputError, match="give it to --gold, not --audit"):
        CrowdModel().fit(votes, audit=sheet.assign(label=truth[sheet["item"]].to_numpy()))
