"""Signs that the labels rest on a doubtful reading of the votes, in words for the user."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.problem import Problem

_CHECK = "label a few items yourself and pass them as gold"
_GIVE_PRIOR = f"give the class balance as the prior if you know it, or {_CHECK}"


def doubts(problem: Problem, posterior: Tensor, classes: Sequence[str]) -> list[str]:
    """Votes count as they were cast here, since that is the majority that the user can see."""
    k, label = len(classes), posterior.argmax(1)
    by_votes, clear, overruled = torch.zeros(k), 0, 0
    for span, block in problem.votes.blocks:
        counts = block.counts()
        most, winner = counts.max(1)
        top = (counts == most[:, None]) & (counts > 0)
        by_votes += (top / top.sum(1, keepdim=True).clamp_min(1)).sum(0)
        is_clear = most > 0.501 * counts.sum(1)
        clear += int(is_clear.sum())
        overruled += int((is_clear & (label[span] != winner)).sum())
    by_labels = torch.bincount(label[problem.votes.per_item > 0], minlength=k).float()
    found = []
    if overruled >= max(constants.PRIOR_VOTES, constants.WARN_SHARE * clear):
        found.append(
            f"the labels overrule {overruled / clear:.0%} of the clear majorities ({overruled:,} of "
            f"{clear:,} items). That is right only if most sources are often wrong together; "
            f"to check it, {_CHECK}"
        )
    return [*found, *_of_classes(problem, by_votes, by_labels, classes), *_of_sources(problem)]


def _of_classes(
    problem: Problem, by_votes: Tensor, by_labels: Tensor, classes: Sequence[str]
) -> Iterator[str]:
    lost, few = by_votes - by_labels, constants.PRIOR_VOTES
    vanished = ((by_labels < constants.WARN_VANISHED * by_votes) & (lost >= few)).nonzero()[:, 0]
    if len(vanished):
        worst = int(vanished[lost[vanished].argmax()])
        others = f", and so do {len(vanished) - 1:,} more" if len(vanished) > 1 else ""
        yield (
            f"the class {classes[worst]!r} all but vanishes{others}: majority vote gives it "
            f"{by_votes[worst]:,.0f} items, and the labels give it {by_labels[worst]:,.0f}"
        )
    n = float(by_votes.sum())
    if problem.prior is None and lost.abs().sum() / 2 >= max(few, constants.WARN_SHARE * n):
        worst = int(lost.abs().argmax())
        yield (
            f"the class balance is far from the votes': {classes[worst]!r} has "
            f"{by_labels[worst] / n:.0%} of the labels, against {by_votes[worst] / n:.0%} by "
            f"majority vote; {_GIVE_PRIOR}"
        )


def _of_sources(problem: Problem) -> Iterator[str]:
    sources, silent = problem.sources, float((problem.votes.per_item == 0).float().mean())
    if sources.tangled >= constants.TANGLED_SHARE / 2:
        yield (
            f"the sources make the same mistakes in overlapping groups, as when some items mislead "
            f"most of them. The votes cannot show which group is right, and the majority may be "
            f"wrong too; to find out, {_CHECK}"
        )
    if sources.mostly_rules and problem.prior is None and silent >= constants.WARN_SHARE:
        yield (
            f"no rule fired on {silent:.0%} of the items. Their labels rest on the class balance, "
            f"which rules reveal poorly; {_GIVE_PRIOR}"
        )
