"""Send requests to one model on an OpenAI-compatible server, from any number of threads."""

import os
import re
import threading
import time
from collections import Counter
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import openai
from openai.types.chat import ChatCompletion

from crowdgain.models.errors import CrowdgainError, InputError, TransientError
from crowdgain.tasks.config import Asking, checked_url

MALFORMED = (ValueError, TypeError, AttributeError, LookupError)  # the client checks no reply
_IS_TOO_LONG = re.compile(r"context|too (long|large|many tokens)|max\w*[ _-](\w+[ _-])?len", re.I)
_TRIES, _TRIES_OF_HANG = 5, 2  # a request that hung may have been paid for
_MAX_BACKOFF_SECONDS = 30
_MAX_WAIT_SECONDS = 300  # a longer rate limit is a daily one
_MIN_KEY_CHARACTERS = 8  # a shorter one is a placeholder, and may be a common word


class Connection:
    def __init__(self, model: str, options: Asking) -> None:
        self.model, self.options = model, options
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
        self.usage = Counter(requests=0, prompt_tokens=0, completion_tokens=0)
        self._lock = threading.Lock()
        self._next_turn = 0.0
        self._aliases: set[str] = set()  # such as a dated name for one that ends in -latest

    def send(self, body: dict[str, Any]) -> ChatCompletion:
        """With patience for a rate limit, and a few more tries after a fault of the server."""
        deadline = time.monotonic() + _MAX_WAIT_SECONDS
        backoff, n_faults = 0.25, 0
        while True:
            self._wait_for_turn()
            backoff = min(2 * backoff, _MAX_BACKOFF_SECONDS)
            try:
                return self._request(body)
            except openai.RateLimitError as error:
                resumes = time.monotonic() + (_retry_after(error) or backoff)
                if error.code == "insufficient_quota" or is_too_long(error) or resumes > deadline:
                    raise
                with self._lock:
                    self._next_turn = max(self._next_turn, resumes)
            except (openai.InternalServerError, openai.APIConnectionError) as error:
                n_faults += 1
                has_hung = isinstance(error, openai.APITimeoutError)
                if n_faults >= (_TRIES_OF_HANG if has_hung else _TRIES):
                    raise
                time.sleep(min(_retry_after(error) or backoff, _MAX_BACKOFF_SECONDS))

    def _wait_for_turn(self) -> None:
        per_minute = self.options.requests_per_minute
        while True:
            with self._lock:
                now = time.monotonic()
                if (delay := self._next_turn - now) <= 0:
                    self._next_turn = now + (60 / per_minute if per_minute else 0)
                    return
            time.sleep(delay)

    def _request(self, body: dict[str, Any]) -> ChatCompletion:
        fields = {name: value for name, value in body.items() if value is not None}
        response = self._client.chat.completions.with_raw_response.create(
            model=self.model, messages=fields.pop("messages"), extra_body=fields
        )
        try:
            completion = response.parse()
            _ = completion.choices[0].message.content
        except MALFORMED:  # such as a gateway's own page
            page = response.http_response
            raise openai.InternalServerError("no completion", response=page, body=None) from None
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
        with suppress(openai.APIError, *MALFORMED):
            served = [each.id for each in self._client.models.list()]
        if served == [answered_by]:
            raise InputError(f"{self.base_url} has no model {self.model!r}, only {answered_by!r}")
        self._aliases.add(answered_by)

    def as_error(self, fault: openai.APIError) -> CrowdgainError:
        where = f"{self.model} at {self.base_url}"
        status = getattr(fault, "status_code", None)
        if status == 401:  # the server's message may quote a part of the key
            cause = "refuses the key in" if self._key else "needs a key: put it in"
            variable = self._key_variable or "a variable, and name that in its `key_variable`"
            return InputError(f"{where} {cause} {variable}")
        if status and 300 <= status < 400:
            return InputError(f"{where} redirects elsewhere; give the final address as --base-url")
        if is_rejection(fault) or status in (404, 405):
            advice = "check the model's name and the address, which usually ends in /v1"
            return InputError(f"{where}: {self.in_words(fault)}; {advice}")
        advice = "the answers so far are kept, so run again to go on"
        return TransientError(f"{where}: {self.in_words(fault)}; {advice}")

    def in_words(self, fault: openai.APIError) -> str:
        if isinstance(fault, openai.APITimeoutError):
            return f"no answer within the timeout of {self.options.timeout:g} seconds"
        return self.without_key(_message_of(fault))[:300].rstrip(".")

    def without_key(self, text: str) -> str:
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


def is_rejection(error: openai.APIError) -> bool:
    """Whether the server will not take this request, though it might take another."""
    return getattr(error, "status_code", None) in (400, 403, 413, 422)


def is_too_long(error: openai.APIError) -> bool:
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
