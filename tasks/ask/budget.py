"""Spend a budget of second opinions where they matter, once the first model has been asked.

A plan is a mask with a row an item and a column a model, the first model first.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from crowdgain.tasks.config import DataSettings, ModelOptions
from crowdgain.tasks.config.environment import scratch
from crowdgain.tasks.expert.sheets.next_round import most_in_need
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.notes import Notes

# This share of the budget puts random items to every model. Seen on doubtful items alone, the later
# models would seem worse than they are.
SAMPLE_SHARE = 0.1
# Of the rest, by round. The later ones mostly break the ties that the earlier ones made.
_ROUND_SHARES = (0.4, 0.25, 0.17, 0.11, 0.07)


def growing_plans(
    plan: pd.DataFrame, new: pd.Index, n_more: int, by_need: Callable[[], pd.Index]
) -> Iterator[pd.DataFrame]:
    """The plan after each round. Ask for one plan's votes before taking the next.

    Args:
        plan: It has the first model on every item.
        new: The items on which to spend, in a random order.
        n_more: How many more votes to plan.
        by_need: Gives all the items, those that most need a vote first, by the votes so far.
    """
    plan = plan.copy()
    n_wanted = plan.sum(axis=None) + n_more
    n_affordable = n_more // max(1, plan.shape[1] - 1)
    plan.loc[new[: math.ceil(SAMPLE_SHARE * n_affordable)]] = True
    yield plan
    for number, share in enumerate(_ROUND_SHARES):
        n_now = math.ceil((n_wanted - plan.sum(axis=None)) * share / sum(_ROUND_SHARES[number:]))
        is_open = plan.index.isin(new) & ~plan.all(axis=1)
        if n_now <= 0 or not is_open.any():
            return
        order = by_need()
        chosen = order[order.isin(plan.index[is_open])][:n_now]
        plan.loc[chosen] |= plan.loc[chosen].shift(axis=1, fill_value=True)  # the next model
        yield plan


def order_by_need(data: DataSettings, options: ModelOptions) -> pd.Index:
    """The ids of all the items as `crowdgain next` would list them, after a quick fit."""
    from crowdgain.tasks.encode import encode
    from crowdgain.tasks.train import train
    from crowdgain.tasks.train.settings import settings_of

    options = options.model_copy(update={"fine_tune": False, "scoring_rule": None})
    # If audited items got fewer votes than the others, they would no longer speak for them.
    inputs = replace(ingest(data), gold=None, audit=[])
    with TemporaryDirectory(dir=scratch()) as folder:
        trained = train(encode(inputs, options, Path(folder)), settings_of(options, "auto", 0))
    labels = trained.labels().in_memory()
    return most_in_need([labels], len(labels), labels.ids[:0], Notes())
