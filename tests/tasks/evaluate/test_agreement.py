"""The measures of agreement are those of other libraries, and alpha's interval holds."""

import krippendorff
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import exported, votes_of

from crowdgain import CrowdModel
from crowdgain.models.simulation import noisy
from crowdgain.models.sources.reliability import krippendorff_alpha
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def ratings():
    """Four sources on 200 items, with gaps."""
    item = np.arange(200)
    truth = np.select([item % 10 < 7, item % 10 < 9], [0, 1], 2)
    errs = [(item * (2 * w + 3) + w) % (7 + 4 * w) == 0 for w in range(4)]
    matrix = np.stack([np.where(errs[w], (truth + w + 1) % 3, truth) for w in range(4)], 1).astype(
        float
    )
    matrix[item % 3 == 0, 0] = matrix[item % 7 == 0, 1] = np.nan
    return pd.DataFrame(matrix, columns=list("abcd"))


@pytest.mark.parametrize(("task", "level"), [("single", "nominal"), ("ordinal", "ordinal")])
def test_alpha_is_that_of_the_krippendorff_package(task, level):
    votes = ratings()
    found = CrowdModel("majority", task=task).fit(votes).agreement_
    by_class = (votes.eq(label).astype(float).where(votes.notna()) for label in range(3))
    expected = [
        krippendorff.alpha(each.T, level_of_measurement=level) for each in (votes, *by_class)
    ]
    assert found["alpha"].tolist() == pytest.approx(expected)
    assert found["label"].tolist() == [None, 0, 1, 2]


def test_the_others_are_those_of_irrcac():
    """The figures are irrCAC 0.4.4's for `ratings()`. It cannot be installed beside pandas 3."""
    found = CrowdModel("majority").fit(ratings()).agreement_.iloc[[0, 3]]
    assert found["agreement"].tolist() == pytest.approx([0.86583, 0.94083], abs=1e-5)
    assert found["kappa"].tolist() == pytest.approx([0.73151, 0.71558], abs=1e-5)
    assert found["ac1"].tolist() == pytest.approx([0.82115, 0.92529], abs=1e-5)
    # Ours is wider by what an item or two would do, without which it holds too seldom.
    assert found["alpha_low"].tolist() == pytest.approx([0.6806, 0.60257], abs=0.025)
    assert found["alpha_high"].tolist() == pytest.approx([0.81928, 0.8461], abs=0.025)


def test_each_class_of_a_set_has_its_own(rng, tmp_path):
    truth = rng.integers(2, size=300)
    ticks = {
        name: np.stack([noisy(truth, right, 2, rng) for _ in "abc"], 1)
        for name, right in (("easy", 0.95), ("hard", 0.7))
    }
    said = [
        (i, w, [name for name in ticks if ticks[name][i, w]]) for i in range(300) for w in range(3)
    ]
    votes = pd.DataFrame(said, columns=["item", "worker", "label"])
    exported(tmp_path, Config(task="multilabel", objective="majority"), votes=votes)
    found = pd.read_csv(tmp_path / "agreement.csv", index_col="label")["alpha"]
    assert found[list(ticks)].tolist() == pytest.approx(
        [krippendorff.alpha(each.T) for each in ticks.values()]
    )


@pytest.mark.parametrize(("n_items", "shares"), [(60, [0.95, 0.05]), (200, [0.6, 0.3, 0.1])])
def test_alphas_interval_holds_with_few_items_and_a_rare_class(n_items, shares, rng):
    def alpha(n):
        truth = rng.choice(len(shares), n, p=shares)
        matrix = np.stack([noisy(truth, 0.96, len(shares), rng) for _ in range(2)], 1)
        return krippendorff_alpha(votes_of(torch.tensor(matrix), len(shares)))

    actual = alpha(400_000).value
    samples = [alpha(n_items) for _ in range(400)]
    held = torch.stack([(each.low <= actual) & (actual <= each.high) for each in samples])
    assert (held.float().mean(0) > 0.93).all()
