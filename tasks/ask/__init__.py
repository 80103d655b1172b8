"""The step before the first, if a config names language models: ask them for votes."""

from collections.abc import Sequence
from importlib.util import find_spec

from crowdgain.models.errors import InputError
from crowdgain.tasks.ask.cache import AnswerCache
from crowdgain.tasks.config import Config
from crowdgain.tasks.ingest.votes.asked import AskedVotes
from crowdgain.tasks.notes.display import Lines, printable
from crowdgain.tasks.notes.progress import say


class Questions:
    """All that one command will ask, under one cap. A comparison has several configs."""

    def __init__(self, configs: Sequence[Config]) -> None:
        if find_spec("openai") is None:
            raise InputError("to ask models, install the `openai` extra: pip install '.[openai]'")
        from crowdgain.tasks.ask.panel import Panel

        self.options, cache = configs[0].ask, AnswerCache()
        self.panels = [Panel(config, cache) for config in configs]
        tokens = {key: n for panel in self.panels for key, n in panel.estimate().items()}
        self.n_requests, self.n_tokens = len(tokens), sum(tokens.values())

    def cost_in_words(self) -> str:
        if not self.n_requests:
            return "every answer is kept from an earlier run, so nothing is sent"
        endpoints = (e for panel in self.panels for e in panel.replies.endpoints.values())
        where = ", ".join(dict.fromkeys(endpoint.connection.base_url for endpoint in endpoints))
        return f"up to {self.n_requests:,} requests and about {self.n_tokens:,} tokens, to {where}"

    def preview(self) -> Lines:
        """What would be sent."""
        panel = self.panels[0]
        system, user = panel.prompt.messages(panel.contents[panel.digests.iloc[0]])
        return [
            *panel.opener.notes.lines(),
            *(("System", line) for line in system["content"].split("\n")),
            *(("User", line) for line in user["content"].split("\n")),
            ("Cost", self.cost_in_words()),
        ]

    def check_estimate(self) -> None:
        caps = {"max_requests": self.n_requests, "max_total_tokens": self.n_tokens}
        for name, needed in caps.items():
            if (cap := getattr(self.options, name)) is not None and needed > cap:
                raise InputError(
                    f"nothing was asked, since {self.cost_in_words()} is over the cap of {cap:,}; "
                    f"raise --{name.replace('_', '-')} or `ask.{name}`, or ask about fewer items"
                )

    def ask(self) -> list[AskedVotes]:
        """The votes for each config."""
        self.check_estimate()
        for line in (*self.panels[0].opener.notes.facts, self.cost_in_words()):
            say(f"  {printable(line)}")
        return [panel.ask(self._check_tokens) for panel in self.panels]

    def _check_tokens(self) -> None:
        """A model that reasons may take many times the estimate."""
        if (cap := self.options.max_total_tokens) is None:
            return
        usages = [panel.replies.usage for panel in self.panels]
        n_used = sum(usage["prompt_tokens"] + usage["completion_tokens"] for usage in usages)
        if n_used >= cap:
            raise InputError(
                f"stopped after {n_used:,} tokens, at the cap of {cap:,}. The answers so far are "
                f"kept, so run again to go on"
            )
