"""Read what there is to ask: the guideline, the classes and what to show of each item."""

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ask.prompt import ChatPrompt, as_content
from crowdgain.tasks.config import Asking, DataSettings
from crowdgain.tasks.expert.content import describes_item
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.features import kind_of as kind_of_column
from crowdgain.tasks.ingest.readings.asking import open_votes
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.views import open_items
from crowdgain.tasks.ingest.votes.classes import folded
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.notes import Notes, quoted, suggestion


def read_prompt(options: Asking, data: DataSettings, opener: Opener) -> ChatPrompt:
    kind = kind_of(data)
    if not kind.takes_votes:
        raise InputError("view B is either votes or `view_b`, not both")
    if not options.guideline:
        raise InputError(
            "the models need a guideline: pass --guideline FILE, or set `ask.guideline`"
        )
    guideline = "\n".join(opener.text(options.guideline, "guideline").splitlines()).strip()
    if not guideline:
        raise InputError(f"{options.guideline}: the guideline is empty")
    descriptions = options.descriptions or {}
    if isinstance(descriptions, str):
        descriptions = _read_descriptions(descriptions, opener)
    classes = data.classes or list(descriptions)
    if not len(set(map(folded, filter(None, classes)))) == len(classes) >= kind.min_classes:
        raise InputError(
            f"the classes are {quoted(classes) or 'missing'}; list each once, as in --classes "
            f"spam,ham, or give a table of them to --descriptions"
        )
    for name in descriptions.keys() - set(classes):
        hint = suggestion(name, classes)
        raise InputError(f"{name!r} has a description, but is not among the classes{hint}")
    return ChatPrompt(guideline, classes, descriptions, kind)


def _read_descriptions(source: str, opener: Opener) -> dict[str, str]:
    table = opener.open(source, "descriptions")[0].load()
    label = names.find(table.columns, ["label", "class", "name"]) or "label"
    columns = [names.given(table.columns, name, table.name) for name in (label, "description")]
    classes, texts = (table.frame[c].astype("str").fillna("").str.strip() for c in columns)
    table.refuse(classes.duplicated().to_numpy(), "is there twice", label)
    return dict(zip(classes, texts, strict=True))


def read_contents(
    options: Asking, data: DataSettings, prompt: ChatPrompt, opener: Opener
) -> pd.Series:
    """Each message, by its item's id and its occasion. An item with nothing to show has none."""
    items = open_items(open_votes(data, Opener(data.read, Notes())), data, opener)
    if items is None:
        wanted = "a table of the comparisons" if data.members else "items"
        raise InputError(f"the models need {wanted} to read: pass --items")
    known = [*items.columns, *items.id_columns]
    columns = [names.given(known, name, items.name) for name in options.columns]
    columns = columns or _text_columns(items, data, prompt)
    left_out = [c for c in items.columns if c not in columns]
    others = f", and not {quoted(left_out)}; --columns names others" if left_out else ""
    opener.notes.say(f"the models see {quoted(columns)} of each item{others}")
    cells = items.take(items.ids, columns).astype("str").fillna("")
    is_blank = cells.apply(lambda column: column.str.strip() == "").all(axis=1)
    if is_blank.all():
        raise InputError(f"{items.name}: {quoted(columns)} is blank on every row")
    if len(blank := items.ids[is_blank]):
        opener.notes.warn(f"{len(blank):,} items are blank, and get no votes: {quoted(blank, 3)}")
    shown = prompt.kind.as_shown(cells[~is_blank])
    return pd.Series(map(as_content, shown.to_dict("records")), shown.index)


def _text_columns(items: Items, data: DataSettings, prompt: ChatPrompt) -> list[str]:
    """Other columns may be private, or give the answer away."""
    sample = items.sample()

    def is_text(column: str) -> bool:
        kind = kind_of_column(sample, column, prompt.classes, asked=False)
        is_named = names.plain(column) in names.TEXT or column in data.columns.text
        is_wordy = sample.frame[column].astype("str").str.count(" ").mean() >= 2
        return kind == "text" or (kind in ("category", "constant", "id") and (is_named or is_wordy))

    if found := [c for c in items.columns if describes_item(c, data.columns) and is_text(c)]:
        return found
    raise InputError(
        f"{items.name}: none of {quoted(items.columns)} looks like a text; name what the models "
        f"should see with --columns"
    )
