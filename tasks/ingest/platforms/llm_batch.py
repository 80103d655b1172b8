"""The output of a batch of requests to a language model, from OpenAI, Anthropic or Gemini."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, Record, rows_of
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.nesting import at_path, entries_of, first_cell, object_of
from crowdgain.tasks.ingest.votes.classes import folded
from crowdgain.tasks.ingest.votes.free_text import bare

_IDS = ("custom_id", "key", "request")  # Vertex AI gives the request back in place of an id

# Why a reply ended, in each vendor's words. With any other reason it was cut off or refused.
_ENDINGS = ("finish_reason", "finishReason", "stop_reason", "status")
_FINISHED = {
    "stop",
    "end_turn",
    "stop_sequence",
    "tool_use",
    "tool_calls",
    "function_call",
    "completed",
}
_ONE_WORD_SHARE = 0.9


def _id_column(table: Table) -> str | None:
    return next((column for column in _IDS if column in table.columns), None)


def _matches(table: Table) -> bool:
    columns = [column for column in ("response", "result", "error") if column in table.columns]
    if _id_column(table) == "custom_id":
        return any(isinstance(first_cell(table.frame[column]), dict) for column in columns)
    if "response" not in columns or not _id_column(table):
        return False
    return any("candidates" in object_of(cell) for cell in table.frame["response"].iloc[:100])


class _Reply(NamedTuple):
    text: str
    is_finished: bool

    @classmethod
    def of(cls, parts: list[dict[str, Any]], holder: Mapping[str, Any]) -> "_Reply":
        reason = next((holder[key] for key in _ENDINGS if holder.get(key)), "stop")
        return cls(_answer(parts), str(reason).lower() in _FINISHED)


def _replies(body: Mapping[str, Any]) -> list[_Reply]:
    """There are several if several were asked for."""
    if "choices" in body:
        return [_Reply.of(_parts_of_choice(each), each) for each in entries_of(body["choices"])]
    if "candidates" in body:
        candidates = entries_of(body["candidates"])
        return [
            _Reply.of(entries_of(at_path(each, "content", "parts")), each) for each in candidates
        ]
    parts = entries_of(body.get("content"))
    for output in entries_of(body.get("output")):
        if output.get("type") == "function_call":
            parts.append(output)
        elif output.get("type") != "reasoning" and output.get("phase") != "commentary":
            parts += entries_of(output.get("content"))
    return [_Reply.of(parts, body)]


def _parts_of_choice(choice: Mapping[str, Any]) -> list[dict[str, Any]]:
    message = object_of(choice.get("message"))
    calls = [call.get("function") for call in entries_of(message.get("tool_calls"))]
    calls.append(message.get("function_call"))
    return [{"text": message.get("content") or choice.get("text")}, *map(object_of, calls)]


def _arguments(part: Mapping[str, Any]) -> Any:
    if part.get("type") == "tool_use":
        return part.get("input")
    return part.get("arguments") or at_path(
        part.get("functionCall") or part.get("function_call"), "args"
    )


def _answer(parts: list[dict[str, Any]]) -> str:
    """A tool call is the answer, and any text beside it only a preamble."""
    calls = [arguments for arguments in map(_arguments, parts) if arguments]
    texts = [call if isinstance(call, str) else json.dumps(call, default=str) for call in calls]
    if texts:
        return "\n".join(dict.fromkeys(texts))
    return "".join(str(part.get("text") or "") for part in parts if not part.get("thought"))


def _what_was_sent(request: Any) -> str:
    """All of it, since one prompt may be sent with many images, or after many earlier turns."""
    shown = []
    for turn in entries_of(at_path(request, "contents")):
        for part in entries_of(turn.get("parts")):
            file = object_of(part.get("fileData") or part.get("file_data"))
            inline = at_path(part.get("inlineData") or part.get("inline_data"), "data")
            digest = inline and hashlib.sha256(str(inline).encode()).hexdigest()[:16]
            shown.append(part.get("text") or file.get("fileUri") or file.get("file_uri") or digest)
    return " | ".join(str(each) for each in shown if each)


def _answers(table: Table, job: Job) -> Answers:
    """A reply that was cut off or refused counts only if it is exactly a class."""
    column = str(_id_column(table))
    requests = []
    for row, cells in rows_of(table):
        item = _what_was_sent(cells[column]) if column == "request" else cells[column]
        body = at_path(cells, "response", "body") or at_path(cells, "result", "message")
        body = object_of(body or cells.get("response"))
        model = body.get("model") or body.get("modelVersion") or body.get("model_version")
        status = at_path(cells, "response", "status_code")
        has_failed = cells.get("error") or status not in (None, 200)
        requests.append((row, item, model, [] if has_failed else _replies(body)))
    classes = set(map(folded, job.data.classes)) or _classes_among(
        [reply for *_, replies in requests for reply in replies if reply.text]
    )
    records = []
    dropped: Counter[str] = Counter()
    for row, item, model, replies in requests:
        given = [reply for reply in replies if reply.text]
        dropped["failed or refused requests"] += not given
        answers = [Record(row, item, None, {}, {})]
        for number, (text, is_finished) in enumerate(given):
            if is_finished or folded(text) in classes:
                worker = f"{model} #{number + 1}" if number else model
                answers.append(Record(row, item, worker, {"content": text}, {}))
            else:
                dropped["answers that were cut off or refused"] += 1
        records += answers[1:] or answers
    job.say_dropped(table, dropped)
    return Answers.of(records, "custom_id" if column == "key" else column, "model")


def _classes_among(replies: list[_Reply]) -> set[str]:
    """The finished answers. With a limit of one token none finishes, and then the classes are the
    common answers of one word."""
    finished = [reply.text for reply in replies if reply.is_finished]
    if 2 * len(finished) >= len(replies):
        return {folded(bare(text)) for text in finished}
    counts = Counter(reply.text.strip() for reply in replies)
    words = [text for text, n in counts.items() if text.isalnum() and n > 1]
    is_by_design = sum(counts[word] for word in words) > _ONE_WORD_SHARE * len(replies)
    return set(map(folded, [*map(bare, finished), *(words if is_by_design else [])]))


PLATFORM = Platform(
    "llm-batch",
    "a language model's batch output",
    "the fields custom_id or key, and response",
    _matches,
    _answers,
    is_local=True,
    is_free_text=True,
)
