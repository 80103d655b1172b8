"""Columns of probabilities, one `p_<class>` a class."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.tables import Table, cells, names
from crowdgain.tasks.notes import quoted

_TOLERANCE = 0.011  # three thirds written as 0.33
_OPPOSITES = {"1": "0", "0": "1", "yes": "no", "true": "false"}


def forecast_columns(columns: Sequence[str]) -> list[str]:
    by_class = [column for column in columns if column.lower().startswith("p_")]
    single = names.find(columns, ["p", "probability", "prob", "forecast"])
    return by_class or ([single] if single else [])


def soft_votes(
    table: Table, votes: pd.DataFrame, has_labels: bool, context: Context
) -> tuple[pd.DataFrame, list[str]]:
    """A row a class for each forecast, and the classes in the order of their columns.

    `votes` has a row for each of the table's. One with no probabilities keeps its label.
    """
    if context.kind.takes_sets:
        raise table.error("the task multilabel needs each worker's own set of classes")
    if has_labels and len(table.columns) == 1:  # that of the label, as in `read_votes`
        numbers = cells.as_numbers(table.frame.iloc[:, 0], ".")[0]
        table.refuse(~((numbers >= 0) & (numbers <= 1)), "is not from 0 to 1", table.columns[0])
        return votes.assign(probability=numbers), []
    is_given = ~table.frame.apply(cells.is_blank).all(axis=1).to_numpy() | (not has_labels)
    forecasts = _probabilities(table.where(is_given), context.data.classes)
    spread = forecasts.set_axis(votes.index[is_given]).stack().rename_axis([None, "label"])
    spread = spread.reset_index("label", name="probability")
    soft = votes.drop(columns="label").join(spread, how="inner")
    both = pd.concat([soft, votes[~is_given].assign(probability=1.0)]).sort_index(kind="stable")
    return both.assign(label=cells.as_labels(both["label"], table.name)), list(forecasts.columns)


def _probabilities(table: Table, classes: list[str]) -> pd.DataFrame:
    """A distribution a row, with a column a class. Percentages are recognised by their sums.

    A single column is the probability of the class that it names, or of the second of two.
    """
    texts = [column.astype("str") for _, column in table.frame.items()]
    numbers = [cells.as_numbers(each, cells.decimal_mark(each) or ",")[0] for each in texts]
    values = np.column_stack(numbers)
    is_percent = np.any([each.str.contains("%", na=False) for each in texts], axis=0)
    found = [column[2:] if column.lower().startswith("p_") else "" for column in table.columns]
    if len(found) > 1:
        values[is_percent | (np.abs(values.sum(1) - 100) <= 100 * _TOLERANCE)] /= 100
    else:  # nothing shows what a lone 0.5 means, so the whole column is read one way
        values[is_percent | (2 * (values[~is_percent] > 1).sum() >= (~is_percent).sum())] /= 100
        values, named = np.hstack([1 - values, values]), found[0] or [*classes, "1", "1"][1]
        if len(classes) > 2 or (len(classes) == 2 and named not in classes):
            raise table.error(f"one probability cannot cover the classes {quoted(classes)}")
        others = [name for name in classes if name != named]
        found = [others[0] if others else _OPPOSITES.get(named, f"not_{named}"), named]
    is_whole = np.abs(values.sum(1) - 1) <= max(_TOLERANCE, 0.002 * len(found))
    rule = "each is at least 0, and all sum to 1 or 100%"
    cause = f"{quoted(table.columns)} is no distribution: {rule}"
    table.refuse(~((values >= 0).all(1) & is_whole), cause)
    return pd.DataFrame(values / values.sum(1, keepdims=True), columns=found)
