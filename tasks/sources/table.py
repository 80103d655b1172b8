"""The table of rules that `crowdgain inspect` prints. Its figures are those of workers.csv."""

from typing import Any

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.tables.set_text import membership, sets_in_words
from crowdgain.tasks.ingest.votes.blocks import VoteBlocks
from crowdgain.tasks.notes.display import Lines
from crowdgain.tasks.sources.checks import (
    POOR,
    UNCHECKED,
    check_sources,
    gold_caveats,
    with_agreement,
)

_MAX_ROWS = 200
_MAX_LABEL_CHARACTERS = 24


def source_lines(inputs: Inputs) -> Lines:
    """For labeling functions, and for any sources that gold or truth can check."""
    if not inputs.provenance.functions and inputs.gold is None and inputs.truth is None:
        return []
    heading = "Rules" if inputs.provenance.functions else "Sources"
    if isinstance(inputs.votes, VoteBlocks):
        return [(heading, "these are too many votes to check here; a run writes workers.csv")]
    votes = with_agreement(inputs.votes)
    table = _coverage(votes, len(inputs.ids), inputs.classes).join(check_sources(inputs))
    is_poor = table["finding"] == POOR
    table = table.iloc[np.lexsort((-table["n_votes"], ~is_poor))]
    rows = _as_rows(table[:_MAX_ROWS])
    if len(table) > _MAX_ROWS:
        rows.append(f"and {len(table) - _MAX_ROWS:,} more, which a run writes to workers.csv")
    if n_uncovered := len(inputs.ids) - votes["item"].nunique():
        share = n_uncovered / len(inputs.ids)
        rows.append(f"none of them covers {n_uncovered:,} items ({share:.0%})")
    if n_unchecked := int((table["finding"] == UNCHECKED).sum()):
        rows.append(
            f"nothing here shows the accuracy of {n_unchecked:,} of them. Label 100 random items, "
            f"and give those as --gold"
        )
    rows += gold_caveats(inputs)
    return [(heading, row) for row in rows]


def _coverage(votes: pd.DataFrame, n_items: int, classes: list[str]) -> pd.DataFrame:
    by_vote = pd.DataFrame({
        "coverage": True,
        "overlap": votes["n_beside"] > 0,
        "conflict": votes["n_against"] > 0,
    })  # fmt: skip
    counts = by_vote.groupby(votes["worker"].astype("str")).sum()
    labels = votes["label"].cat
    names_class = membership(labels.categories, classes)[labels.codes, :-1]
    gives_class = pd.DataFrame(names_class).groupby(votes["worker"].astype("str").array).any()
    return (counts / n_items).assign(
        n_votes=counts["coverage"], labels=sets_in_words(gives_class.to_numpy(), pd.Index(classes))
    )


def _as_rows(table: pd.DataFrame) -> list[str]:
    is_long = table["labels"].str.len() > _MAX_LABEL_CHARACTERS
    cut = table["labels"].str[: _MAX_LABEL_CHARACTERS - 3] + "..."
    columns = {"source": table.index, "labels": table["labels"].mask(is_long, cut)}
    columns |= {name: table[name].map(_percent) for name in ("coverage", "overlap", "conflict")}
    if table["n_checked"].any():
        columns["checked"] = table["n_checked"].map("{:,}".format)
        columns["accuracy"] = [_with_interval(row) for row in table.itertuples()]
        columns["chance"] = table["chance"].map(_percent)
    columns["finding"] = table["finding"]
    aligned = []
    for name, cells in columns.items():
        texts = [name, *cells]
        align = str.ljust if name in ("source", "labels", "finding") else str.rjust
        aligned.append([align(text, max(map(len, texts))) for text in texts])
    return ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]


def _percent(share: float) -> str:
    if np.isnan(share):
        return ""
    return f"{share:.1%}" if 0 < share < 0.01 else f"{share:.0%}"


def _with_interval(row: Any) -> str:
    if not row.n_checked:
        return ""
    ends = f"{row.checked_accuracy_low:.0%} to {row.checked_accuracy_high:.0%}"
    return f"{row.checked_accuracy:.0%} ({ends})"
