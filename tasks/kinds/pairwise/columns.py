"""Which columns of a table have the contestants, the prompt and the winner."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

from crowdgain.tasks.config import Columns, as_fields
from crowdgain.tasks.ingest.tables import Table, fields, names
from crowdgain.tasks.notes import quoted

_ENDINGS = [("left", "right"), ("a", "b"), ("1", "2")]
_CONTESTANT = "model system contestant candidate player item name id".split()
_ANSWER = "response answer completion conversation output summary text".split()
_PROMPT_ID = "question_id prompt_id query_id".split()
_PROMPT = "prompt question query instruction".split()
_ROW_ID = ["id", "idx", "uid", "uuid"]
_WINNER = ["winner", "preference", "preferred", *names.LABEL, *names.TRUTH]

Pair = tuple[str, ...]


@dataclass(frozen=True)
class PairColumns:
    contestants: Pair
    answers: Pair = ()  # what each said
    prompt: Pair = ()  # together they name it
    prompt_text: str | None = None
    winner: Pair = ()  # one column, or a tick box for each side and one for a tie
    worker: Pair = ()

    @classmethod
    def of(cls, table: Table, flags: Columns) -> Self | None:
        """None if no two columns are the contestants. A flag counts if the table has its field."""

        def flagged(given: str | list[str] | None) -> Pair:
            return tuple(fields.find_fields(table, as_fields(given)) or ())

        def usual(*wanted: str) -> Pair:
            return as_fields(names.find(table.columns, wanted))

        item = flagged(flags.item)
        answers = _two(table, _ANSWER)
        contestants = item[-2:] if item[1:] else _two(table, ["", *_CONTESTANT]) or answers
        if not contestants:
            return None
        # A bare `id` numbers the rows, which are prompts only if each has answers of its own.
        ids = [name for name in names.ITEM if name not in _ROW_ID or contestants != answers != ()]
        prompt = item or usual(*_PROMPT_ID, *_PROMPT, *ids)
        boxes = tuple(
            c for name in (*contestants, "tie") for c in usual(f"winner_{names.plain(name)}")
        )
        return cls(
            contestants=contestants,
            answers=answers,
            prompt=item[:-2] if item[1:] else prompt + usual("turn") * bool(prompt),
            prompt_text=names.find(table.columns, _PROMPT),
            winner=flagged(flags.label)[:1] or (boxes if boxes[1:] else usual(*_WINNER)),
            worker=flagged(flags.worker) or usual(*names.WORKER[:-2]),
        )

    @property
    def are_texts(self) -> bool:
        """Whether the contestants have no names but their answers."""
        return self.contestants == self.answers

    @cached_property
    def side_words(self) -> list[set[str]]:
        """The plain answers that mean the first column, and those that mean the second."""
        words = [{"left", "a", "first"}, {"right", "b", "second"}]
        for own, column in zip(words * 2, (*self.contestants, *self.answers), strict=False):
            own |= {names.plain(column), *({names.plain(column)[-1:]} & {"1", "2"})}
        return [words[0] - words[1], words[1] - words[0]]

    def __str__(self) -> str:
        roles = {"prompt": self.prompt, "worker": self.worker, "winner": self.winner}
        said = [f"{role} {quoted(columns)}" for role, columns in roles.items() if columns]
        return f"comparisons ({'; '.join([f'contestants {quoted(self.contestants)}', *said])})"


def name_column(table: Table) -> str | None:
    """That of the contestant, in a table with one to a row."""
    return names.find(table.columns, ["item", "item_id", *_CONTESTANT])


def answer_columns(table: Table) -> tuple[Pair, str | None, str, str] | None:
    """If each row is one contestant's answer to one of its prompts: the prompt's key and its text,
    the contestant, and the answer."""
    name, answer = name_column(table), names.find(table.columns, _ANSWER)
    prompt = as_fields(names.find(table.columns, [*_PROMPT_ID, *_PROMPT]))
    if not (name and answer and prompt and table.frame[name].duplicated().any()):
        return None
    return (
        prompt + as_fields(names.find(table.columns, ["turn"])),
        names.find(table.columns, _PROMPT),
        name,
        answer,
    )


def _two(table: Table, stems: list[str]) -> Pair:
    for stem, endings, form in product(stems, _ENDINGS, ("{0}_{1}", "{1}_{0}")):
        found = [names.find(table.columns, [form.format(stem, ending)]) for ending in endings]
        # By themselves, `1` and `2` or `a` and `b` are as likely features.
        if all(found) and (stem or endings == _ENDINGS[0]):
            return tuple(map(str, found))
    return ()
