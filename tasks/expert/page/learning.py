"""What an expert's answers have taught so far."""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

import pandas as pd

from crowdgain.models.fits.labelling import Labelling
from crowdgain.tasks.expert.page.answers import AnswerSheet
from crowdgain.tasks.expert.page.refit import Refit
from crowdgain.tasks.expert.returned import AUDIT_ID
from crowdgain.tasks.expert.returned.gold import read_sheet
from crowdgain.tasks.expert.returned.pools import Pools
from crowdgain.tasks.expert.returned.rounds import rounds_of
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.context import Context

ROUND = 10  # items that are drawn together


class Lesson(NamedTuple):
    labelled: Labelling
    figures: dict[str, Any]  # for the page


class Corrector:
    """It reads the sheet just as a run does, so the page shows the figures that the run will."""

    def __init__(
        self, refit: Refit, sheet: AnswerSheet, pools: Pools, content: Content, context: Context
    ) -> None:
        self._pools = pools
        self._content = replace(content, items=None, votes_on=None)  # opening it compared those
        self._context = context
        rows = self.rows_of(sheet)
        self.refit = refit.without(pd.Index(rows["item"]), set(rows["draw_name"]) - {""})
        self.at_first = self._label(rows[:0], context.quiet())
        self._earlier = rows[:0], self.at_first  # some answers ago

    def rows_of(self, sheet: AnswerSheet) -> pd.DataFrame:
        """As `read_sheet` gives them."""
        quiet = self._context.quiet()
        return read_sheet(sheet.table(), AUDIT_ID, self._pools.ids, self._content, quiet)

    def learn(self, sheet: AnswerSheet) -> Lesson:
        rows = self.rows_of(sheet)
        context = self._context.quiet()
        labelled = self._label(rows, context)

        # The last answers are those of the last whole round, and of any that has begun.
        n_earlier = max(0, len(sheet.filled) // ROUND - 1) * ROUND
        earlier = rows.loc[sheet.filled[:n_earlier]]
        if not earlier["label"].equals(self._earlier[0]["label"]):
            self._earlier = earlier, self._label(earlier, context.quiet())
        answered = self.refit.ids.get_indexer(rows.dropna(subset="label")["item"])

        def count_changed(before: Any) -> int:
            differs = (before.label != labelled.label).reshape(len(before.label), -1).any(1)
            differs[answered] = False
            return int(differs.sum())

        audit = labelled.audit
        figures = {
            "accuracy": audit and asdict(audit.accuracy),
            "n_others": audit and audit.n_covered,
            "n_changed": count_changed(self.at_first),
            "n_recent": len(sheet.filled) - n_earlier,
            "n_changed_recently": count_changed(self._earlier[1]),
            "warnings": context.notes.warnings if len(sheet.filled) >= ROUND else [],
        }
        return Lesson(labelled, figures)

    def _label(self, rows: pd.DataFrame, context: Context) -> Labelling:
        answers = rows.dropna(subset="label").groupby("item")["label"].last()
        gold = self.refit.gold.index.union(answers.index)
        rounds = rounds_of(rows.dropna(subset="position"), gold, self._pools, context.notes)
        return self.refit.label(answers, rounds)
