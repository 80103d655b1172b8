"""One sitting at the review page: which item is next, and what becomes of an answer."""

import json
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from crowdgain.models.errors import InputError
from crowdgain.tasks.evaluate.review import votes_in_words
from crowdgain.tasks.expert.page.answers import AnswerSheet
from crowdgain.tasks.expert.page.display import Display
from crowdgain.tasks.expert.page.learning import ROUND, Corrector, Lesson
from crowdgain.tasks.expert.page.refit import Refit
from crowdgain.tasks.expert.returned import AUDIT_ID, AUDIT_KEY, NOTE, unmarked
from crowdgain.tasks.expert.returned.pools import Pools
from crowdgain.tasks.expert.returned.rounds import skipped_ids
from crowdgain.tasks.expert.sheets.audit import Pool, audit_sheet
from crowdgain.tasks.expert.sheets.folder import FinishedRun
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.tables.cells import without_guard
from crowdgain.tasks.ingest.tables.set_text import members_of
from crowdgain.tasks.ingest.votes.classes import no_answers
from crowdgain.tasks.notes import Notes

_CANNOT_TELL = ("cannot tell", "?", "skipped", "???")  # the first that is no class


class Stale(InputError):
    """The page that asked was showing an item that is no longer the one in question."""


class Session:
    """Any thread may call it. A row goes by its key, so no answer can land on another item."""

    def __init__(self, run: FinishedRun, out: Path, notes: Notes) -> None:
        self.run = run
        first, *others = run.ids()
        ids = first.append(others)
        context = Context(run.data, notes)
        refit = Refit.load(run.folder, ids)
        self.display = Display.of(run.content(notes))
        self._pools = Pools(ids)
        self._sheet = AnswerSheet.open(out, ids, self.display.content, context)
        self._corrector = Corrector(refit, self._sheet, self._pools, self.display.content, context)
        self._lesson = self._corrector.learn(self._sheet)
        self._lock = threading.Lock()
        self._background = ThreadPoolExecutor(1)
        self._learning: Future[None] = self._background.submit(lambda: None)
        self._draw_if_due()

    @property
    def n_filled(self) -> int:
        return len(self._sheet.filled)

    def state(self) -> dict[str, Any]:
        """It has our label and the votes only for the last item that was answered."""
        with self._lock:
            sheet = self._sheet
            if is_learned := self._learning.done():
                self._learning.result()  # so that a fault cannot pass for figures that stand still
        return {
            "item": self._asked(sheet, sheet.waiting[0]) if len(sheet.waiting) else None,
            "last": self._answered(sheet, sheet.filled[-1]) if len(sheet.filled) else None,
            "n_filled": len(sheet.filled),
            "is_learning": not is_learned,
            **self._lesson.figures,
        }

    def answer(self, key: str, chosen: list[int] | None, note: str) -> None:
        """`chosen` has the numbers of the classes, and is None if the expert cannot tell."""
        label = self._as_label(chosen)
        with self._lock:
            row = self._row_of(key, self._sheet.waiting[:1])
            self._sheet = self._sheet.with_answer(row, label, note.strip() or None)
            self._draw_if_due()
            self._learn_later()

    def undo(self, key: str) -> None:
        with self._lock:
            row = self._row_of(key, self._sheet.filled[-1:])
            self._sheet = self._sheet.with_answer(row, None, self._sheet.frame.at[row, NOTE])
            self._learn_later()

    def image(self, key: str, number: int) -> bytes:
        """Of an item that was drawn. Raises OSError or LookupError if there is none."""
        ids = self._sheet.frame.set_index(AUDIT_KEY)[AUDIT_ID]
        return self.display.image(unmarked(ids[key]), number)

    def close(self) -> Lesson:
        """Once the last answer is learned from."""
        self._background.shutdown()
        return self._lesson

    def _row_of(self, key: str, rows: pd.Index) -> int:
        if list(self._sheet.frame[AUDIT_KEY][rows]) != [key]:
            raise Stale("Another tab was ahead of this one, so that changed nothing.")
        return int(rows[0])

    def _as_label(self, chosen: list[int] | None) -> str:
        classes = self.run.classes
        if chosen is None:
            return next(word for word in _CANNOT_TELL if word in no_answers(classes))
        names = [name for number, name in enumerate(classes) if number in chosen]
        if len(names) != len(chosen) or not (self.run.kind.takes_sets or len(names) == 1):
            raise InputError("that answer is not one of the classes")
        return json.dumps(names, ensure_ascii=False) if self.run.kind.takes_sets else names[0]

    def _learn_later(self) -> None:
        def learn() -> None:
            self._lesson = self._corrector.learn(self._sheet)

        self._learning.cancel()  # if it has not begun, since this one will read its answer too
        self._learning = self._background.submit(learn)

    def _draw_if_due(self) -> None:
        """From the labels as they were last learned, which may be an answer or two behind."""
        if len(self._sheet.waiting):
            return
        refit = self._corrector.refit
        rows = self._corrector.rows_of(self._sheet)
        gold = refit.gold.index.union(rows.dropna(subset="label")["item"])
        asked = pd.Index([*skipped_ids(refit.rounds), *rows["item"]], dtype="str")
        skipped = asked.difference(gold)
        n_left = len(refit.ids) - int(refit.ids.isin(gold.append(skipped)).sum())
        if not n_left:
            return
        labelled = self._lesson.labelled
        n_votes = refit.problem.votes.per_item
        labels = refit.schema.labels(refit.ids, labelled.posterior, labelled.label, n_votes)
        pool = Pool(lambda: [labels], self._pools.hashes, gold, skipped)
        seed = self.run.manifest["seed"]
        drawn = audit_sheet(pool, min(ROUND, n_left), seed, self.display.content, Notes())
        self._sheet = self._sheet.with_round(drawn)

    def _asked(self, sheet: AnswerSheet, row: int) -> dict[str, Any]:
        cells = sheet.frame.loc[row].fillna("")
        fields = self.display.fields(unmarked(cells[AUDIT_ID]))
        return {"key": cells[AUDIT_KEY], "fields": fields, "note": without_guard(cells[NOTE])}

    def _answered(self, sheet: AnswerSheet, row: int) -> dict[str, Any]:
        """Our label is the one from before any of these answers."""
        refit, before = self._corrector.refit, self._corrector.at_first
        item, answer = self._corrector.rows_of(sheet.only(row)).loc[row, ["item", "label"]]
        number = torch.tensor([refit.ids.get_loc(item)])
        posterior, label = before.posterior[number], before.label[number]
        is_ours = before.fit.members(label)[0].numpy()
        return {
            "key": sheet.frame.at[row, AUDIT_KEY],
            "yours": None if pd.isna(answer) else members_of(answer),
            "ours": pd.Index(refit.schema.classes)[is_ours].tolist(),
            "confidence": float(before.fit.confidence(posterior, label)),
            "votes": votes_in_words(refit.problem.votes.take(number), refit.schema)[0].as_py(),
        }
