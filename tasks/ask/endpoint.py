"""One model on an OpenAI-compatible server. Several threads may ask it at once.

A fault of one item is an abstention. A fault that the next item would meet too is an error.
"""

import os
import re
import threading
import time
from collections import Counter
from contextlib import suppress
from itertools import count, product
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import openai
from openai.types.chat import ChatCompletion

from crowdgain.models.errors import CrowdgainError, InputError, TransientError
from crowdgain.tasks.ask.prompt import Prompt, as_content, class_probabilities
from crowdgain.tasks.config import Asking, checked_url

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
_IS_TOO_LONG = re.compile(r"context|too (long|large|many tokens)|max\w*[ _-](\w+[ _-])?len", re.I)
_REJECTED = (400, 403, 413, 422)
_MALFORMED = (ValueError, TypeError, AttributeError, LookupError)  # as from a gateway's own page
_TRIES, _TRIES_OF_HANG = 5, 2  # a request that hung may have been paid for
_MAX_LIMITED_SECONDS = 300  # without an answer; a longer rate limit is a daily one
_MIN_KEY_CHARACTERS = 8  # a shorter one is a placeholder, and may be a common word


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
    def __init__(self, model: str, options: Asking, prompt: Prompt) -> None:
        self.model, self.options, self.prompt = model, options, prompt
        self.base_url, self._key_variable = _server_of(model, options)
        self.host = urlsplit(self.base_url).hostname
        self._key = _key_in(self._key_variable)
        # A redirect, or a proxy in front of this machine, would take the items elsewhere.
        is_local = self.host in ("localhost", "127.0.0.1", "::1")
        http_client = openai.DefaultHttpxClient(follow_redirects=False, trust_env=not is_local)
        self._client = openai.OpenAI(
            base_url=self.base_url,
            api_key=self._key or "no-key",
            timeout=options.timeout,
            max_retries=0,  # its own would hold back one thread, while the others went on
            http_client=http_client,
        )
        # What a server may not have, from all of it to none. The first that it takes stays.
        wishes: list[dict[str, Any]] = [
            {"response_format": prompt.response_format},
            {"temperature": 0},
            {"logprobs": True, "top_logprobs": 20},
        ]
        self._offers = [a | b | c for a, b, c in product(*((wish, {}) for wish in wishes))]
        self.usage = Counter(requests=0, prompt_tokens=0, completion_tokens=0)
        self._lock = threading.Lock()
        self._next_turn = 0.0
        self._aliases: set[str] = set()  # such as a dated name for one that ends in -latest

    def ask(self, content: str) -> Reply:
        try:
            return self._read(self._complete(content))
        except openai.APIError as error:
            fault = error
        status, said = getattr(fault, "status_code", None), self._in_words(fault)
        if _is_too_long(fault):
            return Reply(abstention=TOO_LONG, text=said)
        if status in _REJECTED or isinstance(
            fault, openai.InternalServerError | openai.APITimeoutError
        ):
            with suppress(openai.APIError):
                self._complete(as_content({"text": ""}))  # if this works, the item is at fault
                return Reply(abstention=FAILED, text=said)
        raise self._as_error(fault)  # outside `except`, so no traceback has the server's words

    def _complete(self, content: str) -> ChatCompletion:
        *offers, plainest = self._offers
        for offer in offers:
            try:
                completion = self._send(content, offer)
            except openai.APIStatusError as error:
                if error.status_code not in _REJECTED or _is_too_long(error):
                    raise
            else:
                self._offers = [offer]
                return completion
        completion = self._send(content, plainest)
        self._offers = [plainest]
        return completion

    def _send(self, content: str, offer: dict[str, Any]) -> ChatCompletion:
        """With patience for a rate limit, and a few more tries after a fault of the server."""
        started, n_faults = time.monotonic(), 0
        for attempt in count():
            self._wait_for_turn()
            backoff = 0.5 * 2 ** min(attempt, 6)
            try:
                return self._request(content, offer)
            except openai.RateLimitError as error:
                resumes = time.monotonic() + (_retry_after(error) or backoff)
                is_lasting = error.code == "insufficient_quota" or _is_too_long(error)
                if is_lasting or resumes - started > _MAX_LIMITED_SECONDS:
                    raise
                with self._lock:
                    self._next_turn = max(self._next_turn, resumes)
            except (openai.InternalServerError, openai.APIConnectionError) as error:
                n_faults += 1
                has_hung = isinstance(error, openai.APITimeoutError)
                if n_faults >= (_TRIES_OF_HANG if has_hung else _TRIES):
                    raise
                time.sleep(_retry_after(error) or backoff)
        raise AssertionError

    def _wait_for_turn(self) -> None:
        per_minute = self.options.requests_per_minute
        while True:
            with self._lock:
                now = time.monotonic()
                if (delay := self._next_turn - now) <= 0:
                    self._next_turn = now + (60 / per_minute if per_minute else 0)
                    return
            time.sleep(delay)

    def _request(self, content: str, offer: dict[str, Any]) -> ChatCompletion:
        fields = offer | self.options.options
        response = self._client.chat.completions.with_raw_response.create(
            model=self.model,
            messages=self.prompt.messages(content),
            extra_body={name: value for name, value in fields.items() if value is not None},
        )
        try:
            completion = response.parse()
            completion.choices[0].message.content  # noqa: B018
        except _MALFORMED:
            raise openai.InternalServerError(
                "", response=response.http_response, body=None
            ) from None
        with self._lock:
            self.usage["requests"] += 1
            for name in ("prompt_tokens", "completion_tokens"):
                self.usage[name] += getattr(completion.usage, name, None) or 0
        self._check_identity(completion.model or self.model)
        return completion

    def _check_identity(self, answered_by: str) -> None:
        """A server with one model may answer to any name, and so make a panel out of it."""
        if self.model.lower() in answered_by.lower() or answered_by in self._aliases:
            return
        served = []
        with suppress(openai.APIError, *_MALFORMED):
            served = [each.id for each in self._client.models.list()]
        if served == [answered_by]:
            raise InputError(f"{self.base_url} has no model {self.model!r}, only {answered_by!r}")
        self._aliases.add(answered_by)

    def _read(self, completion: ChatCompletion) -> Reply:
        choice = completion.choices[0]
        text = str(choice.message.refusal or choice.message.content or "")
        n_tokens = getattr(completion.usage, "total_tokens", None) or 0
        reply = Reply(text=self._without_key(text), n_tokens=n_tokens)
        if choice.message.refusal or choice.finish_reason == "content_filter":
            return reply._replace(abstention=REFUSED)
        if choice.finish_reason == "length":
            return reply._replace(abstention=CUT_OFF)
        classes = self.prompt.classes
        if (label := self.prompt.kind.read_reply(text, classes)) is None:
            return reply._replace(abstention=NO_CLASS)
        tokens = choice.logprobs and choice.logprobs.content
        probabilities = class_probabilities(tokens, label, classes) if tokens else None
        return reply._replace(label=label, probabilities=probabilities)

    def _as_error(self, fault: openai.APIError) -> CrowdgainError:
        where = f"{self.model} at {self.base_url}"
        status = getattr(fault, "status_code", None)
        if status == 401:  # the server's message may quote a part of the key
            cause = "refuses the key in" if self._key else "needs a key: put it in"
            variable = self._key_variable or "a variable, and name that in its `key_variable`"
            return InputError(f"{where} {cause} {variable}")
        if status and 300 <= status < 400:
            return InputError(f"{where} redirects elsewhere; give the final address as --base-url")
        if status in (*_REJECTED, 404, 405):
            advice = "check the model's name and the address, which usually ends in /v1"
            return InputError(f"{where}: {self._in_words(fault)}; {advice}")
        advice = "the answers so far are kept, so run again to go on"
        return TransientError(f"{where}: {self._in_words(fault)}; {advice}")

    def _in_words(self, fault: openai.APIError) -> str:
        if isinstance(fault, openai.APITimeoutError):
            return f"no answer within the timeout of {self.options.timeout:g} seconds"
        return self._without_key(_message_of(fault))[:300].rstrip(".")

    def _without_key(self, text: str) -> str:
        return text.replace(self._key, "***") if len(self._key) >= _MIN_KEY_CHARACTERS else text


def _server_of(model: str, options: Asking) -> tuple[str, str | None]:
    """Its address and the variable with its key. No address is assumed."""
    if other := options.servers.get(model):
        return other.base_url, other.key_variable
    try:
        base_url = options.base_url or checked_url(os.environ["OPENAI_BASE_URL"])
    except KeyError:
        raise InputError(
            "say where the items may go, with --base-url, `ask.base_url` or OPENAI_BASE_URL. "
            "OpenAI's own address is https://api.openai.com/v1"
        ) from None
    except ValueError as error:
        raise InputError(f"OPENAI_BASE_URL: {error}") from None
    return base_url, options.key_variable or "OPENAI_API_KEY"


def _key_in(variable: str | None) -> str:
    key = os.environ.get(variable or "", "").strip()
    if not re.fullmatch(r"[!-~]*", key):
        raise InputError(f"the key in {variable} has a space or a character that no key has")
    return key


def _message_of(error: openai.APIError) -> str:
    if not isinstance(error, openai.APIStatusError):
        return f"the connection failed: {error.__cause__}"
    said = error.body.get("message") if isinstance(error.body, dict) else None
    return f"status {error.status_code}: {said or error.response.text}"


def _is_too_long(error: openai.APIError) -> bool:
    """Servers have no common code for that."""
    status = getattr(error, "status_code", None)
    if status == 429:  # it has more tokens than a whole minute allows
        return "request too large" in _message_of(error).lower()
    return status == 413 or (status in (400, 422) and bool(_IS_TOO_LONG.search(_message_of(error))))


def _retry_after(error: openai.APIError) -> float:
    """The seconds that the server asks for, or 0."""
    with suppress(AttributeError, KeyError, ValueError):
        return max(0.0, float(error.response.headers["retry-after"]))
    return 0.0
