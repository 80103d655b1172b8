"""What each field of a table is. Flags or names say it for certain, or else we ask."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from crowdgain.tasks.config import Columns, DataSettings, ReadOptions, as_fields
from crowdgain.tasks.ingest.tables.ids import is_numbered
from crowdgain.tasks.notes import quoted

Fields = tuple[str, ...]
Keywords = dict[str, Any]  # of `read_votes`
ROLES = ("item", "worker", "label", "sources")
_SHAPES = {"wide": "wide table", "nested": "list of votes on each row", "counts": "table of counts"}
_SHAPES |= {"pairs": "table of pairs of columns", "anonymous": "long table without workers"}


@dataclass(frozen=True)
class Reading:
    """Plain data, which says the same as the flags. With it, reading a table takes no guess."""

    format: str | None = None
    records: str | None = None
    item: Fields = ()
    worker: Fields = ()
    label: Fields = ()  # the vote is in the first of them that is not blank
    sources: Fields = ()
    abstain: Fields | None = None
    query: str | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {role: as_fields(keywords.get(role)) for role in ROLES}
        values |= {name: keywords.get(name) for name in ("format", "records", "query")}
        abstain = keywords.get("abstain")
        return cls(**values, abstain=None if abstain is None else as_fields(abstain))

    @classmethod
    def given_in(cls, data: DataSettings) -> Self:
        return cls.of(data.columns.model_dump() | data.read.model_dump())

    @property
    def fields(self) -> Fields:
        return (*self.item, *self.worker, *self.label, *self.sources)

    @property
    def is_survey(self) -> bool:
        """Whether each of the `sources` is an item."""
        return bool(self.worker and not self.item)

    @property
    def id_fields(self) -> Fields:
        """Empty where the items are numbered by row."""
        return ("header",) if self.is_survey else () if is_numbered(self.item) else self.item

    def __str__(self) -> str:
        roles = (f"{r} {quoted(getattr(self, r), 4)}" for r in ROLES if getattr(self, r))
        shape = _SHAPES.get(str(self.format), "survey" if self.is_survey else "long table")
        shape = "label matrix" if self.format == "wide" and "-1" in (self.abstain or ()) else shape
        return f"{shape} ({'; '.join(roles) or 'a row an item'})"

    def without(self, roles: Iterable[str]) -> Self:
        return self.of(vars(self) | dict.fromkeys(roles))

    def keywords(self) -> Keywords:
        """Those of `read_votes` that say the same."""
        given = {name: value for name, value in vars(self).items() if value}
        given |= {} if self.abstain is None else {"abstain": self.abstain}
        lists = {name: list(value) for name, value in given.items() if isinstance(value, tuple)}
        single = {role: given[role][0] for role in ROLES[:3] if len(given.get(role, ())) == 1}
        return given | lists | single


def flags_in(stored: Mapping[str, Any]) -> Reading:
    """What the flags said, from the `columns` and `read` of a stored config."""
    return Reading.of(stored.get("columns", {}) | stored.get("read", {}))


def names_workers(stored: Sequence[Keywords]) -> bool:
    """False if all the votes were anonymous, so that their workers are only numbers of ours."""
    return not stored or any(each.get("format") not in ("anonymous", "counts") for each in stored)


def in_sections(keywords: Keywords) -> dict[str, Keywords]:
    """As a config has them."""
    return {
        section: {name: value for name, value in keywords.items() if name in schema.model_fields}
        for section, schema in (("read", ReadOptions), ("columns", Columns))
    }


def with_keywords(data: DataSettings, keywords: Keywords) -> DataSettings:
    sections = in_sections(keywords)
    changed = {name: getattr(data, name).model_copy(update=sections[name]) for name in sections}
    return replace(data, task=keywords.get("task", data.task), **changed)
