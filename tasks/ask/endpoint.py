"""Put an item to one model, and read its reply.

A fault of one item is an abstention. A fault that the next item would meet too is an error.
"""

from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import openai
from openai.types.chat import ChatCompletion

from crowdgain.tasks.ask.connection import MALFORMED, Connection, is_rejection, is_too_long
from crowdgain.tasks.ask.prompt import ChatPrompt, as_content, class_probabilities
from crowdgain.tasks.config import Asking

# The causes of an abstention. The cache has the first three.
REFUSED, CUT_OFF, NO_CLASS = "refused", "cut off", "no class"
TOO_LONG, FAILED = "too long", "failed"
_CAUSES = {
    REFUSED: "it refused",
    CUT_OFF: "the answer was cut off",
    NO_CLASS: "the answer names no single class",
    TOO_LONG: "the item is too long",
    FAILED: "the request failed (the next run sends it again)",
}


class Reply(NamedTuple):
    label: str | None = None
    probabilities: list[float] | None = None
    abstention: str = ""
    text: str = ""  # what the model or its server said
    n_tokens: int = 0

    @property
    def is_paid(self) -> bool:
        return self.abstention not in (TOO_LONG, FAILED)

    def in_words(self) -> str:
        """Why it is no vote."""
        return _CAUSES[self.abstention] + (f", as in {self.text[:120]!r}" if self.text else "")


class Endpoint:
    def __init__(self, model: str, options: Asking, prompt: ChatPrompt) -> None:
        self.connection, self.prompt = Connection(model, options), prompt
        wishes: list[dict[str, Any]] = [
            {"response_format": prompt.response_format},
            {"temperature": 0},
            {"logprobs": True, "top_logprobs": 20},
        ]
        # From all of them to none. A rejection is free, and the first offer that is taken stays.
        self._offers = [
            a | b | c | options.options for a, b, c in product(*((wish, {}) for wish in wishes))
        ]

    def ask(self, content: str) -> Reply:
        try:
            return self._read(self._complete(content))
        except openai.APIError as error:
            fault = error
        said = self.connection.in_words(fault)
        if is_too_long(fault):
            return Reply(abstention=TOO_LONG, text=said)
        has_broken = isinstance(fault, openai.InternalServerError | openai.APITimeoutError)
        if has_broken or is_rejection(fault):
            with suppress(openai.APIError):
                self._complete(as_content({"text": ""}))  # if this works, the item is at fault
                return Reply(abstention=FAILED, text=said)
        raise self.connection.as_error(fault)  # out here, no traceback has the server's own words

    def _complete(self, content: str) -> ChatCompletion:
        for offer in self._offers:
            try:
                completion = self.connection.send(
                    {"messages": self.prompt.messages(content), **offer}
                )
            except openai.APIStatusError as error:
                if is_too_long(error) or not is_rejection(error):
                    raise
                rejection = error
            else:
                self._offers = [offer]
                return completion
        raise rejection

    def _read(self, completion: ChatCompletion) -> Reply:
        choice = completion.choices[0]
        text = str(choice.message.refusal or choice.message.content or "")
        n_tokens = getattr(completion.usage, "total_tokens", None) or 0
        reply = Reply(text=self.connection.without_key(text), n_tokens=n_tokens)
        if choice.message.refusal or choice.finish_reason == "content_filter":
            return reply._replace(abstention=REFUSED)
        if choice.finish_reason == "length":
            return reply._replace(abstention=CUT_OFF)
        classes = self.prompt.classes
        if (label := self.prompt.kind.read_reply(text, classes)) is None:
            return reply._replace(abstention=NO_CLASS)
        with suppress(*MALFORMED):  # as when there are no log-probabilities
            probabilities = class_probabilities(choice.logprobs.content, label, classes)
            reply = reply._replace(probabilities=probabilities)
        return reply._replace(label=label)
