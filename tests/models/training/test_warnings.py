"""Labels that rest on a doubtful reading say so, and sound ones stay quiet."""

import numpy as np
import pytest
import torch
from helpers import accuracy, as_items, pets, votes_of

from crowdgain import CrowdModel
from crowdgain.models.columns import SparseColumn
from crowdgain.models.doubts import of_labels
from crowdgain.models.problem import ClassProblem
from crowdgain.models.simulation import copycat_crowd, long_table, noisy


def warned(phrase, model, *data):
    with pytest.warns(UserWarning) as caught:
        model.fit(*data)
    assert [str(each.message) for each in caught] == model.warnings_
    assert any(phrase in warning for warning in model.warnings_), model.warnings_
    return model


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("objective", ["auto", "lsr", "mig-kl", "majority"])
def test_a_sound_job_has_no_warning(objective):
    assert CrowdModel(objective).fit(*pets()[:2]).warnings_ == []


def test_overruled_majorities_and_a_camp_of_copies(rng, tmp_path):
    truth = rng.integers(4, size=800)
    model = warned("of the clear majorities", CrowdModel(), copycat_crowd(truth, 4, rng))
    assert any(each.startswith("8 sources agree with each other") for each in model.warnings_)
    model.save(tmp_path)
    assert CrowdModel.load(tmp_path).warnings_ == model.warnings_


def test_identical_sources_that_nothing_can_judge(rng):
    truth = rng.integers(10, size=800)
    votes = long_table([noisy(truth, 0.9, 10, rng)] + [noisy(truth, 0.28, 10, rng)] * 4)
    warned("4 sources gave the same votes", CrowdModel(), votes)


def test_a_class_that_vanishes_and_a_balance_that_moves():
    cast = torch.tensor([0] * 60 + [1] * 30 + [2] * 10)
    problem = ClassProblem(votes_of(cast[:, None], 3), SparseColumn.of(torch.full((100,), -1)))
    classes = ["cat", "dog", "owl"]
    assert list(of_labels(problem, cast, classes)) == []
    overruled, vanished, moved = of_labels(problem, cast.where(cast != 1, 0), classes)
    assert "30% of the clear majorities (30 of 100 items)" in overruled
    assert (
        "'dog' all but vanishes: majority vote gives it 30 items, and the labels give it 0"
        in vanished
    )
    assert "'cat' has 90% of the labels, against 60%" in moved


def test_sources_that_err_in_overlapping_groups_stay_with_the_majority(rng):
    truth = rng.integers(2, size=1500)
    lures = rng.normal(size=(6, 1500))  # each source falls for two, and so does a neighbour
    seen = [truth - 0.5 + lures[j % 6] + lures[(j + 1) % 6] for j in range(18)]
    votes = long_table([(each + 0.5 * rng.normal(size=1500) > 0) * 1 for each in seen])
    posterior = warned("overlapping groups", CrowdModel(), votes).posterior_
    majority = CrowdModel("majority").fit(votes).posterior_
    assert accuracy(posterior, truth) > accuracy(majority, truth) - 0.02
    assert posterior.max(axis=1).mean() < accuracy(posterior, truth) + 0.1


def test_items_on_which_no_rule_fired(rng):
    fires = rng.random((500, 4)) < 0.1
    warned("no rule fired on 6", CrowdModel(), np.where(fires, [0, 0, 1, 1], -1))
    only_spam = np.where(fires, 1, -1)
    warned("no rule votes for the class 'ham'", CrowdModel(classes=["ham", "spam"]), only_spam)


def test_mig_says_when_it_lacks_two_views(rng):
    warned("needs two views", CrowdModel("mig-kl"), pets(votes_an_item=1)[0])
    truth = rng.integers(3, size=300)
    votes = long_table([noisy(truth, 0.8, 3, rng) for _ in range(4)])
    useless = as_items(rng.normal(size=(300, 5)))
    warned("compared two random halves", CrowdModel("mig-kl"), votes, useless)


@pytest.mark.server
@pytest.mark.usefixtures("served")
def test_the_summary_the_report_and_the_manifest_carry_the_warning(cli, rng):
    copycat_crowd(rng.integers(4, size=400), 4, rng).to_csv(cli.folder / "votes.csv", index=False)
    printed = cli("run", "--votes", "votes.csv", "--out", "out").stdout
    for text in (
        printed,
        (cli.folder / "out/report.html").read_text(),
        cli.manifest()["warnings"][0],
    ):
        assert "of the clear majorities" in text


def seven_judges(rng, alike_are_poor):
    """Five err together and two stand apart, or five are good and two err together."""
    truth = rng.integers(2, size=1500)
    hard, shared = rng.normal(size=(2, 1500, 2))

    def judge(skill, is_alike):
        own = rng.normal(size=(1500, 2))
        errors = shared + 0.6 * own if is_alike else own
        return (skill * np.eye(2)[truth] + 0.6 * hard + errors).argmax(1)

    five, two = [(0.8, True), (1.6, False)] if alike_are_poor else [(2.8, False), (0.8, True)]
    return long_table([judge(*each) for each in [five] * 5 + [two] * 2]), truth


@pytest.mark.parametrize("alike_are_poor", [True, False])
def test_two_camps_of_judges_get_majority_vote_with_a_warning(alike_are_poor, rng):
    votes, truth = seven_judges(rng, alike_are_poor)
    with pytest.warns(UserWarning, match="rival or overlapping groups"):
        posterior = CrowdModel().fit(votes).posterior_
    majority = CrowdModel("majority").fit(votes).posterior_
    assert accuracy(posterior, truth) >= accuracy(majority, truth) - 0.005
    assert posterior.max(axis=1).mean() < accuracy(posterior, truth) + 0.12
