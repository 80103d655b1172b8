"""Say how good the fine-tuned classifier is, on items that it did not learn from."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import rows_of
from crowdgain.models.fits.fit import Fit
from crowdgain.models.fits.labelling import Labelling
from crowdgain.models.forecasts import f1_by_class
from crowdgain.models.gold.estimates import SampleEstimator
from crowdgain.models.training.take_away import TakeAway
from crowdgain.tasks.notes import quoted

_MIN_LABELS = 10  # of a class, to tell that the classifier loses it


def check_classifier(classifier: TakeAway, labelled: Labelling, classes: Sequence[str]) -> Fit:
    """The fit, with the findings among its metrics, choices and warnings."""
    fit = labelled.fit
    if not len(classifier.tested):
        return fit.with_choice("classifier", "there are too few items to test the classifier")
    answers = fit.members(fit.likeliest(classifier.forecast))
    labels = fit.members(labelled.label[classifier.tested])
    agreement = float((answers == labels).all(1).float().mean())
    metrics = {"classifier_agreement": agreement}
    said = (
        f"the classifier gives our label to {agreement:.0%} of {len(labels):,} items that it did "
        f"not learn from, and only an audit or the truth can show how often it is right"
    )
    sample = labelled.sample
    if sample and labelled.audit and (is_read := torch.isin(sample.items, classifier.tested)).any():
        sample = sample.where(is_read)
        given = answers[torch.searchsorted(classifier.tested, sample.items)]
        truth = sample.truth > 0
        estimator = SampleEstimator(sample.weights, labelled.audit.n_covered, sample.skipped)
        accuracy = estimator.accuracy((given == truth).all(1))
        counts = (sample.weights @ each.float() for each in (given & truth, given, truth))
        macro_f1 = float(f1_by_class(*counts).nanmean())
        metrics |= accuracy.as_metrics("audited_classifier_accuracy")
        metrics["audited_classifier_macro_f1"] = macro_f1
        said = (
            f"on the {len(truth):,} audited items, which it did not learn from, the classifier's "
            f"accuracy is {accuracy} and its macro-F1 is {macro_f1:.2f}"
        )
    fit = replace(fit, metrics=fit.metrics | metrics).with_choice("classifier", said)
    return fit.with_warnings(*_lost_classes(answers.sum(0), labels.sum(0), classes))


def _lost_classes(n_answers: Tensor, n_labels: Tensor, classes: Sequence[str]) -> list[str]:
    is_short = n_answers < constants.MIN_SHARE_KEPT * n_labels
    lost = rows_of(is_short & (n_labels >= _MIN_LABELS))
    if not len(lost):
        return []
    return [
        f"the classifier seldom answers {quoted(classes[each] for each in lost)}: for "
        f"{int(n_answers[lost].sum()):,} of the items that test it, where the labels have "
        f"{int(n_labels[lost].sum()):,}"
    ]
