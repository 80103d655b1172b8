"""What someone who writes rules wants to see next: where each fails, and what none covers."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.blocks import stride
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.evaluate.review import with_votes_and_content
from crowdgain.tasks.evaluate.words import telling_words
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.tables.set_text import shown
from crowdgain.tasks.ingest.votes.blocks import at_hand, locate
from crowdgain.tasks.kinds.learner import Evaluation
from crowdgain.tasks.sources.checks import by_item, with_agreement
from crowdgain.tasks.train import TrainingResult

_MAX_CONTRADICTED = 3  # for each rule
_MAX_RULES = 200
_MAX_UNCOVERED = 30
_MAX_TEXTS = 5000
_MAX_CHARACTERS = 2000  # of one text


@dataclass(frozen=True)
class RuleReview:
    """The tables of items have the columns of `with_votes_and_content` too."""

    contradicted: pd.DataFrame  # `rule`, its `vote`, and the `known` label or a blank
    uncovered: pd.DataFrame  # some of them, with our `label` and its `confidence`
    n_uncovered: int
    words: pd.DataFrame | None  # of `telling_words`; None if no model reads a text
    n_searched: int  # the uncovered items among which those were counted


def review_rules(
    trained: TrainingResult, inputs: Inputs, scored: Evaluation, workers: pd.DataFrame
) -> RuleReview | None:
    """None unless rules are what the job is about. A worker who gives one label is no rule."""
    data = trained.data
    if not (inputs.provenance.functions or data.problem.sources.mostly_rules):
        return None
    is_rule = torch.tensor([*(workers["kind"] == "rule"), False])

    def is_uncovered(block: Any) -> Tensor:
        votes = block.cast
        return votes.where(is_rule[votes.worker]).per_item == 0

    all_votes = data.problem.votes
    n_uncovered = all_votes.total(lambda block: int(is_uncovered(block).sum()))
    rows = all_votes.rows_where(is_uncovered, stride(n_uncovered, _MAX_UNCOVERED))
    some = pd.DataFrame({
        "item": data.ids[rows.numpy()],
        "label": scored.describe(rows)["label"],
        "confidence": scored.confidence[rows].numpy(),
    }).set_axis(rows.numpy())  # fmt: skip
    searched = all_votes.rows_where(is_uncovered, stride(n_uncovered, _MAX_TEXTS))
    flagged_first = workers.sort_values("flag", ascending=False, kind="stable")
    rules = pd.Index(flagged_first.loc[flagged_first["kind"] == "rule", "worker"][:_MAX_RULES])
    return RuleReview(
        contradicted=with_votes_and_content(_contradicted(rules, inputs, data), data, inputs),
        uncovered=with_votes_and_content(some, data, inputs),
        n_uncovered=n_uncovered,
        words=_words(searched, trained, inputs),
        n_searched=len(searched),
    )


def _contradicted(rules: pd.Index, inputs: Inputs, data: EncodedData) -> pd.DataFrame:
    """First where a known label differs, and then where the most other votes do."""
    votes = with_agreement(at_hand(inputs.votes))
    votes = votes[votes["worker"].isin(rules)].astype({"item": "str", "label": "str"})
    known = by_item(inputs.truth, inputs.gold).reindex(votes["item"]).set_axis(votes.index)
    votes = votes.assign(known=known, is_known=known.notna())
    is_wrong = votes["is_known"] & (votes["known"] != votes["label"])
    is_disputed = ~votes["is_known"] & (votes["n_against"] > 0)
    votes = votes[is_wrong | is_disputed]
    clearest_first = votes.sort_values(["is_known", "n_against"], ascending=False, kind="stable")
    some = clearest_first.groupby("worker").head(_MAX_CONTRADICTED)
    table = pd.DataFrame({
        "item": some["item"],
        "rule": some["worker"].astype("str"),
        "vote": some["label"].map(shown),
        "known": some["known"].fillna("").map(shown),
    }).sort_values("rule", key=rules.get_indexer, kind="stable")  # fmt: skip
    return table.set_axis(locate(pd.Index(table["item"]), data.ids))


def _words(rows: Tensor, trained: TrainingResult, inputs: Inputs) -> pd.DataFrame | None:
    plan = inputs.plans.get("items")
    if trained.log_ratio is None or plan is None or not plan.columns["text"] or not len(rows):
        return None
    cells = inputs.items["items"].take(trained.data.ids[rows.numpy()], plan.columns["text"])
    texts = [" ".join(row)[:_MAX_CHARACTERS] for row in cells.astype("str").fillna("").to_numpy()]
    fit, *of_features = trained.fitted.take(rows)
    forecast = fit.forecast(None, *of_features)
    return telling_words(texts, forecast.numpy(), inputs.classes)
