"""The benchmarks that reach past the public API still run."""

from dataclasses import replace

import ablation
import audit
import known_accuracy
import pandas as pd
import pytest
from peer_task import Task
from replay import Replay, order_of_next
from sets import digit_crowds, simulated
from simulated import as_set

from crowdgain.models import constants
from crowdgain.models.simulation import long_table, noisy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def lured(rng):
    """Five sources share a lure, which only known labels or accuracies can show."""
    truth = rng.integers(2, size=900)
    looks = noisy(truth, 0.65, 2, rng)
    sources = [noisy(looks, 0.9, 2, rng) for _ in range(5)] + [noisy(truth, 0.9, 2, rng)]
    return simulated("lured", long_table(sources), truth)


def test_an_audit_is_scored_on_what_it_corrects(lured):
    rows = pd.DataFrame(audit.measure(lured, n_draws=1))
    assert rows["plan"].tolist() == list(audit.PLANS)
    assert (rows["accuracy"] > rows["accuracy without"] + 0.1).all()


def test_an_ablation_turns_its_mechanism_off():
    assert all(hasattr(constants, name) for each in ablation.ABLATIONS.values() for name in each)
    assert ablation.draw(0) != ablation.draw(1)
    variants = {name: ablation.ABLATIONS[name] for name in ("nothing", "the search for copies")}
    copycats = replace(digit_crowds()[1], items=None)
    change = ablation.changes(pd.DataFrame(ablation.measure(variants, copycats)))
    assert change.loc["the search for copies", "accuracy"] < -0.3


def test_the_peers_get_the_features():
    assert Task.of(digit_crowds()[0]).x.shape[0] == 1797


def test_true_known_accuracies_score_higher_than_reversed_ones(lured):
    gain = pd.DataFrame(known_accuracy.measure(lured)).set_index("case")["gain"]
    assert gain["all, to a tenth"] > 0.1 > gain["all reversed"]


def test_a_replay_buys_one_vote_on_each_of_the_first_items():
    before = Replay.starting_with(1, as_set(0))
    order = order_of_next(before.run())
    bought = before.buy(20, order, []).votes.drop(before.votes.index)
    assert bought["item"].nunique() == len(bought) == 20
