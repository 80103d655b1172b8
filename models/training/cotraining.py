"""Two feature views and no votes: two networks that maximise MIG^f against each other."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from crowdgain.models.ascent import ascend, batches
from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.classifiers.networks import Network, Shape, build_network, restore_network
from crowdgain.models.features import Features
from crowdgain.models.kernels import log_softmax
from crowdgain.models.objectives.gains import Mig
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.threads import threads_for

_STARTS = 8  # the gain has local maxima, so several pairs train side by side and the best stays
_BATCH, _WARM_STEPS, _STEPS = 1024, 40, 200
_PENALTY = 0.1
_MOST_CLUSTERED = 5000
# Of the gold items that are clearer than the median item: a number, and a share.
_FEW_CONTRADICTED, _MOST_CONTRADICTED = 1, 0.1

Views = tuple[Features, Features]


@dataclass(frozen=True)
class Pair:
    a: Forecaster
    b: Forecaster
    prior: Tensor
    warnings: tuple[str, ...] = ()

    def lift(self, views: Views, items: Tensor) -> Tensor:
        """What both views add to the log posterior of these items."""
        return self.a.lift(views[0], items) + self.b.lift(views[1], items)


def cotrain(
    views: Views,
    n_classes: int,
    gold: Tensor,
    prior: Tensor | None,
    settings: Settings,
    observer: Observer,
) -> Pair:
    """Without gold labels the order of the classes is arbitrary.

    Gold names the classes that are found without it. It has a part in training only if those are
    clearly not its classes, since a few doubtful examples can drag a whole class with them.
    """
    no_gold = torch.full_like(gold, -1)
    train = partial(_train, views, n_classes, settings, observer)
    rows = _rows_to_cluster(views, no_gold, settings.seed)
    clusters = _clusters(views, rows, no_gold[rows], n_classes, settings.seed)
    if (gold < 0).all():
        return train(rows, clusters, no_gold, prior, "round1")

    free = train(rows, clusters, no_gold, None, "round1")
    known = (gold >= 0).nonzero()[:, 0]
    of_rows, of_known = (
        log_softmax(free.lift(views, items) + free.prior.log()) for items in (rows, known)
    )
    names = _names_of_clusters(of_known, gold[known])
    is_clear = of_known.amax(1) >= of_rows.amax(1).median()
    n_contradicted = int((is_clear & (names[of_known.argmax(1)] != gold[known])).sum())
    if n_contradicted <= max(_FEW_CONTRADICTED, _MOST_CONTRADICTED * int(is_clear.sum())):
        return train(rows, names[of_rows.argmax(1)][None], no_gold, prior, "gold")

    rows = _rows_to_cluster(views, gold, settings.seed)
    clusters = _clusters(views, rows, gold[rows], n_classes, settings.seed)
    warning = (
        f"{n_contradicted:,} gold labels contradict clear groups in the two views, so the gold "
        f"steered the training. That is right if they are typical examples. If they were picked "
        f"for being mistakes, the other labels may be worse; then give only typical ones as gold"
    )
    return replace(train(rows, clusters, gold, prior, "gold"), warnings=(warning,))


def _names_of_clusters(log_posterior: Tensor, gold: Tensor) -> Tensor:
    """Each cluster's class. A near miss costs little, and every class has the same say."""
    members = torch.nn.functional.one_hot(gold, log_posterior.shape[1]).float()
    fit = log_posterior.T @ (members / members.sum(0).clamp_min(1))
    return torch.from_numpy(linear_sum_assignment(fit.numpy(), maximize=True)[1])


def _rows_to_cluster(views: Views, gold: Tensor, seed: int) -> Tensor:
    """Some of the items that both views have, and all of those that have gold."""
    both = (views[0].present & views[1].present).nonzero()[:, 0]
    order = torch.randperm(len(both), generator=torch.Generator().manual_seed(seed))
    return torch.cat([both[gold[both] >= 0], both[order[:_MOST_CLUSTERED]]]).unique()


def _train(
    views: Views,
    n_classes: int,
    settings: Settings,
    observer: Observer,
    seeds: Tensor,
    clusters: Tensor,
    gold: Tensor,
    prior: Tensor | None,
    stage: str,
) -> Pair:
    """The best of a pair for each row of `clusters`, which has starting labels for the `seeds`."""
    objective = Mig(str(settings.objective).replace("auto", "kl").removeprefix("mig-"))
    generator = torch.Generator().manual_seed(settings.seed)
    n, known = len(gold), (gold >= 0).nonzero()[:, 0]
    n_starts = len(clusters)
    warm_stage = "start/clusters" if stage == "round1" else f"{stage}/clusters"
    masks = [view.present.float() for view in views]
    shapes = [Shape.of(view, n_classes, settings.network) for view in views]
    with torch.random.fork_rng(devices=[]), torch.enable_grad(), ExitStack() as stack:
        torch.manual_seed(settings.seed)
        networks = [
            build_network(s, n_starts, settings.network).to(settings.device) for s in shapes
        ]
        logits = torch.zeros(n_starts, 1, n_classes, requires_grad=prior is None)
        parameters = [p for network in networks for p in network.parameters() if p.requires_grad]
        penalty = (_PENALTY if settings.penalty is None else settings.penalty) / 2 / n

        def forecasts(rows: Tensor) -> list[Tensor]:
            pairs = zip(networks, views, strict=True)
            return [
                log_softmax(net(view.batch(rows, settings.device)).cpu()) for net, view in pairs
            ]

        def priors() -> Tensor:
            learned = 0.9 * logits.softmax(-1) + 0.1 / n_classes
            return learned if prior is None else prior.expand_as(logits)

        def cost() -> Tensor:
            return (
                penalty * torch.stack([net.squared_weights().sum().cpu() for net in networks]).sum()
            )

        def fit_of(rows: Tensor, labels: Tensor) -> Tensor:
            index = labels.expand(n_starts, -1)[..., None]
            fits = [
                log_p.gather(-1, index)[..., 0] * m[rows]
                for log_p, m in zip(forecasts(rows), masks, strict=True)
            ]
            return (fits[0] + fits[1]).mean(-1)

        def gain_of(rows: Tensor) -> Tensor:
            a, b = (log_p.exp() + 1e-9 for log_p in forecasts(rows))
            gain = objective.gain(a, b, priors(), masks[0][rows], masks[1][rows])
            return gain + 0.2 * fit_of(known, gold[known]) if len(known) else gain

        warm, draw = batches(len(seeds), _BATCH, generator), batches(n, _BATCH, generator)
        stack.enter_context(threads_for(sum(net.work(min(n, _BATCH)) for net in networks)))
        ascend(
            parameters, lambda: (fit_of(seeds[rows := next(warm)], clusters[:, rows]), cost()),
            _WARM_STEPS, networks[0].rate, partial(observer.epoch, warm_stage),
        )  # fmt: skip
        ascend(
            parameters + [logits] * (prior is None), lambda: (gain_of(next(draw)), cost()),
            settings.steps or _STEPS, networks[0].rate / 2,
            partial(observer.epoch, f"{stage}/views"),
        )  # fmt: skip
    with torch.no_grad():
        for network in networks:
            network.eval()
        best = int(gain_of(seeds[torch.randperm(len(seeds), generator=generator)]).argmax())
        p = priors()[best, 0].clone()
    a, b = (_forecaster(network, best, p, settings) for network in networks)
    return Pair(a, b, p)


def _forecaster(network: Network, head: int, prior: Tensor, settings: Settings) -> Forecaster:
    state = {name: value.cpu() for name, value in network.head(head).items()}
    single = restore_network(network.shape, state, settings.network)
    return Forecaster(single, torch.zeros_like(prior), prior, sharpness=1.0, trusted=True)


def _clusters(views: Views, rows: Tensor, gold: Tensor, k: int, seed: int) -> Tensor:
    """Starting labels, a row a start: clusters of what the two views have in common."""
    from sklearn.cluster import KMeans

    a, b = (_whitened(view, rows, seed) for view in views)
    left, strength, right = torch.linalg.svd(a.T @ b, full_matrices=False)
    common = ((a @ left + b @ right.T) * strength)[:, : 2 * k]  # canonical correlation analysis
    common = torch.nn.functional.normalize(common, dim=1) + 1e-4 * torch.randn(
        common.shape, generator=torch.Generator().manual_seed(seed)
    )
    starts = []
    for start in range(_STARTS):
        labels = KMeans(k, n_init=2, random_state=(seed + start) % 2**32).fit_predict(
            common.numpy()
        )
        matches = np.zeros((k, k))
        np.add.at(matches, (labels[gold >= 0], gold[gold >= 0].numpy()), 1)
        starts.append(linear_sum_assignment(matches, maximize=True)[1][labels])
    return torch.from_numpy(np.stack(starts))


def _whitened(view: Features, rows: Tensor, seed: int) -> Tensor:
    """The view's leading directions, curved by random waves, at near-equal variance."""
    from sklearn.utils.extmath import randomized_svd

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        x = view.batch(rows).dense
        waves = x[:, : view.n_curved] @ torch.randn(view.n_curved, 512) * 1.2
        parts = [x / 2, torch.cat([waves.cos(), waves.sin()], 1) / 16]
    if view.sparse.shape[1]:
        u, s, _ = randomized_svd(view.sparse[view.rows[rows.numpy()]], 100, random_state=seed)
        parts.append(torch.from_numpy(u * s).float())
    x = torch.cat(parts, 1)
    u, s, _ = randomized_svd((x - x.mean(0)).numpy(), 150, random_state=seed)
    return torch.from_numpy(u * s / np.sqrt(s**2 + 0.02 * s[0] ** 2 + 1e-12)).float()
