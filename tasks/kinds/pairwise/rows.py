"""A table of comparisons as plain rows, each in its item's own order."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.ingest.tables import Table, cells, fields, ids, names
from crowdgain.tasks.ingest.tables.nesting import parsed
from crowdgain.tasks.kinds.pairwise.columns import PairColumns
from crowdgain.tasks.kinds.pairwise.ids import CLASSES, SIDES, comparisons, either
from crowdgain.tasks.notes import quoted

_TIES = ("tie", "draw", "equal", "same", "both", "neither")  # as the first word of an answer
_GROUPINGS = ["category", "language", "topic", "domain"]  # kept for --by
_MIN_SORTED = 12  # votes; fewer may all be for one side by chance
_NO_ANSWER, _UNKNOWN = -1, -2


class PairRows:
    def __init__(self, table: Table, columns: PairColumns) -> None:
        self.table, self.columns = table, columns
        self.asked, self.answers = _texts(table, columns)
        if columns.are_texts:
            both = [cells.as_text(answer, table.name) for answer in self.answers]
        else:
            both = [cells.as_text(self._cells(c), table.name) for c in columns.contestants]
        for column, named in zip(columns.contestants, both, strict=True):
            table.refuse(named.isna(), f"the contestant in column {column!r} is blank")
        both = [cells.renamed(named, cells.without_guard) for named in both]
        everyone = both[0].cat.categories.union(both[1].cat.categories)
        self.first, self.second = (named.cat.set_categories(everyone) for named in both)
        prompt = ids.ids_in(table, columns.prompt) if columns.prompt else self.asked
        self.prompt = cells.renamed(prompt.fillna("").astype("category"), cells.without_guard)
        self.ids, self.item, self.is_swapped = comparisons(self.prompt, self.first, self.second)
        self.is_pair = (self.first != self.second).to_numpy()

    def _cells(self, field: str) -> pd.Series:
        return fields.cells_for(self.table, [field]).iloc[:, 0]

    def contents(self) -> pd.DataFrame:
        """By id: the names, and whatever the table has of the prompt and the answers."""
        frame = pd.DataFrame({"prompt": self.asked.mask(self.asked == "")})
        frame = frame.assign(**either(self.is_swapped, self.first, self.second))
        if self.answers:
            of_sides = either(self.is_swapped, *self.answers)
            frame = frame.assign(**{f"{side}_text": of_sides[side] for side in SIDES})
            self._refuse_other_answers(frame)
        for name in _GROUPINGS:
            if (column := self.table.find(name)) is not None:
                frame[name] = column
        is_first = ~pd.Index(self.item).duplicated() & self.is_pair
        return frame[is_first].set_axis(self.ids[self.item[is_first]])

    def _refuse_other_answers(self, frame: pd.DataFrame) -> None:
        answers = frame.filter(like="_text").apply(lambda texts: texts.str.split().str.join(" "))
        first = answers.groupby(self.item).transform("first")
        as_texts = ",".join([*self.columns.prompt, *self.columns.answers])
        self.table.refuse(
            ((answers != first) & answers.notna()).any(axis=1) & self.is_pair,
            f"an earlier row has the same prompt and contestants, but other answers. Name what "
            f"tells them apart with --item-column, before the two contestants; or compare the "
            f"answers themselves, with --item-column {as_texts}",
        )

    def look_alikes(self) -> list[str]:
        """The names that differ from another only in case, spacing or a last full stop."""
        everyone = self.first.cat.categories
        plain = everyone.str.normalize("NFKC").str.lower().str.replace(r"\s|\.$", "", regex=True)
        return [] if self.columns.are_texts else list(everyone[plain.duplicated(keep=False)])

    def labels(self, abstentions: list[str]) -> pd.Series:
        """`left`, `right` or `tie`; missing where there is no answer."""
        said = self.sides(abstentions)
        self.table.refuse(
            said == _UNKNOWN,
            f"is neither of the row's contestants, nor a side such as "
            f"{quoted(self.columns.contestants)}, nor `tie`; correct it, or give it to --abstain",
            self.columns.winner[0] if self.columns.winner[0] in self.table.frame else None,
        )
        said = np.where(self.is_swapped & (said >= 0) & (said < len(SIDES)), 1 - said, said)
        return pd.Series(pd.Categorical.from_codes(said, CLASSES), self.table.frame.index)

    def sides(self, abstentions: list[str]) -> NDArray[np.int64]:
        """The number of each row's class, in the table's own order."""
        winner, everyone = self.columns.winner, self.first.cat.categories
        if winner[1:]:
            said = cells.ticked_classes(self.table.frame[list(winner)], CLASSES[: len(winner)])
            side = pd.Index(CLASSES).get_indexer(said.astype("str"))
            return np.select([said.isna(), side < 0], [_NO_ANSWER, _UNKNOWN], side)
        said = cells.renamed(
            cells.as_text(self._cells(winner[0]), self.table.name), cells.without_guard
        )
        said = cells.renamed(
            said, lambda text: text if text in everyone else cells.whole_number(text)
        )
        silent = set(map(str.casefold, abstentions))
        words = [
            _NO_ANSWER if text.casefold() in silent else self._side_in(text)
            for text in said.cat.categories
        ]
        by_word = np.array([*words, _NO_ANSWER])[said.cat.codes.to_numpy()]
        named = cells.positions(said, everyone)
        is_own = [named == side.cat.codes.to_numpy() for side in (self.first, self.second)]
        by_name = np.select([*is_own, named >= 0], [0, 1, _UNKNOWN], by_word)
        # Contestants may be called A and B. Those words are then sides only if they must be.
        are_sides = (by_name == _UNKNOWN).any() and not (by_word == _UNKNOWN).any()
        return by_word if are_sides else by_name

    def _side_in(self, text: str) -> int:
        word = names.plain(text[:100])
        found = [word in own for own in self.columns.side_words] + [word.split("_")[0] in _TIES]
        return found.index(True) if any(found) else _UNKNOWN

    def is_sorted_by_winner(self, labels: pd.Series) -> bool:
        """As `chosen` and `rejected` are. A judge that saw both orders may really never differ."""
        is_decided = labels.isin(SIDES).to_numpy()
        is_first = ((labels == SIDES[0]).to_numpy() ^ self.is_swapped)[is_decided]
        if len(is_first) < _MIN_SORTED or is_first.any() != is_first.all():
            return False
        return bool(np.bincount(self.item, 2 * self.is_swapped - 1).any())

    @property
    def is_of_winners(self) -> bool:
        """Whether its labels plainly say who won."""
        said = self.sides(list(cells.MISSING_WORDS))
        return bool((said != _UNKNOWN).all() and np.isin(said, [0, 1]).any())


def _texts(table: Table, columns: PairColumns) -> tuple[pd.Series, list[pd.Series]]:
    """What each row asked, and its two answers, if it has those."""
    frame = table.frame
    asked = pd.Series("", frame.index, "str")
    turns = table.find("turn")
    n_turns = pd.to_numeric(turns, errors="coerce") if turns is not None else [np.nan] * len(frame)
    answers = []
    for column in columns.answers:
        both = list(map(_question_and_answer, frame[column], n_turns))
        asked, answer = (pd.Series(each, frame.index, "str") for each in zip(*both, strict=True))
        answers.append(answer)
    if columns.prompt_text:
        given = frame[columns.prompt_text]
        is_listed = cells.is_nested(parsed(given.iloc[0]))
        asked = cells.as_strings(given.map(_as_words) if is_listed else given, table.name).fillna(
            ""
        )
    return asked, answers


def _question_and_answer(cell: Any, n_turns: float) -> tuple[str, str | None]:
    """A conversation's answer runs from the first reply to the end of those turns."""
    messages = parsed(cell)
    if not (
        cells.is_nested(messages)
        and len(messages)
        and all(isinstance(m, dict) and "role" in m for m in messages)
    ):
        return "", _as_words(cell)
    n_asking = next((n for n, each in enumerate(messages) if each["role"] == "assistant"), 0)
    first, *later = messages[n_asking:][: 2 * int(n_turns) - 1 if n_turns >= 1 else None]
    texts = [
        _as_words(first),
        *(f"{str(each['role']).title()}: {_as_words(each)}" for each in later),
    ]
    return _as_words(messages[:n_asking]) or "", "\n\n".join(map(str, texts))


def _as_words(cell: Any) -> str | None:
    """Of a text, a message, or a list of those."""
    value = parsed(cell) if isinstance(cell, str) and cell.startswith('["') else cell
    if isinstance(value, dict):
        return _as_words(value.get("content", value.get("text")))
    if cells.is_nested(value):
        return "\n\n".join(filter(None, map(_as_words, value)))
    return None if pd.isna(value) else str(value)
