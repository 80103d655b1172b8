"""Raise the LSR-gain of h_A and h_B by turns. Each is judged by what the other holds out."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from crowdgain.models.ascent import Report
from crowdgain.models.pairwise.judges import DAMPING, Hearing, Judges
from crowdgain.models.pairwise.normals import Belief, Evidence
from crowdgain.models.pairwise.scores import Scores
from crowdgain.models.pairwise.votes import Contest, Opinions, PairProblem, PairVotes

_MAX_ROUNDS = 60
_SETTLED = 0.02  # of the margins' standard deviations, by which a round moves their forecasts
# With one vote a prompt, nothing shows how much of a surprise is the worker's mistake. This makes
# a lone vote on two equal models right four times in five.
_SHARED_ON_PROMPTS = 0.7


@dataclass(frozen=True)
class Round:
    """Both models as one round leaves them."""

    votes: PairVotes
    opinions: Opinions
    judges: Judges
    scores: Scores
    evidence: Evidence  # of each opinion
    held_out: Belief  # h_A's forecast of each difference of scores

    @classmethod
    def first(cls, problem: PairProblem, contest: Contest, components: Tensor) -> Self:
        votes = problem.votes
        judges = Judges.alike(votes, assumed_shared(contest), problem.sources.original)
        opinions = votes.opinions(judges.original)
        scores = Scores.even(contest, components, votes.per_item > 0)
        nothing = Evidence(*torch.zeros(2, len(opinions.item), dtype=torch.float64))
        even = Belief(*torch.zeros(2, votes.n_items, dtype=torch.float64))
        return cls(
            votes, opinions, judges, scores, nothing, even._replace(variance=even.mean + 0.1)
        )

    @property
    def margins(self) -> Belief:
        """h_A's forecast of each."""
        return Belief(self.held_out.mean, self.held_out.variance + self.judges.own_variance)

    @property
    def on_differences(self) -> Evidence:
        by_item = self.evidence.summed(self.opinions.item, self.votes.n_items)
        return by_item.blurred(self.judges.own_variance)

    def hear(self) -> Hearing:
        return self.judges.hear(self.votes, self.opinions, self.margins, self.evidence)

    def with_h_a(self, evidence: Evidence) -> Self:
        heard = replace(self, evidence=evidence)
        on_differences = heard.on_differences
        scores = self.scores.improved(on_differences)
        held_out = scores.held_out(on_differences)
        return replace(heard, scores=scores.with_learned_priors(), held_out=held_out)

    def with_h_b(self, heard: Hearing, assumed: float) -> Self:
        weight = self.opinions.weight
        judges = self.judges.improved(self.votes, weight, heard)
        margins = self.margins.in_float32().take(self.votes.item)
        weight = weight * self.scores.contest.meet_others[self.votes.item]
        return replace(self, judges=judges.with_shared(margins, weight, heard, assumed))


def assumed_shared(contest: Contest) -> float:
    return _SHARED_ON_PROMPTS * contest.has_many_prompts_each


def train_by_likelihood(
    start: Round, n_rounds: int | None, learns_h_b: bool, report: Report
) -> Round:
    assumed = assumed_shared(start.scores.contest)
    labels = start.votes.label[:, None]
    state = start.with_h_a(start.hear().evidence)
    for number in range(1, (n_rounds or _MAX_ROUNDS) + 1):
        before = state
        heard = state.hear()
        gain = heard.forecast.probabilities().gather(1, labels).clamp_min(1e-9).log().mean()
        report(number, n_rounds or _MAX_ROUNDS, float(gain))
        state = state.with_h_a(state.evidence.lerp(heard.evidence, DAMPING))
        if learns_h_b:
            state = replace(state, judges=before.with_h_b(heard, assumed).judges)
        if n_rounds is None and _is_settled(before, state):
            break
    return state


def _is_settled(before: Round, after: Round) -> bool:
    differences = after.scores.differences()
    moved = differences.mean - before.scores.contest.differences(before.scores.values)
    steps = [
        float((moved.square() / differences.variance).mean().sqrt()),
        float((after.judges.care.values - before.judges.care.values).abs().max()),
        4 * abs(after.judges.shared - before.judges.shared),
    ]
    return max(steps) < _SETTLED
