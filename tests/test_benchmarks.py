"""The benchmarks that reach past the public API still run."""

import ablation
import audit
import known_accuracy
import pandas as pd
import pytest
from peer_task import Task
from replay import Replay, order_of_next
from sets import digit_crowds
from simulated import as_set

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_an_audit_is_scored():
    rows = pd.DataFrame(audit.measure(0, draws=1, n_variants=0))
    assert rows["n"].tolist() == [20, 100]
    assert rows["accuracy"].between(0.5, 1).all()


def test_every_ablation_gives_a_score():
    rows = pd.DataFrame(ablation.measure(ablation.ABLATIONS, as_set(0)))
    assert len(ablation.changes(rows).dropna()) == len(ablation.ABLATIONS) - 1


def test_the_peers_get_the_features():
    assert Task.of(digit_crowds()[0]).x.shape[0] == 1797


def test_each_case_of_known_accuracies_is_scored():
    rows = pd.DataFrame(known_accuracy.measure(as_set(0)))
    assert len(rows) == 5
    assert rows["accuracy"].between(0, 1).all()


def test_a_replay_buys_one_vote_on_each_of_the_first_items():
    before = Replay.starting_with(1, as_set(0))
    order = order_of_next(before.run())
    bought = before.buy(20, order, []).votes.drop(before.votes.index)
    assert bought["item"].nunique() == len(bought) == 20
