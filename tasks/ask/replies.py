"""Get the replies to many requests: from the cache, or else side by side from the servers."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain

from joblib import Parallel, delayed

from crowdgain.models.errors import CrowdgainError, InputError
from crowdgain.tasks.ask.cache import AnswerCache, key_of
from crowdgain.tasks.ask.endpoint import Endpoint, Reply
from crowdgain.tasks.ask.prompt import ChatPrompt
from crowdgain.tasks.config import Asking
from crowdgain.tasks.notes import suggestion
from crowdgain.tasks.notes.progress import Meter

Request = tuple[str, str]  # a content's digest, and a model
_MAX_USELESS = 20  # replies of one model, if none of them is a vote


class Replies:
    def __init__(
        self, options: Asking, prompt: ChatPrompt, contents: Mapping[str, str], cache: AnswerCache
    ) -> None:
        self.options, self.contents, self.cache = options, contents, cache
        for name in options.servers.keys() - set(options.models):
            # Its items would go to the main server. A comparison may well leave a model out.
            if hint := suggestion(name, set(options.models) - options.servers.keys()):
                raise InputError(f"`ask.servers` has {name!r}, which is no model to ask{hint}")
        self.endpoints = {name: Endpoint(name, options, prompt) for name in options.models}
        # Not by the port, which a local server may change each time that it starts.
        self.keys = {
            name: key_of(name, endpoint.connection.host, prompt.messages(""), options.options)
            for name, endpoint in self.endpoints.items()
        }
        self.by_model: dict[str, dict[str, Reply]] = {name: {} for name in self.endpoints}
        self._have_voted: set[str] = set()

    @property
    def usage(self) -> Counter[str]:
        """The requests and tokens that were paid for here."""
        return sum((each.connection.usage for each in self.endpoints.values()), Counter())

    def key(self, request: Request) -> str:
        digest, model = request
        return self.keys[model] + digest

    def missing(self, requests: Iterable[Request]) -> list[Request]:
        """Those that neither this run nor an earlier one has a reply to."""
        found = []
        for digest, model in requests:
            if digest in self.by_model[model]:
                continue
            if kept := self.cache.get(self.key((digest, model))):
                self._record((digest, model), Reply(**kept))
            else:
                found.append((digest, model))
        return found

    def fetch(self, requests: Sequence[Request], check_cap: Callable[[], None]) -> None:
        """After an error nothing more is sent, but the replies on their way are kept."""
        errors: list[CrowdgainError] = []

        def send(request: Request) -> None:
            try:
                if not errors:
                    check_cap()
                    self._send(request)
            except CrowdgainError as error:
                errors.append(error)

        # Each model's first request goes alone, so that a wrong name or key is found at once.
        firsts = sorted({request[1]: request for request in reversed(requests)}.values())
        rest = (delayed(send)(request) for request in requests if request not in firsts)
        threads = Parallel(self.options.concurrency, "threading", return_as="generator_unordered")
        with Meter() as meter:
            for request in firsts:
                send(request)
            for n_done, _ in enumerate(chain(firsts, threads(rest)), 1):
                meter.show("answers", n_done, len(requests))
        if errors:
            raise errors[0]

    def _send(self, request: Request) -> None:
        digest, model = request
        earlier = self.by_model[model]
        if len(earlier) >= _MAX_USELESS and model not in self._have_voted:
            example = next(iter(earlier.copy().values()))
            raise InputError(
                f"{model} gave no vote in {len(earlier):,} answers, so it is asked no more: "
                f"{example.in_words()}. Change the guideline or the model"
            )
        reply = self.endpoints[model].ask(self.contents[digest])
        if reply.is_paid:
            self.cache.put({self.key(request): reply._asdict()})
        self._record(request, reply)

    def _record(self, request: Request, reply: Reply) -> None:
        digest, model = request
        if not reply.abstention:
            self._have_voted.add(model)
        self.by_model[model][digest] = reply
