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
from crowdgain.tasks.ingest.readings import Keywords, flags, with_keywords
from crowdgain.tasks.ingest.readings.layout import Question
from crowdgain.tasks.ingest.readings.sources import Source, heads_of, open_sources
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.ingest.tables.column import Agreement
from crowdgain.tasks.ingest.votes import blocks, tidy
from crowdgain.tasks.notes import Notes, quoted

_MAX_TRIED, _MAX_OFFERED = 5, 2
_TRIED_CELLS = 2**18
_UNDESCRIBED: Keywords = {"sources": []}
_UNDESCRIBED |= dict.fromkeys(["query", "format", "records", "item", "worker", "label"])
_HOW = (
    "Describe it with --item-column, --worker-column and --label-column, with --sources if each "
    "worker has a column, with --records if the votes are deeper inside JSON, or with --query. For "
    "answers with several classes, add --task multilabel. In a terminal, `crowdgain inspect` asks "
    "which column is which"
)


class OpenVotes(NamedTuple):
    sources: list[Source]
    sheets: list[Table]  # of `crowdgain next`, which are read once the other votes are known
    queried: list[str]  # the columns that a query was given


def open_votes(data: DataSettings, opener: Opener) -> OpenVotes:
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
            data = with_keywords(data, _UNDESCRIBED)
        opener.columns.update(parts[0].columns)
    try:
        return OpenVotes(open_sources(parts, Context(data, opener.notes)), sheets, queried)
    except Question as question:
        _add_offers(question, parts, data, opener)
        raise


def _add_offers(
    question: Question, parts: Sequence[Part], data: DataSettings, opener: Opener
) -> None:
    heads = heads_of(parts, _TRIED_CELLS)
    is_whole = sum(map(len, heads)) == sum(part.max_rows for part in parts)
    subject = "it has" if is_whole else "its first rows have"
    given = data.columns.model_dump(exclude_defaults=True)
    given |= data.read.model_dump(exclude_defaults=True)
    given |= {"classes": data.classes} if data.classes else {}
    given |= {"task": data.task} if data.task != Config().task else {}
    message, waiting = str(question), question.options
    offered = question.readings
    for _ in range(_MAX_TRIED):
        if not waiting or len(offered) == _MAX_OFFERED:
            break
        option = {key: value for key, value in waiting.pop(0).items() if given.get(key) != value}
        try:
            votes = _try(heads, option, data, opener)
            message += f". With {flags.as_flags(option)} {subject} {votes}"
            offered.append(given | option)
        except Question as further:  # it needs an answer to that question too
            waiting[:0] = [option | more for more in further.options[:2] if option | more != option]
        except InputError:
            continue
    if examples := question.examples:
        shown = (f"{name!r} ({quoted(cells, width=24)})" for name, cells in examples.items())
        message += f". Its fields are {', '.join(shown)}. {_HOW}"
    question.args = (message,)


def _try(heads: Sequence[Part], option: Keywords, data: DataSettings, opener: Opener) -> str:
    """What the votes are with this option, in words."""
    context = Context(replace(with_keywords(data, option), readings=()), Notes())
    if "query" in option:
        heads = [run_query(option["query"], heads, opener.new_path(), context.notes)]
    votes, classes = tidy.read_plainly(open_sources(heads, context), [], context, opener)
    is_chance = context.kind.is_nominal and Agreement.of(votes["item"], votes["label"]).is_chance
    replaces_query = "query" in option and data.read.query
    if len(classes) < 2 or replaces_query or (is_chance and "abstain" not in option):
        raise InputError("this is no help")
    return blocks.votes_in_words(votes, classes)
