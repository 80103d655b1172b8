"""The method of the `auto` objective where most votes come from labeling rules.

h_A can read a rule's trigger in the features, so it cannot judge the rules. It helps by learning
what the rules of a class have in common, and for that no one rule may outweigh the others.
"""

from dataclasses import replace
from functools import cached_property, partial

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend, discount
from crowdgain.models.aggregators.rules import Rules
from crowdgain.models.blocks import rows_of
from crowdgain.models.classifiers.calibration import with_balance
from crowdgain.models.classifiers.classifier import Classifier, FeatureFit, Target
from crowdgain.models.columns import SparseColumn
from crowdgain.models.fits.balance import BalanceDoubt
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.posterior import product
from crowdgain.models.training.classes import ClassMethod
from crowdgain.models.votes import Votes


class AutoRules(ClassMethod[Blend]):
    voters: Rules
    auto_objective = "lsr"

    @cached_property
    def from_votes(self) -> Blend:
        return Blend([self._once("start/rules", self.voters.anchored)])

    def target(self, h_b: Blend) -> Target:
        target = super().target(h_b)
        return replace(target, max_logit_scale=constants.RULE_LOGIT_SCALE, weights=self._worth)

    def fine_tuning_target(self, h_b: Blend, h_a: FeatureFit) -> Target:
        """An encoder would soon learn the triggers, and repeat the rules' mistakes. So it learns
        the surer items of each class, as the rules and the plain h_A label them together."""
        if not h_a.forecaster.trusted:
            return self.target(h_b)
        log_ratio = constants.TEACHING_LOGIT_SCALE * h_a.log_ratio
        posterior = self.problem.votes.joined(partial(product, h_b), log_ratio)
        confidence, label = posterior.max(1)
        sizes = torch.bincount(label[h_a.present], minlength=posterior.shape[1])
        balance = self.problem.evened(sizes / sizes.sum())
        weights = torch.zeros(len(label))
        for each in rows_of(sizes):
            is_member = (label == each) & h_a.present
            is_sure = is_member & (confidence >= confidence[is_member].median())
            weights[is_sure] = balance[each] / is_sure.sum()
        weights /= weights[weights > 0].mean()
        labelled = replace(self.problem, gold=SparseColumn.of(label))
        problem = labelled.with_sources(self.problem.sources)
        return replace(self.target(h_b), problem=problem, weights=weights)

    def fine_tune(self, classifier: Classifier, h_b: Blend, plain: FeatureFit) -> FeatureFit:
        """The encoder learns from the plain h_A's labels, in a more even balance. Nothing that it
        sees supports a class balance outside those two, so it is shifted back if it strays."""
        tuned = super().fine_tune(classifier, h_b, plain)
        if not plain.forecaster.trusted:
            return tuned
        of_plain = plain.forecaster.average
        ends = torch.stack([of_plain, self.problem.evened(of_plain)])
        balance = tuned.forecaster.average.clamp(ends.amin(0), ends.amax(0))
        return with_balance(tuned, balance / balance.sum(), self.target(h_b))

    def average_forecasts(self, tuned: FeatureFit, plain: FeatureFit) -> FeatureFit:
        """Give both the logit scale with which the plain h_A taught the encoder, and average them.

        Held-out rules cannot calibrate the encoder.
        """
        tuned_size, plain_size = (each.log_ratio.std(1).mean() for each in (tuned, plain))
        mean = (tuned.log_ratio * plain_size / tuned_size + plain.log_ratio) / 2
        return tuned._replace(log_ratio=constants.TEACHING_LOGIT_SCALE * mean)

    def fit_h_b(self, stage: str, h_a: FeatureFit) -> Blend:
        return self.from_votes

    def feature_overlap(self, h_b: Blend) -> float:
        return 0.0  # its logit scale is limited instead

    def choices(self, h_b: Blend, h_a: FeatureFit | None) -> dict[str, str]:
        return {"objective": "lsr, with each rule assumed to be right fairly often"}

    def finish(self, h_b: Blend, h_a: FeatureFit | None) -> ClassFit:
        """Silence counts too, so all items have as many votes, and are tempered alike."""
        (rules,) = h_b.members
        worth = discount(self.problem.votes_an_item(rules.share), constants.OVERLAP)
        tempered = replace(rules, share=rules.share * worth, silence=rules.silence * worth)
        repeated = 1 - float(discount(torch.tensor(2), constants.OVERLAP))  # of two votes
        fit = replace(super().finish(Blend([tempered]), h_a), hedge=repeated)
        if self.problem.prior is not None:
            return fit
        doubt = BalanceDoubt.of(fit, self.problem, h_a and h_a.log_ratio)
        if doubt is None:
            return fit
        said = (
            "the rules cannot show it, so a label that depends on it follows the votes and has "
            "next to no confidence; --prior or an audit would settle it"
        )
        return replace(fit, balance_doubt=doubt).with_choice("class balance", said)

    @cached_property
    def _worth(self) -> Tensor:
        """The votes of one rule repeat each other, so each counts for less the more it fires. That
        shifts weight among the rules of a class, and each class keeps its share of the whole."""
        votes = self.problem.votes
        sources = self.problem.sources
        overlap = constants.RULE_OVERLAP * sources.is_rule[:, None]
        of_vote = sources.share[:, None] * discount(votes.by_worker, overlap)

        def worth_and_shares(block: Votes) -> tuple[Tensor, Tensor]:
            return block.add_up(of_vote).sum(1), block.shares() * (block.per_item > 0)[:, None]

        worth, shares = votes.joined(worth_and_shares)
        is_voted = votes.per_item > 0
        usual = worth[is_voted].mean()
        by_class = (usual * shares.sum(0) / (worth @ shares)).nan_to_num(0)
        return torch.where(is_voted, worth * (shares @ by_class), usual)
