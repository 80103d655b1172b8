"""Two feature views and no votes: two networks that maximise MIG^f against each other."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Pair:
    a: Forecaster
    b: Forecaster
    prior: Tensor


def cotrain(
    views: tuple[Features, Features],
    n_classes: int,
    gold: Tensor,
    prior: Tensor | None,
    settings: Settings,
    observer: Observer,
) -> Pair:
    """Gold labels name the classes and steer them; without any, their order is arbitrary."""
    objective = Mig(str(settings.objective).replace("auto", "kl").removeprefix("mig-"))
    generator = torch.Generator().manual_seed(settings.seed)
    n, known = len(gold), (gold >= 0).nonzero()[:, 0]
    masks = [view.present.float() for view in views]
    both = (masks[0] * masks[1]).nonzero()[:, 0]
    seeds = both[torch.randperm(len(both), generator=generator)[:_MOST_CLUSTERED]]
    seeds = torch.cat([known[torch.isin(known, both)], seeds]).unique()
    clusters = _clusters(views, seeds, gold[seeds], n_classes, settings.seed)
    shapes = [Shape.of(view, n_classes, settings.network) for view in views]
    with torch.random.fork_rng(devices=[]), torch.enable_grad(), ExitStack() as stack:
        torch.manual_seed(settings.seed)
        networks = [build_network(s, _STARTS, settings.network).to(settings.device) for s in shapes]
        logits = torch.zeros(_STARTS, 1, n_classes, requires_grad=prior is None)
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
            index = labels.expand(_STARTS, -1)[..., None]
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
            _WARM_STEPS, networks[0].rate, partial(observer.epoch, "start/clusters"),
        )  # fmt: skip
        ascend(
            parameters + [logits] * (prior is None), lambda: (gain_of(next(draw)), cost()),
            settings.steps or _STEPS, networks[0].rate / 2, partial(observer.epoch, "round1/views"),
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


def _clusters(
    views: tuple[Features, Features], rows: Tensor, gold: Tensor, k: int, seed: int
) -> Tensor:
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
