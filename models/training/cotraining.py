"""Two feature views and no votes: two networks that maximise MIG^f against each other.

Neither can be held while the other trains, since neither knows anything yet. So both start from
clusters of what the views have in common, and then climb together.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from crowdgain.models.ascent import ascend, batches
from crowdgain.models.blocks import rows_of
from crowdgain.models.classifiers.classifier import Forecaster
from crowdgain.models.classifiers.networks import Network, Shape, build_network, restore_network
from crowdgain.models.classifiers.outputs import Softmax
from crowdgain.models.devices import seeded
from crowdgain.models.features import Features
from crowdgain.models.kernels import log_softmax
from crowdgain.models.objectives.gains import Mig
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.threads import threads_for

_STARTS = 8  # the gain has local maxima, so several pairs train side by side and the best stays
_BATCH = 1024
_WARM_STEPS = 40
_STEPS = 200
_PENALTY = 0.1
_MAX_CLUSTERED = 5000
# Of the gold items that are clearer than the median item: a number, and a share.
_FEW_CONTRADICTED = 1
_MAX_CONTRADICTED = 0.1


@dataclass(frozen=True)
class Pair:
    forecasters: list[Forecaster]  # for each view
    prior: Tensor
    warnings: tuple[str, ...] = ()

    def log_ratio(self, views: list[Features], items: Tensor) -> Tensor:
        """What both views add to the log posterior of these items."""
        a, b = (
            forecaster.log_ratio(view.take(items)) * view.present[items, None]
            for forecaster, view in zip(self.forecasters, views, strict=True)
        )
        return a + b


class _Start(NamedTuple):
    items: Tensor
    labels: Tensor  # (n_starts, n_items)


@dataclass(frozen=True)
class CoTraining:
    views: list[Features]
    n_classes: int
    settings: Settings
    observer: Observer

    def fit(self, gold: Tensor, prior: Tensor | None) -> Pair:
        """Without gold labels the order of the classes is arbitrary.

        Gold names the classes that are found without it. It has a part in training only if those
        are clearly not its classes, since a few doubtful examples can drag a whole class with them.
        """
        no_gold = torch.full_like(gold, -1)
        start = self._clusters(no_gold)
        known = rows_of(gold >= 0)
        if not len(known):
            return self._train("round1", start, no_gold, prior)

        free = self._train("round1", start, no_gold, None)
        of_start = log_softmax(free.log_ratio(self.views, start.items) + free.prior.log())
        of_known = log_softmax(free.log_ratio(self.views, known) + free.prior.log())
        clarity = torch.searchsorted(of_start.amax(1).sort().values, of_known.amax(1)) + 1
        clarity = clarity / len(of_start)  # the share of the items that are less clear
        names = _names_of_clusters(of_known, gold[known], clarity)
        is_clear = clarity >= 0.5
        n_contradicted = int((is_clear & (names[of_known.argmax(1)] != gold[known])).sum())
        if n_contradicted <= max(_FEW_CONTRADICTED, _MAX_CONTRADICTED * int(is_clear.sum())):
            named = _Start(start.items, names[of_start.argmax(1)][None])
            return self._train("gold", named, no_gold, prior)

        warning = (
            f"{n_contradicted:,} gold labels contradict clear groups in the two views, so the gold "
            f"steered the training. That is right if they are typical examples. If they were "
            f"picked for being mistakes, the other labels may be worse; then give only typical "
            f"ones as gold"
        )
        return replace(self._train("gold", self._clusters(gold), gold, prior), warnings=(warning,))

    def _train(self, stage: str, start: _Start, gold: Tensor, prior: Tensor | None) -> Pair:
        """The best of a pair of networks for each start."""
        settings = self.settings
        objective = Mig(settings.objective_name.replace("auto", "kl").removeprefix("mig-"))
        generator = torch.Generator().manual_seed(settings.seed)
        known = rows_of(gold >= 0)
        n_starts = len(start.labels)
        in_a, in_b = (view.present.float() for view in self.views)
        (penalty,) = settings.penalties_or((_PENALTY,))
        prior_logits = torch.zeros(n_starts, 1, self.n_classes, requires_grad=True)
        warm_draw = batches(len(start.items), _BATCH, generator)
        draw = batches(len(gold), _BATCH, generator)

        def log_forecasts(items: Tensor) -> list[Tensor]:
            return [
                log_softmax(network(view.batch(items, settings.device)).cpu())
                for network, view in zip(networks, self.views, strict=True)
            ]

        def priors() -> Tensor:
            if prior is not None:
                return prior.expand_as(prior_logits)
            return 0.9 * prior_logits.softmax(-1) + 0.1 / self.n_classes

        def log_likelihood(items: Tensor, labels: Tensor) -> Tensor:
            index = labels.expand(n_starts, -1)[..., None]
            a, b = (log_p.gather(-1, index)[..., 0] for log_p in log_forecasts(items))
            return (a * in_a[items] + b * in_b[items]).mean(-1)

        def gain(items: Tensor) -> Tensor:
            a, b = (log_p.exp() + 1e-9 for log_p in log_forecasts(items))
            mig = objective.gain(a, b, priors(), in_a[items], in_b[items])
            return mig + 0.2 * log_likelihood(known, gold[known]) if len(known) else mig

        def cost() -> Tensor:
            sizes = [network.squared_weights().sum().cpu() for network in networks]
            return penalty / 2 / len(gold) * torch.stack(sizes).sum()

        def warm_up() -> tuple[Tensor, Tensor]:
            rows = next(warm_draw)
            return log_likelihood(start.items[rows], start.labels[:, rows]), cost()

        with seeded(settings.seed, settings.device):
            networks = [self._network(view, n_starts) for view in self.views]
            weights = [*networks[0].trainable(), *networks[1].trainable()]
            learning_rate = networks[0].learning_rate
            with threads_for(sum(each.work(min(len(gold), _BATCH)) for each in networks)):
                warm_stage = stage.replace("round1", "start")
                report = partial(self.observer.epoch, f"{warm_stage}/clusters")
                ascend(weights, warm_up, _WARM_STEPS, learning_rate, report)
                report = partial(self.observer.epoch, f"{stage}/views")
                steps = settings.steps or _STEPS
                weights.append(prior_logits)
                ascend(
                    weights, lambda: (gain(next(draw)), cost()), steps, learning_rate / 2, report
                )
        with torch.no_grad():
            for network in networks:
                network.eval()
            shuffled = start.items[torch.randperm(len(start.items), generator=generator)]
            best = int(gain(shuffled).argmax())
            balance = priors()[best, 0].clone()
        return Pair([self._forecaster(network, best, balance) for network in networks], balance)

    def _network(self, view: Features, n_heads: int) -> Network:
        shape = Shape.of(view, self.n_classes, self.settings.network)
        return build_network(shape, n_heads, self.settings.network).to(self.settings.device)

    def _forecaster(self, network: Network, head: int, prior: Tensor) -> Forecaster:
        single = restore_network(network.shape, network.head(head), self.settings.network)
        offset = torch.zeros_like(prior)
        return Forecaster(single, Softmax(), offset, prior, logit_scale=1.0, trusted=True)

    def _clusters(self, gold: Tensor) -> _Start:
        """Of some of the items that both views have, and of all of those that have gold."""
        from sklearn.cluster import KMeans

        seed = self.settings.seed
        k = self.n_classes
        shared = rows_of(self.views[0].present & self.views[1].present)
        order = torch.randperm(len(shared), generator=torch.Generator().manual_seed(seed))
        items = torch.cat([shared[gold[shared] >= 0], shared[order[:_MAX_CLUSTERED]]]).unique()
        is_known = gold[items] >= 0

        a, b = (_whitened(view, items, seed) for view in self.views)
        left, strength, right = torch.linalg.svd(a.T @ b, full_matrices=False)
        common = ((a @ left + b @ right.T) * strength)[:, : 2 * k]  # canonical correlation analysis
        jitter = 1e-4 * torch.randn(common.shape, generator=torch.Generator().manual_seed(seed))
        common = torch.nn.functional.normalize(common, dim=1) + jitter
        starts = []
        for number in range(_STARTS):
            k_means = KMeans(k, n_init=2, random_state=(seed + number) % 2**32)
            cluster = k_means.fit_predict(common.numpy())
            matches = np.zeros((k, k))
            np.add.at(matches, (cluster[is_known], gold[items][is_known].numpy()), 1)
            starts.append(linear_sum_assignment(matches, maximize=True)[1][cluster])
        return _Start(items, torch.from_numpy(np.stack(starts)))


def _names_of_clusters(log_posterior: Tensor, gold: Tensor, clarity: Tensor) -> Tensor:
    """Each cluster's class. A near miss costs little, and every class has the same say. Within a
    class the clear items decide, since the others may have been picked for being mistakes."""
    members = torch.nn.functional.one_hot(gold, log_posterior.shape[1]) * clarity[:, None] ** 2
    fit = log_posterior.T @ (members / members.sum(0).clamp_min(1e-12))
    return torch.from_numpy(linear_sum_assignment(fit.numpy(), maximize=True)[1])


def _whitened(view: Features, items: Tensor, seed: int) -> Tensor:
    """The view's leading directions, curved by random waves, at near-equal variance."""
    from sklearn.utils.extmath import randomized_svd

    x = view.batch(items).dense
    directions = torch.randn(view.n_curved, 512, generator=torch.Generator().manual_seed(seed))
    waves = x[:, : view.n_curved] @ directions * 1.2
    parts = [x / 2, torch.cat([waves.cos(), waves.sin()], 1) / 16]
    if view.sparse.shape[1]:
        u, s, _ = randomized_svd(view.sparse[view.rows[items.numpy()]], 100, random_state=seed)
        parts.append(torch.from_numpy(u * s).float())
    x = torch.cat(parts, 1)
    u, s, _ = randomized_svd((x - x.mean(0)).numpy(), 150, random_state=seed)
    return torch.from_numpy(u * s / np.sqrt(s**2 + 0.02 * s[0] ** 2 + 1e-12)).float()
