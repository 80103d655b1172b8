"""Open the files of votes. A question gets the columns, and up to two descriptions that work."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config, DataSettings, is_given
from crowdgain.tasks.expert.returned.votes import sheets_apart
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.files.query import run_query
from crowdgain.tasks.ingest.readings import Reading, flags, with_keywords
from crowdgain.tasks.ingest.readings.layout import Question
from crowdgain.tasks.ingest.readings.sources import Source, open_sources
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.notes import Notes, quoted

_HOW = (
    "Describe it with --item-column, --worker-column and --label-column, with --sources if each "
    "worker or class has a column, with --records if the votes are deeper inside JSON, with "
    "--format, or with --query. For answers with several classes, add --task multilabel. In a "
    "terminal, `crowdgain inspect` asks which column is which"
)


class OpenVotes(NamedTuple):
    sources: list[Source]
    sheets: list[Table]  # of `crowdgain next`, which are read once the other votes are known
    queried: list[str]  # the columns that a query was given
    name: str  # for messages
    classes: list[str]  # if the user or the files list them
    id_fields: Sequence[str]  # empty if the items are numbered by row


def open_tables(
    data: DataSettings, opener: Opener
) -> tuple[list[Table], list[Part], list[str], DataSettings]:
    """The sheets; the other votes, after any query; its columns; and the flags that then apply."""
    sheets, parts = sheets_apart(opener.open(data.votes, "votes") if is_given(data.votes) else [])
    queried = []
    if data.read.query and parts:
        opener.notes.used.add("query")
        queried = list(dict.fromkeys(column for part in parts for column in part.columns))
        try:
            parts = [run_query(data.read.query, parts, opener.new_path(), opener.notes)]
        except InputError as error:
            are_plain = set(queried) - {"probability"} == {"item", "worker", "label"}
            if not (data.readings and are_plain and "Binder Error" in str(error)):
                raise
            opener.notes.say("these are plain votes, so the model's query does not apply to them")
            data = with_keywords(data, vars(Reading()) | {"abstain": data.read.abstain})
        opener.columns.update(parts[0].columns)
    return sheets, parts, queried, data


def open_votes(data: DataSettings, opener: Opener) -> OpenVotes:
    sheets, parts, queried, data = open_tables(data, opener)
    try:
        sources = open_sources(parts, Context(data, opener.notes))
    except Question as question:
        _explain(question, parts, data)
        raise
    name = sources[0].sample.rest.name if sources else "the votes"
    classes = data.classes or next(filter(None, (s.sample.class_names for s in sources)), [])
    id_fields = next(filter(None, (source.reading.id_fields for source in sources)), ())
    return OpenVotes(sources, sheets, queried, name, classes, id_fields)


def _explain(question: Question, parts: Sequence[Part], data: DataSettings) -> None:
    given = data.columns.model_dump(exclude_defaults=True)
    given |= data.read.model_dump(exclude_defaults=True)
    given |= {"classes": data.classes} if data.classes else {}
    given |= {"task": data.task} if data.task != Config().task else {}
    offers = [offer for offer in question.readings[:2] if _works(parts, with_keywords(data, offer))]
    question.readings = [given | offer for offer in offers]
    message = question.doubt
    if offers:
        message += f". It can be read with {', or with '.join(map(flags.as_flags, offers))}"
    if examples := question.examples:
        shown = (f"{name!r} ({quoted(cells, width=24)})" for name, cells in examples.items())
        message += f". Its fields are {', '.join(shown)}. {_HOW}"
    question.args = (message,)


def _works(parts: Sequence[Part], data: DataSettings) -> bool:
    """An offer that would only lead to another error is not made."""
    if kind_of(data).has_members:  # such an offer was tried by that kind's own reader
        return True
    try:
        return bool(open_sources(parts, Context(replace(data, readings=()), Notes())))
    except InputError:
        return False
