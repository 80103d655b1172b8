"""The output of a batch of requests to a language model, from OpenAI, Anthropic or Gemini."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, Record
from crowdgain.tasks.ingest.tables import Table, names, nesting
from crowdgain.tasks.ingest.tables.nesting import entries_of, first_at, objects_within
from crowdgain.tasks.ingest.votes.classes import folded
from crowdgain.tasks.ingest.votes.free_text import bare

_IDS = ("custom_id", "key", "request")  # Vertex AI gives the request back in place of an id
# Why a reply ended, in each vendor's words. With any other reason it was cut off or refused.
_ENDINGS = ("finish_reason", "finishReason", "stop_reason", "status")
_FINISHED = "stop end_turn stop_sequence tool_use tool_calls function_call completed".split()
Reply = tuple[str, bool]  # the text, and whether it is finished


def _matches(table: Table) -> object:
    if "custom_id" in table.columns:
        columns = table.frame.filter(["response", "result", "error"]).items()
        return any(isinstance(nesting.first_cell(cells), dict) for _, cells in columns)
    responses = table.frame[:100].get("response", []) if names.find(table.columns, _IDS) else []
    return any("candidates" in nesting.object_of(cell) for cell in responses)


def _arguments(part: Mapping[str, Any]) -> str | None:
    """Of a tool call, as JSON."""
    call = first_at(part, "input" if part.get("type") == "tool_use" else "args", "arguments")
    return call if isinstance(call, str) else json.dumps(call, default=str) if call else None


def _reply(holder: Mapping[str, Any]) -> Reply:
    """A tool call is the answer, and any text beside it only a preamble."""
    outputs = [each for each in entries_of(holder.get("output")) if each.get("type") != "reasoning"]
    outputs = [each for each in outputs if each.get("phase") != "commentary"]
    parts = list(objects_within([outputs, holder.get("message"), holder.get("content")]))
    calls = filter(None, map(_arguments, parts))
    texts = [part.get("text") or part.get("content") for part in parts if not part.get("thought")]
    text = "".join(each for each in [holder.get("text"), *texts] if isinstance(each, str))
    is_finished = str(first_at(holder, *_ENDINGS) or "stop").lower() in _FINISHED
    return "\n".join(dict.fromkeys(calls)) or text, is_finished


def _what_was_sent(request: Any) -> str:
    """All of it, since one prompt may be sent with many images, or after many earlier turns."""
    shown = []
    for part in objects_within(first_at(request, "contents")):
        digest = part.get("data") and hashlib.sha256(str(part["data"]).encode()).hexdigest()[:16]
        shown.append(part.get("text") or first_at(part, "fileUri", "file_uri") or digest)
    return " | ".join(str(each) for each in shown if each)


def _answers(table: Table, context: Context) -> Answers:
    """A reply that was cut off or refused counts only if it is exactly a class."""
    column = str(names.find(table.columns, _IDS))
    requests = []
    for row, cells in table.records():
        item = _what_was_sent(cells[column]) if column == "request" else cells[column]
        body = nesting.object_of(first_at(cells, "response.body", "result.message", "response"))
        status = first_at(cells, "response.status_code")
        has_failed = cells.get("error") or status not in (None, 200)
        holders = entries_of(first_at(body, "choices", "candidates")) or [body]
        replies = [reply for reply in map(_reply, holders) if reply[0] and not has_failed]
        model = first_at(body, "model", "modelVersion", "model_version")
        requests.append((row, item, model, replies))
    every_reply = [reply for *_, replies in requests for reply in replies]
    finished = [bare(text) for text, is_finished in every_reply if is_finished]
    counts = Counter(text.strip() for text, _ in every_reply)
    words = [text for text in counts if text.isalnum() and counts[text] > 1]
    # With a limit of one token no reply finishes.
    classes = set(map(folded, context.data.classes or finished or words))
    records = []
    for row, item, model, replies in requests:
        own = [
            Record(row, item, f"{model} #{number + 1}" if number else model, {"content": text})
            for number, (text, is_finished) in enumerate(replies)
            if is_finished or folded(text) in classes
        ]
        context.count_dropped("failed or refused requests", not replies)
        context.count_dropped("answers that were cut off or refused", len(replies) - len(own))
        records += own or [Record(row, item)]
    return Answers.of(records, "custom_id" if column == "key" else column, "model")


_TITLE = "a language model's batch output"
PLATFORM = Platform(_TITLE, _matches, _answers, is_local=True, is_free_text=True)
