"""Signs that the labels rest on a doubtful reading of the votes, in words for the user."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import rows_of
from crowdgain.models.columns import Column
from crowdgain.models.forecasts import mean_and_spread
from crowdgain.models.kernels import by_class, top
from crowdgain.models.problem import ClassProblem, SetProblem
from crowdgain.models.votes import AllVotes, Votes

_CHECK = "audit a sample of the items"
_GIVE_PRIOR = f"give the class balance as the prior if you know it, or {_CHECK}"
_MIN_COMPARED = 200  # items with two votes; on fewer, real agreement may not show


def of_labels(problem: ClassProblem, label: Column, classes: Sequence[str]) -> Iterator[str]:
    """Votes count as they were cast here, since that is the majority that the user can see."""
    n_compared = int(problem.votes.items_by_count[2:].sum())
    is_of_workers = not problem.sources.is_rule.any()
    if is_of_workers and n_compared >= _MIN_COMPARED and problem.looks_guessed:
        yield (
            f"the sources agree hardly more often than if they guessed, so few of them can know "
            f"the answer, and the votes cannot show who; to find out, {_CHECK}"
        )

    totals = problem.votes.total(_beside_majority, label)
    by_votes, by_labels, n_clear, n_overruled = totals
    few = constants.PRIOR_VOTES
    if n_overruled >= max(few, constants.WARN_OVERRULED * n_clear):
        yield (
            f"the labels overrule {n_overruled / n_clear:.0%} of the clear majorities "
            f"({n_overruled:,} of {n_clear:,} items). That is right only if most of an item's "
            f"votes are often wrong; to find out, {_CHECK}"
        )

    if vanished := _vanished(by_votes, by_labels):
        worst = vanished[0]
        others = f" ({len(vanished):,} classes do)" if len(vanished) > 1 else ""
        yield (
            f"the class {classes[worst]!r} all but vanishes{others}: majority vote gives it "
            f"{by_votes[worst]:,.0f} items, and the labels give it {by_labels[worst]:,.0f}"
        )

    moved = (by_votes - by_labels).abs()
    n_voted = float(by_votes.sum())
    if problem.prior is None and moved.sum() / 2 >= max(few, constants.WARN_SHARE * n_voted):
        worst = int(moved.argmax())
        yield (
            f"the class balance is far from the votes': {classes[worst]!r} has "
            f"{by_labels[worst] / n_voted:.0%} of the labels, against "
            f"{by_votes[worst] / n_voted:.0%} by majority vote; {_GIVE_PRIOR}"
        )


def _beside_majority(votes: Votes, label: Tensor) -> tuple[Tensor, Tensor, int, int]:
    """Each class's size by the votes and by the labels; the clear majorities, and the overruled."""
    counts = by_class(votes.counts())
    most, winner = top(counts)
    is_top = (counts >= most[:, None].clamp_min(1e-9)).float()
    by_votes = (1 / (is_top @ torch.ones(votes.n_classes)).clamp_min(1)) @ is_top
    voted = (votes.per_item > 0).float()
    by_labels = torch.bincount(label, voted, votes.n_classes)
    is_clear = 2 * most > votes.per_item
    is_overruled = is_clear & (label != winner)
    return by_votes, by_labels, int(is_clear.sum()), int(is_overruled.sum())


def _vanished(expected: Tensor, n_labels: Tensor) -> list[int]:
    """The classes that have far fewer labels than expected, the worst first."""
    lost = expected - n_labels
    is_gone = (n_labels < constants.WARN_VANISHED * expected) & (lost >= constants.PRIOR_VOTES)
    return sorted(rows_of(is_gone).tolist(), key=lambda number: -float(lost[number]))


def of_scores(problem: ClassProblem, posterior: Column) -> Iterator[str]:
    assert problem.scale is not None
    scale = problem.scale.double()

    def on_block(block: Votes, posterior: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        is_voted = block.per_item > 0
        mean_vote = (block.counts().double() @ scale / block.per_item)[is_voted]
        score, _ = mean_and_spread(posterior[is_voted], scale)
        centred = mean_vote - scale.mean()
        return (score - mean_vote).square().sum(), centred.sum(), centred.square().sum()

    n_voted = problem.votes.n_voted
    moved, total, squares = problem.votes.total(on_block, posterior)
    apart = (moved / n_voted).sqrt()
    spread = ((squares - total**2 / n_voted).clamp_min(0) / (n_voted - 1)).sqrt()
    if n_voted >= constants.PRIOR_VOTES and apart > constants.WARN_MOVED * spread:
        yield (
            f"the scores are {apart:.2g} from the mean vote on average, which is much on this "
            f"scale. That is right only if the raters are very unequal; to find out, {_CHECK}"
        )


def of_sets(problem: SetProblem, label: Tensor, classes: Sequence[str]) -> Iterator[str]:
    """A class is doubted if it is far commoner or rarer than both the majorities and the ticks."""
    shares = problem.votes.shares()
    by_labels = label[problem.has_votes].sum(0)
    by_majority = (shares > 0.5).sum(0)
    by_ticks = shares.sum(0)
    few = constants.PRIOR_VOTES
    is_rarer = by_labels + few < constants.WARN_VANISHED * by_majority.minimum(by_ticks)
    is_commoner = 2 * constants.WARN_VANISHED * by_labels > by_majority.maximum(by_ticks) + few
    is_odd = is_rarer | is_commoner
    if is_odd.any():
        worst = int(((by_labels - by_majority).abs() * is_odd).argmax())
        yield (
            f"the labels give the class {classes[worst]!r} to {by_labels[worst]:,} items, and "
            f"majority vote to {by_majority[worst]:,}; to find out which is right, audit a sample"
        )


def of_copies(problem: ClassProblem, label: Column) -> Iterator[str]:
    sources = problem.sources
    if sources.correlated_share >= constants.WARN_CORRELATED:
        yield (
            f"the sources make the same mistakes in rival or overlapping groups, as when several "
            f"are alike, or some items mislead most of them. The votes cannot show which group is "
            f"right, and the majority may be wrong too; to find out, {_CHECK}"
        )
    is_copy = sources.is_copy & ~sources.is_rule
    if not (is_copy.any() or sources.n_identical):
        return
    skill = _skill(problem.votes, label)
    n_votes = problem.votes.per_worker
    is_apart = is_copy & (skill < constants.WARN_SKILL)
    is_outvoted = is_copy & (skill < (skill * ~is_copy).max() - constants.WARN_SKILL)
    if n_votes @ is_outvoted.float() > n_votes.sum() / 2:  # the labels follow a minority
        is_apart |= is_outvoted
    n_apart = int(is_apart.sum())
    if n_apart > 1:
        yield (
            f"{n_apart:,} sources agree with each other far more than with the rest, and were "
            f"taken for copies of a poor one. If they are the ones who are right, the labels are "
            f"wrong; to find out, {_CHECK}"
        )
    is_busy = problem.votes.per_worker >= constants.MIN_SHARED_ITEMS
    if sources.n_identical and (skill[is_busy] < 0.5).any():
        yield (
            f"{sources.n_identical:,} sources gave the same votes as one another, while others "
            f"disagree, and the votes cannot show whether they are experts or copies. If they are "
            f"copies, keep only one of them"
        )


def _skill(votes: AllVotes, label: Column) -> Tensor:
    """How far each source's agreement with the labels is from chance toward perfect."""

    def count(block: Votes, label: Tensor) -> tuple[Tensor, Tensor]:
        agreed = block.mass * (block.label == label[block.item])
        sizes = torch.bincount(label, minlength=block.n_classes)
        return torch.bincount(block.worker, agreed, block.n_workers), sizes

    agreed, sizes = votes.total(count, label)
    by_chance = votes.by_worker @ (sizes / votes.n_items)
    return (agreed - by_chance) / (votes.per_worker - by_chance).clamp_min(1e-9)


def of_silence(problem: ClassProblem, classes: Sequence[str]) -> Iterator[str]:
    """The labels of the items on which no rule fired rest on the class balance."""
    if problem.prior is not None:
        return
    silent = problem.votes.n_unvoted / problem.votes.n_items
    if problem.silence_is_a_vote and silent:
        name = classes[int(rows_of(~problem.named)[0])]
        yield (
            f"no rule votes for the class {name!r}, so most of the items on which no rule fired "
            f"({silent:.0%} of all) are taken to belong to a class without a rule; {_GIVE_PRIOR}"
        )
    elif silent >= constants.WARN_SHARE:
        yield (
            f"no rule fired on {silent:.0%} of the items. Their labels rest on the class balance, "
            f"which rules reveal poorly; {_GIVE_PRIOR}"
        )
