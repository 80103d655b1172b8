"""The other libraries, untuned and without truth, behind one interface."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import torch
from cleanlab.multiannotator import get_label_quality_multiannotator
from crowdkit.aggregation import GLAD, MACE, DawidSkene, MajorityVote, OneCoinDawidSkene
from crowdkit.learning import CoNAL
from hyperlm import HyperLabelModel
from peer_task import Matrix, Task
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from snorkel.labeling.model import LabelModel

_MAX_GLAD_VOTES, _MAX_SNORKEL_COLUMNS = 30_000, 1_600  # past these they take many minutes


def _crowd_kit(make: Callable[[], object]) -> Callable[[Task], np.ndarray]:
    def run(task: Task) -> np.ndarray:
        found = make().fit_predict_proba(task.votes)
        return (
            found.reindex(range(len(task.ids)), columns=range(len(task.classes)))
            .fillna(0)
            .to_numpy(float)
        )

    return run


majority = _crowd_kit(MajorityVote)


def glad(task: Task) -> np.ndarray | None:
    return _crowd_kit(lambda: GLAD(n_iter=30))(task) if len(task.votes) <= _MAX_GLAD_VOTES else None


def snorkel(task: Task) -> np.ndarray | None:
    if task.matrix.shape[1] * len(task.classes) > _MAX_SNORKEL_COLUMNS:
        return None
    model = LabelModel(cardinality=len(task.classes), verbose=False)
    model.fit(task.matrix, n_epochs=500, seed=0, progress_bar=False)
    return model.predict_proba(task.matrix)


def hyperlm(task: Task) -> np.ndarray:
    """It numbers the classes by those that it sees, so they are mapped back."""
    voted, labels = np.unique(task.votes["task"]), np.unique(task.votes["label"])
    matrix = task.matrix[voted]
    matrix = np.where(matrix < 0, -1, labels.searchsorted(matrix))
    posterior = np.zeros((len(task.ids), len(task.classes)))
    # Its checkpoint holds a NumPy number, which torch loads only if told to.
    scalar = (np._core.multiarray.scalar, "numpy.core.multiarray.scalar")
    with torch.serialization.safe_globals([scalar, np.dtype, np.dtypes.Float64DType]):
        model = HyperLabelModel()
    with torch.no_grad():
        posterior[np.ix_(voted, labels)] = model.infer(matrix, return_probs=True)
    return posterior


def crowdlab(task: Task) -> np.ndarray | None:
    """It gives only the winner's probability, so the rest is spread evenly."""
    if task.x is None:
        return None
    shares, k = majority(task).copy(), len(task.classes)
    voted = np.flatnonzero(shares.sum(1))
    held_out = np.zeros((len(voted), k))
    for seen, held in KFold(5, shuffle=True, random_state=0).split(voted):
        held_out[held] = classifier(task.x[voted[seen]], shares[voted[seen]]).predict_proba(
            task.x[voted[held]]
        )
    wide = pd.DataFrame(task.matrix[voted]).replace(-1, np.nan)
    found = get_label_quality_multiannotator(
        wide, held_out, return_detailed_quality=False, return_annotator_stats=False, verbose=False
    )["label_quality"]
    sure = found["consensus_quality_score"].to_numpy().clip(1 / k + 1e-6)[:, None]
    shares[voted] = np.where(
        np.eye(k)[found["consensus_label"].to_numpy(int)], sure, (1 - sure) / (k - 1)
    )
    return shares


AGGREGATORS: dict[str, Callable[[Task], np.ndarray | None]] = {
    "majority": majority,
    "Dawid-Skene": _crowd_kit(DawidSkene),
    "one-coin": _crowd_kit(OneCoinDawidSkene),
    "MACE": _crowd_kit(lambda: MACE(n_restarts=2)),
    "GLAD": glad,
    "Snorkel": snorkel,
    "hyperlm": hyperlm,
    "CROWDLAB": crowdlab,
}


def classifier(x: Matrix, soft: np.ndarray) -> LogisticRegression:
    """A logistic regression on soft labels."""
    row, label = np.nonzero((soft > 0.01) | (np.arange(len(soft)) == 0)[:, None])
    return LogisticRegression(max_iter=300).fit(x[row], label, sample_weight=soft[row, label])


def completed(task: Task, posterior: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """With the items that have no votes labelled by a classifier; and its test forecasts."""
    if task.x is None:
        return posterior, None
    voted = np.isin(np.arange(len(task.ids)), task.votes["task"])
    model = classifier(task.x[np.flatnonzero(voted)], posterior[voted])
    posterior = np.where(voted[:, None], posterior, model.predict_proba(task.x))
    return posterior, None if task.test_x is None else model.predict_proba(task.test_x)


def conal(task: Task) -> tuple[np.ndarray, np.ndarray | None] | None:
    """A 128-unit network trained through CoNAL's noise layer. Its forecasts are its labels."""
    if task.x is None:
        return None
    torch.manual_seed(0)
    k, (item, worker, label) = len(task.classes), torch.tensor(task.votes.to_numpy().T)

    def rows(x: Matrix, index: np.ndarray) -> torch.Tensor:
        return torch.tensor(
            x[index].toarray() if sparse.issparse(x) else x[index], dtype=torch.float32
        )

    body = torch.nn.Sequential(
        torch.nn.Linear(task.x.shape[1], 128), torch.nn.ReLU(), torch.nn.Dropout(0.5)
    )
    head, noise = torch.nn.Linear(128, k), CoNAL(k, int(worker.max()) + 1)
    noise(torch.zeros(2, 128), torch.zeros(2, k), worker[:2])  # sizes its lazy layer
    modules = torch.nn.ModuleList([body, head, noise])
    optimiser = torch.optim.Adam(modules.parameters(), 3e-3, fused=True)
    for _ in range(15):
        for batch in torch.randperm(len(item)).split(256):
            hidden = body(rows(task.x, item[batch].numpy()))
            loss = torch.nn.functional.cross_entropy(
                noise(hidden, head(hidden), worker[batch]), label[batch]
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    modules.eval()

    @torch.no_grad()
    def forecast(x: Matrix) -> np.ndarray:
        return head(body(rows(x, np.arange(x.shape[0])))).softmax(1).numpy()

    return forecast(task.x), None if task.test_x is None else forecast(task.test_x)
