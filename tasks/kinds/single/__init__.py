"""One class an item."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Prior
from crowdgain.tasks.ingest.tables.nesting import single_answers
from crowdgain.tasks.ingest.votes.classes import (
    by_number,
    class_balance,
    folded,
    named,
    settle_classes,
    spelled_like,
    without_labels,
)
from crowdgain.tasks.kinds import Kind, Vocabulary
from crowdgain.tasks.kinds.single.hints import hint_at_task
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes, quoted


class Single(Kind):
    task = "single"
    labels_type = Labels
    is_nominal = True
    is_read_in_blocks = True
    settle_classes = staticmethod(settle_classes)
    spelled_like = staticmethod(spelled_like)

    def answers(self, cells: pd.Series, place: Callable[[Any], str]) -> pd.Series:
        return single_answers(cells, place)

    def parse(self, answers: pd.Series, known: Vocabulary, where: str, notes: Notes) -> pd.Series:
        labels = without_labels(answers, known.abstentions)
        if known.own_names:
            return by_number(labels, known.own_names)
        return named(labels, known.numbered)

    def class_balance(
        self, given: Prior, classes: list[str], orders: list[list[str]], notes: Notes
    ) -> list[float]:
        if isinstance(given, dict):
            return class_balance(given, classes)
        order = _order_of_columns(classes, orders)
        shares = dict(zip(order, class_balance(given, order), strict=True))
        notes.say(f"the prior is {quoted(f'{name}={share:.3g}' for name, share in shares.items())}")
        return [shares[name] for name in classes]

    def hint(self, votes: pd.DataFrame, classes: list[str], listed: bool, notes: Notes) -> None:
        if self.is_nominal:
            hint_at_task(votes, classes, listed, notes)

    def measures(self, metrics: Mapping[str, float]) -> dict[str, str]:
        return {"accuracy": "accuracy", "macro_f1": "macro-F1"}


def _order_of_columns(classes: list[str], orders: list[list[str]]) -> Sequence[str]:
    spelling = {folded(name): name for name in classes}
    spelled = {tuple(spelling.get(folded(name), name) for name in order) for order in orders}
    complete = {order for order in spelled if set(order) == set(classes)}
    if len(complete) > 1:
        raise InputError(
            "the files have their p_<class> columns in different orders, so give the prior by "
            "name, as in spam=0.2,ham=0.8"
        )
    return complete.pop() if complete else classes


KIND = Single()
