"""From the votes and the contestants to a finished fit."""

from functools import partial

import torch
from torch import Tensor

from crowdgain.models.classifiers.classifier import Forecaster
from crowdgain.models.classifiers.networks import linear_network
from crowdgain.models.classifiers.outputs import Sigmoids
from crowdgain.models.components import Projection
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.objectives.gains import Mig, ProperScore, objective_of
from crowdgain.models.pairwise.fit import MIN_PROBABILITY, PairFit
from crowdgain.models.pairwise.leader import with_leaders_checked
from crowdgain.models.pairwise.objectives import train_by_gain
from crowdgain.models.pairwise.ranking import rank
from crowdgain.models.pairwise.training import PairModels, train_by_likelihood
from crowdgain.models.pairwise.votes import Contest, PairProblem, PairVotes
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.loop import TrainedModels

_N_COMPONENTS = 256  # of the features; more only cost time


def train_on_pairs(
    problem: PairProblem, contest: Contest, settings: Settings, observer: Observer
) -> TrainedModels:
    """`auto` is `lsr`. Under `majority` the ranking has all workers alike, and no features."""
    is_majority = settings.objective == "majority"
    features = None if is_majority else contest.features
    projection = features and Projection.fit(features, contest.order, _N_COMPONENTS)
    components = torch.zeros(len(contest.names), 0)
    if projection and features:
        components = projection.components(features)

    def train(votes: PairVotes, fixed_care: Tensor) -> PairModels:
        original = problem.sources.original
        start = PairModels.first(votes, fixed_care, original, contest, components.double())
        report = partial(observer.epoch, f"pairs/lsr{len(observer.gains) + 1}")
        return train_by_likelihood(start, settings.rounds, not is_majority, report)

    last = likeliest = with_leaders_checked(problem.votes, train)
    if settings.objective not in ("auto", "majority"):
        objective = objective_of(settings.objective)
        if isinstance(objective, Mig | ProperScore):
            report = partial(observer.epoch, f"pairs/{settings.objective_name}")
            last = train_by_gain(likeliest, objective, settings.steps, report)

    ties = max(MIN_PROBABILITY, min(0.99, problem.votes.tie_share))
    prior = torch.tensor([(1 - ties) / 2, (1 - ties) / 2, ties])
    margins = last.margins
    spread = margins.spread
    ranking = rank(likeliest, last.scores.values)
    n_groups = len(ranking.group[ranking.n_votes > 0].unique())
    fit = PairFit(
        h_b=None if is_majority else last.judges,
        prior=prior,
        spread=spread,
        tie_margin=PairFit.tie_margin_of(spread, prior),
        names=contest.names,
        ranking=ranking,
        metrics={"n_contestants": len(contest.names), "n_groups": n_groups},
    )
    if n_groups > 1 and not _has_a_group_for_each_prompt(contest, ranking.group):
        fit = fit.with_warnings(
            f"no chain of comparisons links all the contestants. They fall into "
            f"{n_groups:,} groups, and each is ranked only within its own; to rank "
            f"them all, have the groups compared with each other"
        )
    if (last.fixed_care > 0).any():
        fit = fit.with_warnings(
            "a source with many votes agrees with itself far more than with the others, so it "
            "counts only as far as they bear it out; see `care` in workers.csv. If it is the one "
            "that is right, leave out the others"
        )
    h_a = None
    if projection and features:
        weights = (ranking.unit * last.scores.weights).float()
        network = linear_network(features, *projection.as_linear(weights, features))
        h_a = Forecaster(network, Sigmoids(), torch.zeros(1), torch.zeros(1), 1.0, trusted=True)
        fit = fit.with_choice("features", _features_in_words(last))
    return TrainedModels(FitResult(fit, fit.log_ratio(margins)), h_a)


def _has_a_group_for_each_prompt(contest: Contest, group: Tensor) -> bool:
    """Nobody expects answers to different prompts to be ranked against each other."""
    n_prompts = len(contest.prompt.unique())
    n_cells = len((contest.prompt * len(group) + group[contest.left]).unique())
    return n_cells == n_prompts and not contest.has_many_prompts_each


def _features_in_words(last: PairModels) -> str:
    scores = last.scores
    own = scores.own_variance * 2
    by_features = float(
        scores.contest.differences(scores.components @ scores.weights).square().mean()
    )
    share = by_features / (by_features + own)
    return f"they explain about {share:.0%} of the differences between the contestants"
