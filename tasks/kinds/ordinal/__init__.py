"""A rating on a scale."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.ingest import limits
from crowdgain.tasks.kinds import Wording
from crowdgain.tasks.kinds.scale import number_in, numbers_of, settle_scale
from crowdgain.tasks.kinds.single import Single
from crowdgain.tasks.labels import Labels


class RatingLabels(Labels):
    """`score` is the expected rating, and `spread` its standard deviation."""

    compared = ("label", "score")

    def columns(self) -> dict[str, Any]:
        values = np.array(self.scale)
        p = self.posterior.astype(np.float64)
        p /= p.sum(1, keepdims=True)
        score = p @ values
        spread = np.sqrt((p * (values - score[:, None]) ** 2).sum(1))
        return super().columns() | {"score": score, "spread": spread}

    def doubt(self) -> NDArray[np.float32]:
        return np.asarray(self.columns()["spread"] / np.diff(self.scale or []).mean())

    def differ(self, rows: NDArray[np.int64], before: pd.DataFrame) -> NDArray[np.bool_]:
        """On a fine scale the likeliest rating moves at a touch, so the score must move too."""
        now = self.columns()
        moved = abs(now["score"][rows] - before["score"].to_numpy())
        return super().differ(rows, before) & (moved > now["spread"][rows] / 2)


class Ordinal(Single):
    task = "ordinal"
    labels_type = RatingLabels
    is_nominal = False
    settle_scale = staticmethod(settle_scale)
    wording = Wording(
        baselines={
            "majority vote": "majority_",
            "mean vote": "mean_vote_",
            "median vote": "median_vote_",
        },
        audited={"mae": "mean distance of `score` from the truth"},
        right=" exactly",
        alpha=" for ordered ratings",
        worker_columns=("bias", "noise"),
        about_workers="Bias is how far above the others a source rates, so a harsh one is "
        "negative. Noise is how far it strays besides.",
    )

    def sizes(self, n_workers: int, n_classes: int) -> list[tuple[int, str, int]]:
        return [((n_workers + 1) * n_classes, "workers' ratings", limits.RATER_CELLS)]

    def is_in_range(self, label: str, classes: Sequence[str]) -> bool:
        """Nobody may have given the highest rating yet, or one in the middle."""
        values = numbers_of(list(classes))
        value = number_in(label)
        if not values or value is None:
            return False
        step = np.diff(sorted(values)).min()
        return bool(min(values) - step <= value <= max(values) + step)

    def measures(self, metrics: Mapping[str, float]) -> dict[str, str]:
        if "rmse" not in metrics:  # no true label is on the scale
            return super().measures(metrics)
        return {"rmse": "RMSE", "mae": "MAE", "weighted_kappa": "weighted kappa"}

    def about_labels(self, metrics: Mapping[str, float]) -> str:
        return f"`score` is the expected rating, give or take {metrics['mean_spread']:.2g}"

    def about_scores(self, metrics: Mapping[str, float]) -> str:
        if "rmse" not in metrics:
            return ""
        return (
            "The score is {mae:.2f} from the truth on average, against {mean_vote_mae:.2f} for the "
            "mean vote and {median_vote_mae:.2f} for the median. Their root mean square errors are "
            "{rmse:.2f}, {mean_vote_rmse:.2f} and {median_vote_rmse:.2f}."
        ).format_map(metrics)


KIND = Ordinal()
