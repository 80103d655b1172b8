"""Raise the LSR-gain of h_A and h_B by turns. Each is judged by what the other holds out."""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from crowdgain.models.ascent import Report
from crowdgain.models.pairwise.judges import Hearing, Judges
from crowdgain.models.pairwise.normals import Belief, Evidence
from crowdgain.models.pairwise.scores import Scores
from crowdgain.models.pairwise.votes import Contest, Opinions, PairVotes

_MAX_ROUNDS = 60
_FIRST_VARIANCE = 0.1  # so small that the first round reads each vote by itself
_MIN_DAMPING, _DAMPING_A_ROUND = 0.5, 0.05
_SETTLED = 0.04
# With one vote a prompt, nothing shows how much of a surprise is the worker's mistake. This makes
# a lone vote on two equal models right four times in five.
_SHARED_ON_PROMPTS = 0.7


@dataclass(frozen=True)
class PairModels:
    """Both models as one round leaves them."""

    votes: PairVotes
    opinions: Opinions
    judges: Judges
    scores: Scores
    evidence: Evidence  # of each opinion
    held_out: Belief  # h_A's forecast of each difference of scores
    fixed_care: Tensor  # of each worker, or NaN

    @classmethod
    def first(
        cls,
        votes: PairVotes,
        fixed_care: Tensor,
        original: Tensor,
        contest: Contest,
        components: Tensor,
    ) -> Self:
        judges = Judges.alike(votes, _assumed_shared(contest), original)
        opinions = votes.opinions(judges.original)
        scores = Scores.even(contest, components, votes.per_item > 0)
        nothing = Evidence(*torch.zeros(2, len(opinions.item)))
        zeros = torch.zeros(votes.n_items, dtype=torch.float64)
        even = Belief(zeros, zeros + _FIRST_VARIANCE)
        return cls(votes, opinions, judges, scores, nothing, even, fixed_care)

    @property
    def margins(self) -> Belief:
        """h_A's forecast of each."""
        mean, variance = self.held_out
        return Belief(mean, variance + self.judges.own_variance).in_float32()

    @property
    def on_differences(self) -> Evidence:
        by_item = self.evidence.in_float64().summed(self.opinions.item, self.votes.n_items)
        return by_item.blurred(self.judges.own_variance)

    def hear(self) -> Hearing:
        return self.judges.hear(self.votes, self.opinions, self.margins, self.evidence)

    def with_h_a(self, evidence: Evidence) -> Self:
        heard = replace(self, evidence=evidence)
        on_differences = heard.on_differences
        scores = self.scores.improved(on_differences)
        held_out = scores.held_out(on_differences)
        return replace(heard, scores=scores.with_learned_priors(), held_out=held_out)

    def next_h_b(self, heard: Hearing, damping: float) -> Judges:
        contest, weight = self.scores.contest, self.opinions.weight
        judges = self.judges.improved(self.votes, weight, heard, damping, self.fixed_care)
        margins = self.margins.take(self.votes.item)
        weight = weight * contest.meet_others.index_select(0, self.votes.item)
        return judges.with_shared(margins, weight, heard, _assumed_shared(contest), damping)


def _assumed_shared(contest: Contest) -> float:
    return _SHARED_ON_PROMPTS * contest.has_many_prompts_each


def train_by_likelihood(
    start: PairModels, n_rounds: int | None, learns_h_b: bool, report: Report
) -> PairModels:
    state = start.with_h_a(start.hear().evidence)
    for number in range(1, (n_rounds or _MAX_ROUNDS) + 1):
        before, heard = state, state.hear()
        gain = start.votes.log_likelihood(heard.probabilities).mean()
        report(number, n_rounds or _MAX_ROUNDS, float(gain))
        # All the updates are made at once, and whole ones would swing back and forth.
        damping = max(_MIN_DAMPING, 1 - number * _DAMPING_A_ROUND)
        state = state.with_h_a(state.evidence.lerp(heard.evidence, damping))
        if learns_h_b:
            state = replace(state, judges=before.next_h_b(heard, damping))
        if n_rounds is None and _distance(before, state) < _SETTLED * damping:
            break
    return state


def _distance(before: PairModels, after: PairModels) -> float:
    """The scores' is in standard deviations."""
    moved = after.scores.contest.differences(after.scores.values - before.scores.values)
    cares = after.judges.care.values - before.judges.care.values
    return max(
        float((moved.square() / after.held_out.variance).mean().sqrt()),
        float((cares.square() @ after.votes.per_worker / len(after.votes)).sqrt()),
        2 * abs(math.log(after.scores.own_variance / before.scores.own_variance)),
        4 * abs(after.judges.shared - before.judges.shared),
    )
