"""Signs that the labels rest on a doubtful reading of the votes, in words for the user."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.raters import mean_and_spread
from crowdgain.models.blocks import AllVotes, Column
from crowdgain.models.problem import Problem
from crowdgain.models.votes import Votes

_CHECK = "audit a sample of the items"
_GIVE_PRIOR = f"give the class balance as the prior if you know it, or {_CHECK}"


def doubts(problem: Problem, posterior: Column, classes: Sequence[str]) -> list[str]:
    return [
        *(
            _of_scores(problem, posterior)
            if problem.has_raters
            else _of_labels(problem, posterior, classes)
        ),
        *_of_workers(problem, posterior),
        *_of_rules(problem, classes),
    ]


def _beside_majority(votes: Votes, posterior: Tensor) -> tuple[Tensor, Tensor, Tensor, int, int]:
    """Each class's size by the votes, by the labels and by its probabilities; the clear majorities,
    and the overruled."""
    counts, label = votes.counts(), posterior.argmax(1)
    most, winner = counts.max(1)
    top, is_clear = (counts >= most[:, None].clamp_min(1e-9)).float(), 2 * most > votes.per_item
    by_votes = (1 / (top @ torch.ones(votes.n_classes)).clamp_min(1)) @ top
    voted = (votes.per_item > 0).float()
    by_labels = torch.bincount(label, voted, len(by_votes))
    overruled = is_clear & (label != winner)
    return by_votes, by_labels, voted @ posterior, int(is_clear.sum()), int(overruled.sum())


def _of_labels(problem: Problem, posterior: Column, classes: Sequence[str]) -> Iterator[str]:
    """Votes count as they were cast here, since that is the majority that the user can see."""
    totals = problem.votes.total(_beside_majority, posterior)
    by_votes, by_labels, expected, clear, overruled = totals
    few = constants.PRIOR_VOTES
    if overruled >= max(few, constants.WARN_OVERRULED * clear):
        yield (
            f"the labels overrule {overruled / clear:.0%} of the clear majorities "
            f"({overruled:,} of {clear:,} items). That is right only if most of an item's votes "
            f"are often wrong; to find out, {_CHECK}"
        )

    lost, n = by_votes - by_labels, float(by_votes.sum())
    vanished = ((by_labels < constants.WARN_VANISHED * by_votes) & (lost >= few)).nonzero()[:, 0]
    if len(vanished):
        worst = int(vanished[lost[vanished].argmax()])
        others = f" ({len(vanished):,} classes do)" if len(vanished) > 1 else ""
        yield (
            f"the class {classes[worst]!r} all but vanishes{others}: majority vote gives it "
            f"{by_votes[worst]:,.0f} items, and the labels give it {by_labels[worst]:,.0f}"
        )
    else:
        yield from _of_rare_classes(expected, by_labels, classes)
    if problem.prior is None and lost.abs().sum() / 2 >= max(few, constants.WARN_SHARE * n):
        worst = int(lost.abs().argmax())
        yield (
            f"the class balance is far from the votes': {classes[worst]!r} has "
            f"{by_labels[worst] / n:.0%} of the labels, against {by_votes[worst] / n:.0%} by "
            f"majority vote; {_GIVE_PRIOR}"
        )


def _of_rare_classes(expected: Tensor, by_labels: Tensor, classes: Sequence[str]) -> Iterator[str]:
    """A class that hardly ever wins a majority may still be there, as its probabilities show."""
    lost = expected - by_labels
    vanished = (by_labels < constants.WARN_VANISHED * expected) & (lost >= constants.PRIOR_VOTES)
    if vanished.any():
        worst = int((lost * vanished).argmax())
        name = classes[worst]
        yield (
            f"the class {name!r} all but vanishes: its probabilities add up to "
            f"{expected[worst]:,.0f} items, and the labels give it {by_labels[worst]:,.0f}. To "
            f"find more, check the items with the highest probability of {name!r}"
        )


def _of_scores(problem: Problem, posterior: Column) -> Iterator[str]:
    assert problem.scale is not None
    scale = problem.scale.double()

    def on_block(block: Votes, posterior: Tensor) -> tuple[Tensor, Tensor]:
        mean_vote = block.counts().double() @ scale / block.per_item
        return mean_vote, mean_and_spread(posterior, scale)[0] - mean_vote

    voted = problem.votes.per_item > 0
    mean_vote, moved = (each[voted] for each in problem.votes.joined(on_block, posterior))
    apart = moved.square().mean().sqrt()
    if len(mean_vote) >= constants.PRIOR_VOTES and apart > constants.WARN_MOVED * mean_vote.std():
        yield (
            f"the scores are {apart:.2g} from the mean vote on average, which is much on this "
            f"scale. That is right only if the raters are very unequal; to find out, {_CHECK}"
        )


def _of_workers(problem: Problem, posterior: Column) -> Iterator[str]:
    sources = problem.sources
    if sources.tangled >= constants.TANGLED_SHARE / 2:
        yield (
            f"the sources make the same mistakes in overlapping groups, as when some items mislead "
            f"most of them. The votes cannot show which group is right, and the majority may be "
            f"wrong too; to find out, {_CHECK}"
        )
    copies = (sources.share < constants.COPY_SHARE) & ~sources.is_rule
    if not (copies.any() or sources.identical):
        return
    skill = _skill(problem.votes, posterior)
    if (apart := int((copies & (skill < constants.WARN_SKILL)).sum())) > 1:
        yield (
            f"{apart:,} sources agree with each other but hardly with the rest, and were taken for "
            f"copies of a poor one. If they are the ones who are right, the labels are wrong; to "
            f"find out, {_CHECK}"
        )
    busy = problem.votes.by_worker.sum(1) >= constants.LEAST_SHARED_ITEMS
    if sources.identical and (skill[busy] < 0.5).any():
        yield (
            f"{sources.identical:,} sources gave the same votes as one another, while others "
            f"disagree, and the votes cannot show whether they are experts or copies. If they are "
            f"copies, keep only one of them"
        )


def _of_rules(problem: Problem, classes: Sequence[str]) -> Iterator[str]:
    silent = float((problem.votes.per_item == 0).float().mean())
    if not problem.sources.mostly_rules or problem.prior is not None:
        return
    if problem.silence_is_a_vote and silent:
        name = classes[int((~problem.named).nonzero()[0])]
        yield (
            f"no rule votes for the class {name!r}, so most of the items on which no rule fired "
            f"({silent:.0%} of all) are taken to belong to a class without a rule; {_GIVE_PRIOR}"
        )
    elif silent >= constants.WARN_SHARE:
        yield (
            f"no rule fired on {silent:.0%} of the items. Their labels rest on the class balance, "
            f"which rules reveal poorly; {_GIVE_PRIOR}"
        )


def _skill(votes: AllVotes, posterior: Column) -> Tensor:
    """How far each source's agreement with the labels is from chance toward perfect."""

    def count(block: Votes, posterior: Tensor) -> tuple[Tensor, Tensor]:
        label = posterior.argmax(1)
        agreed = block.mass * (block.label == label[block.item])
        sizes = torch.bincount(label, minlength=block.n_classes)
        return torch.bincount(block.worker, agreed, block.n_workers), sizes

    n, (agreed, sizes) = votes.by_worker.sum(1).clamp_min(1e-9), votes.total(count, posterior)
    chance = votes.by_worker @ (sizes / votes.n_items)
    return (agreed - chance) / (n - chance).clamp_min(1e-9)
