"""An adjudicator settles what the workers left open. Those rulings are gold, and no votes."""

import re
import shlex
from typing import NamedTuple

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest.blocks import VoteBlocks, votes_beside, voting_workers
from crowdgain.tasks.ingest.gold.unnamed_adjudicator import ask_if_unsure
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import as_labels
from crowdgain.tasks.ingest.tables.column import Column
from crowdgain.tasks.ingest.views import BothViews
from crowdgain.tasks.ingest.votes.sets import all_members
from crowdgain.tasks.kinds import Vocabulary, kind_of
from crowdgain.tasks.notes import Notes, quoted

_ADJUDICATOR = re.compile(r"(^|_)(adjudicat(or|ed|ion)|arbitrat(or|ed|ion)|arbiter|ruling)(_|\d|$)")
_LEAST_FLAGS = 10


class Rulings(NamedTuple):
    labels: pd.Series  # by item
    workers: list[str]  # who gave them as votes
    columns: list[str]  # that have them and were not read as votes


def find_rulings(views: BothViews, data: DataSettings) -> Rulings | None:
    """Those of the sources that the user names, or whose name says so."""
    given = data.read.adjudicators
    if given == ["none"]:
        return None
    taken = {*data.columns.ignore, *data.columns.features, data.columns.truth}

    def is_adjudicator(name: str) -> bool:
        if given:
            return name in given
        return name not in taken and bool(_ADJUDICATOR.search(names.plain(name)))

    everyone = voting_workers(views.votes)
    workers = list(filter(is_adjudicator, everyone))
    if len(workers) == len(everyone):  # there is nobody to overrule
        workers = []
    frames = []
    if workers:
        beside = votes_beside(views.votes, "worker", workers)
        frames.append(beside.loc[beside["worker"].isin(workers), ["item", "label"]].astype("str"))
    of_columns = _in_columns(
        views, data, [name for name in _other_columns(views) if is_adjudicator(name)]
    )
    frames += [rows for _, rows in of_columns]
    columns = list(dict.fromkeys(name for name, _ in of_columns))
    if unknown := [name for name in given if name not in (*workers, *columns)]:
        raise InputError(f"--adjudicators names {quoted(unknown)}, who gave no labels in the votes")
    if not frames:
        if kind_of(data).is_nominal:  # a good rating or set is often unlike all the others
            ask_if_unsure(views.votes, {*views.functions, *views.sheet_workers})
        return None
    rows = pd.concat(frames).drop_duplicates()
    if len(twice := rows["item"][rows["item"].duplicated()]):
        raise InputError(
            f"the rulings of {quoted([*workers, *columns])} differ on {quoted(twice, 3)}; "
            f"correct that, name one with --adjudicators, or pass --adjudicators none"
        )
    return Rulings(rows["label"].set_axis(pd.Index(rows["item"], name=None)), workers, columns)


def _other_columns(views: BothViews) -> list[str]:
    return list(dict.fromkeys(name for each in views.found for name in each.rest.columns))


def _in_columns(
    views: BothViews, data: DataSettings, columns: list[str]
) -> list[tuple[str, pd.DataFrame]]:
    """The `item` and `label` of the filled cells of those that hold classes."""
    kind = kind_of(data)
    known = Vocabulary(views.classes, data.read.abstain or [], data.classes)
    rulings = []
    for found in views.found:
        table = found.rest
        for name in (name for name in columns if name in table.columns):
            cells = table.frame[name]
            if Column(cells).is_text:
                continue
            answers = as_labels(kind.answers(cells, table.place), table.name)
            labels = kind.spelled_like(
                kind.parse(answers, known, table.name, Notes()), views.classes
            )
            rows = pd.DataFrame({"item": found.ids.array, "label": labels.array}).dropna()
            named = all_members(rows["label"].astype("str").astype("category"))
            if not set(named) & set(views.classes):  # such as the adjudicator's name, or yes and no
                continue
            if isinstance(views.votes, VoteBlocks):
                raise InputError(
                    f"{table.name}: the column {name!r} has rulings. A large job takes them "
                    f"only from --gold; give them there, and pass --adjudicators none"
                )
            if not data.read.adjudicators:
                _ask_if_flags(name, rows.astype("str"), views.votes)
            rulings.append((name, rows.astype("str")))
    return rulings


def _ask_if_flags(column: str, rows: pd.DataFrame, votes: pd.DataFrame) -> None:
    """Where the classes are yes and no, a column `adjudicated` may only say which items were."""
    ruled = rows.drop_duplicates("item").set_index("item")["label"]
    answers = votes.astype({"item": "str"}).groupby("item")["label"].agg(["nunique", "first"])
    unanimous = answers.loc[answers["nunique"] == 1, "first"].astype("str")
    of_unanimous = ruled[ruled.index.isin(unanimous.index)]
    is_one_value = len(ruled) >= _LEAST_FLAGS and ruled.nunique() == 1
    ignores_votes = len(of_unanimous) >= max(_LEAST_FLAGS, len(unanimous) / 2) and (
        of_unanimous.nunique() < min(2, unanimous.nunique())
    )
    if is_one_value or ignores_votes:
        raise InputError(
            f"the column {column!r} may have rulings, or only say which items got one. If it has "
            f"rulings, pass --adjudicators {shlex.quote(column)}; if not, --adjudicators none"
        )
