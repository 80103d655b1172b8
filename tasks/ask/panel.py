"""One config's items and models: what to ask of whom, and the votes that come of it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ask.budget import growing_plans, order_by_need
from crowdgain.tasks.ask.cache import AnswerCache, key_of
from crowdgain.tasks.ask.endpoint import Reply
from crowdgain.tasks.ask.reading import read_contents, read_prompt
from crowdgain.tasks.ask.replies import Replies, Request
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.names import metric_names
from crowdgain.tasks.ingest.files.opener import Opener, Origin
from crowdgain.tasks.ingest.votes.asked import ASKED_FILE, AskedVotes
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.notes import Notes, quoted


class Panel:
    """To make one reads and checks everything, and sends nothing.

    Like items are asked about once. They go by their content's digest, and so in a random order.
    """

    def __init__(self, config: Config, cache: AnswerCache) -> None:
        self.config, self.cache = config, cache
        options, data = config.ask, config.data()
        self.opener = Opener(data.read, Notes())
        data = kind_of(data).as_plain(data, Opener(data.read, Notes()))
        self.prompt = read_prompt(options, data, self.opener)
        by_id = read_contents(options, data, self.prompt, self.opener)
        self.digests = by_id.map(key_of)
        self.contents = dict(sorted(zip(self.digests, by_id, strict=True)))
        self.replies = Replies(options, self.prompt, self.contents, cache)
        self._plan_key = key_of(list(self.replies.keys.values()), options.votes_per_item)

    def _earlier_plan(self) -> tuple[pd.DataFrame, pd.Index, int]:
        """What is certain to be asked, the items that a budget has not yet seen, and its rest.

        An item keeps the models that it once got. Otherwise each new item or setting would move
        the choice, and cost money.
        """
        models, per_item = list(self.replies.keys), self.config.ask.votes_per_item
        digests = pd.Index(self.contents)
        if per_item is None or per_item >= len(models):
            return pd.DataFrame(True, digests, models), digests[:0], 0
        earlier = pd.Series([self.cache.get(self._plan_key + d) or 0 for d in digests], digests)
        n_models, new = earlier.clip(lower=1), digests[earlier == 0]
        plan = pd.DataFrame({model: n_models > place for place, model in enumerate(models)})
        n_left = int(round(per_item * len(digests), 6) - n_models.sum())
        return plan, new, max(0, min(n_left, len(new) * (len(models) - 1)))

    def estimate(self) -> dict[str, int]:
        """The tokens of each request that may have to be paid for, by a key that panels share."""
        plan, new, n_more = self._earlier_plan()
        tokens = {d: self.prompt.estimate_tokens(content) for d, content in self.contents.items()}
        missing = self.replies.missing(_requests_in(plan))
        usual = sum(tokens[digest] for digest in new) // max(1, len(new))
        to_choose = {f"{self._plan_key} {number}": usual for number in range(n_more)}
        return {self.replies.key(request): tokens[request[0]] for request in missing} | to_choose

    def ask(self, check_cap: Callable[[], None]) -> AskedVotes:
        """`check_cap` is called before each request, and raises if no more may be sent."""
        start, new, n_more = self._earlier_plan()
        for plan in growing_plans(start, new, n_more, self._by_need):
            self.replies.fetch(self.replies.missing(_requests_in(plan)), check_cap)
        n_models = plan.loc[new].sum(axis=1)
        self.cache.put({self._plan_key + digest: int(n) for digest, n in n_models.items()})
        return self._votes()

    def _by_need(self) -> pd.Index:
        ids = order_by_need(self.config.data().with_asked(self._votes()), self.config.model)
        asked = ids[ids.isin(self.digests.index.get_level_values(0))]
        return pd.Index(self.digests.loc[asked].unique())

    def metrics(self) -> dict[str, float]:
        """What this run paid, and what all its answers took, whichever run paid for them."""
        usage, by_model = self.replies.usage, self.replies.by_model
        metrics: dict[str, float] = {
            f"ask/{name}": usage[name]
            for name in ("requests", "prompt_tokens", "completion_tokens")
        }
        tokens = [sum(reply.n_tokens for reply in own.values()) for own in by_model.values()]
        replies = [reply for own in by_model.values() for reply in own.values()]
        metrics["ask/abstentions"] = sum(bool(reply.abstention) for reply in replies)
        metrics["ask/tokens_of_answers"] = sum(tokens)
        return metrics | dict(zip(metric_names("tokens", list(by_model)), tokens, strict=True))

    def _votes(self) -> AskedVotes:
        config, classes = self.config, self.prompt.classes
        abstentions = list(self._abstentions())
        notes = self.opener.notes.plus(Notes(warnings=abstentions))
        rows = [
            (*shown, model, reply.label, *(reply.probabilities or [math.nan] * len(classes)))
            for shown, digest in self.digests.items()
            for model, own in self.replies.by_model.items()
            if (reply := own.get(digest)) and not reply.abstention
        ]
        if not rows:
            raise InputError(f"no answer is a vote: {'; '.join(abstentions)}")
        by_class = [f"p_{name}" for name in classes]
        table = pd.DataFrame(rows, columns=["item", "occasion", "worker", "label", *by_class])
        if len(self.replies.by_model) == 1 and not (config.votes or config.labeling_functions):
            # With no other source, features that learned a model's habits would overrule its
            # doubtful votes, and more often wrongly than rightly.
            confidence = table[by_class].max(axis=1)
            table = table.drop(columns=by_class).assign(confidence=confidence)
        table = self.prompt.kind.as_cast(table.dropna(axis=1, how="all"))
        counts = table["worker"].value_counts(sort=False)
        notes.say(f"votes by {', '.join(f'{model}: {n:,}' for model, n in counts.items())}")
        origins = [*self.opener.origins, Origin("answers", ASKED_FILE, key_of(rows))]
        return AskedVotes(table, classes, origins, notes, self.metrics())

    def _abstentions(self) -> Iterator[str]:
        for model, own in self.replies.by_model.items():
            by_cause: dict[str, dict[str, Reply]] = defaultdict(dict)
            for (item, _), digest in self.digests.items():
                if digest in own and own[digest].abstention:
                    by_cause[own[digest].abstention][item] = own[digest]
            for items in by_cause.values():
                example = next(iter(items.values())).in_words()
                yield f"{model} has no vote on {len(items):,} items ({quoted(items, 3)}): {example}"


def _requests_in(plan: pd.DataFrame) -> list[Request]:
    rows, columns = plan.to_numpy().nonzero()
    return list(zip(plan.index[rows], plan.columns[columns], strict=True))
