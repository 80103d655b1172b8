from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from crowdgain._estimator import Estimator, NotFittedError
from crowdgain._options import TRAINING, tell, warn_of_unused
from crowdgain._types import Accuracies, Classes, Functions, KnownLabels, Prior, Tables
from crowdgain.models.classifiers.networks import Architecture
from crowdgain.models.gold.estimates import Interval
from crowdgain.models.objectives.scoring import ScoringRule
from crowdgain.models.tensors import Stored
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import Columns, Task
from crowdgain.tasks.config.stored import FEATURE_OPTIONS
from crowdgain.tasks.evaluate.agreement import agreement_table
from crowdgain.tasks.evaluate.classes import class_table, groups_in
from crowdgain.tasks.evaluate.review import review_queue
from crowdgain.tasks.evaluate.scoring import score
from crowdgain.tasks.evaluate.workers import judge_workers
from crowdgain.tasks.expert.returned.pools import hashes_of
from crowdgain.tasks.expert.returned.rounds import skipped_ids
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.expert.sheets.audit import Pool, audit_sheet
from crowdgain.tasks.expert.sheets.next_round import most_in_need, next_sheet
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.readings import names_workers
from crowdgain.tasks.ingest.tables.types import ValueType, restored
from crowdgain.tasks.ingest.votes.blocks import votes_on
from crowdgain.tasks.kinds.learner import learner_of
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.model import Model
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.train import TrainingResult

_TABLES = ["worker_table", "agreement_table", "class_table"]  # as a stored model names them
_SCORES = ["score", "spread", "score_low", "score_high"]


class CrowdModel(Estimator):
    """One label an item from noisy votes and, if there are any, the items' features.

    A model of the votes and a model of the features are trained to agree on the same item more
    than on different items. That shows which workers to trust, without any ground truth. An
    item's posterior is the normalised product of the two forecasts.

    >>> votes = pd.DataFrame({"ann": ["cat", "dog", "dog"], "bo": ["cat", "dog", "cat"],
    ...                       "cy": ["cat", "dog", "dog"]})
    >>> CrowdModel().fit_predict(votes).tolist()
    ['cat', 'dog', 'dog']

    Args:
        objective: `auto`, `mig-kl`, `mig-reverse-kl`, `mig-pearson`, `mig-hellinger`, `mig-tvd`,
            `lsr`, `brier`, `spherical`, `majority`, or your own proper scoring rule.
        seed: The same seed gives the same labels.
        task: `single` for one class an item, `ordinal` for ratings on a scale, `multilabel` for a
            set of classes an item, or `pairwise` for which of two contestants is the better.
        network: The model of the features: `auto`, `linear`, `mlp`, an `nn.Module` from features
            to class logits, or a function of (n_features, n_classes) that makes one.
        prior: The known class balance, by name or in class order. It is learned if None.
        classes: All the classes, in order. This also names the numbers of a label matrix.
        known_accuracy: How often some sources are right, roughly, as in `{"gpt": 0.9}`; or an
            earlier model's `workers_`, or the path of a `workers.csv`. The votes can outweigh it.
        options: Keys of the config's `model`, `columns` and `read` sections, such as `device` or
            `features`. `text_encoder` and `image_encoder` name a pretrained model. With
            `fine_tune=True` it is trained too, and `save` writes it to the folder `classifier`.

    Attributes:
        labels_: A Series of shape (n_items,): each item's class, by its id. It is the likeliest
            one, except where that would lose a class. Under `multilabel` it is a list of classes.
        posterior_: A DataFrame of shape (n_items, n_classes), whose rows sum to 1 except under
            `multilabel`. Its index is that of `labels_`, and its columns are `classes_`.
        scores_: Under `ordinal`, a DataFrame of shape (n_items, 2): `score`, the expected rating,
            and `spread`, its standard deviation.
        ranking_: Under `pairwise`, a DataFrame with a row a contestant, the best first, and the
            columns of `ranking.csv`.
        classes_: An array of shape (n_classes,), in the order of `posterior_`'s columns.
        accuracy_: The accuracy of the labels without gold, as `value`, with a 95% interval from
            `low` to `high`. It is None without an audit, and is about the items that the audit
            was drawn from.
        macro_f1_: The same for the mean of the classes' F1, which shows how rare ones fare.
        workers_: A DataFrame with a row a worker, and the columns of `workers.csv`.
        agreement_: A DataFrame with the columns of `agreement.csv`. Its first row is for all the
            classes, and each then has its own.
        prior_: A Series of shape (n_classes,): the class balance.
        warnings_: What to check before trusting the labels, as the command line's summary says it.
        choices_: What training decided, and why.
        history_: The gain of each epoch of each stage.
    """

    _OPTIONS = frozenset({*TRAINING, "task", "known_accuracy"})
    _TAKES_VOTES = True

    def __init__(
        self,
        objective: str | ScoringRule = "auto",
        seed: int = 0,
        *,
        task: Task = "single",
        network: Architecture = "auto",
        prior: Prior | None = None,
        classes: Classes | None = None,
        known_accuracy: Accuracies | None = None,
        **options: Any,
    ) -> None:
        self._trained: TrainingResult | None = None
        self._tables: dict[str, pd.DataFrame] = {}  # those of `_TABLES` that someone has asked for
        self._inputs: Inputs | None = None  # a stored model has none
        self._checked: list[str] = []  # the items with gold
        self._skipped: list[str] = []  # those that an expert left unanswered
        super().__init__(
            objective=objective,
            seed=seed,
            task=task,
            network=network,
            prior=prior,
            classes=classes,
            known_accuracy=known_accuracy,
            **options,
        )

    def fit(
        self,
        votes: Tables | None = None,
        items: Tables | None = None,
        gold: KnownLabels | None = None,
        *,
        audit: KnownLabels | None = None,
        labeling_functions: Functions = (),
    ) -> Self:
        """Train on the votes, and label their items.

        Args:
            votes: A table with a row a vote and the columns `item`, `worker` and `label`; a table
                or array of shape (n_items, n_workers); or anything else that `read_votes` takes.
            items: A table with a row an item, an `item` column and features, or an array of shape
                (n_items, n_features).
            gold: Labels that you trust: a filled-in sheet from `audit` or a list of them, a table
                of `item` and `label`, or a Series or dict by item id. Those items keep them. A
                sheet from `audit` also corrects the other labels and their confidence.
            audit: Such labels for a simple random sample of the items, which you drew yourself.
                They count as a sheet from `audit` does.
            labeling_functions: Rules that vote too, or in place of `votes`. Each takes a row of
                `items`, and returns a class, or None or -1 to abstain.
        """
        inputs, trained = self._fit(
            votes=votes, items=items, gold=gold, audit=audit, labeling_functions=labeling_functions
        )
        if not inputs.plans:
            unused = {name: self._options.get(name) for name in sorted(FEATURE_OPTIONS)}
            unused["network"] = None if self.network == "auto" else self.network
            warn_of_unused(unused, (), "without features; pass `items`")
        # Each table takes a pass over the votes, so it waits until someone asks.
        self._trained = replace(trained, data=replace(trained.data, views={}))
        self._inputs = replace(inputs, data=self._config().data())  # without the user's objects
        self._checked = [] if inputs.gold is None else list(inputs.gold.index)
        self._skipped = skipped_ids(inputs.audit)
        self._tables = {}
        return self

    def fit_predict(
        self,
        votes: Tables | None = None,
        items: Tables | None = None,
        gold: KnownLabels | None = None,
        *,
        audit: KnownLabels | None = None,
        labeling_functions: Functions = (),
    ) -> pd.Series:
        """Call `fit`, and return `labels_`."""
        self.fit(votes, items, gold, audit=audit, labeling_functions=labeling_functions)
        return self.labels_

    def predict_proba(
        self,
        items: Tables | None = None,
        votes: Tables | None = None,
        *,
        labeling_functions: Functions = (),
    ) -> pd.DataFrame:
        """Forecast new items from their features, their votes or both.

        Without `votes` they are taken to be unknown. With them, an item that has none is one on
        which no rule fired. Workers who are new to the model count as its average worker. For the
        training items use `posterior_`: the model has seen their votes, and is too sure here.

        Args:
            items: As for `fit`, with the same feature columns.
            votes: As for `fit`.
            labeling_functions: As for `fit`. A model keeps no code, so give them again.

        Returns:
            A DataFrame of shape (n_items, n_classes), like `posterior_`.
        """
        new = self._predict(items=items, votes=votes, labeling_functions=labeling_functions)
        return self._frame(new.labels, new.item_type)

    def predict(
        self,
        items: Tables | None = None,
        votes: Tables | None = None,
        *,
        labeling_functions: Functions = (),
    ) -> pd.Series:
        """Labels for the items of `predict_proba`, chosen as for `labels_`, in a Series."""
        new = self._predict(items=items, votes=votes, labeling_functions=labeling_functions)
        return self._labels(new.labels, new.item_type)

    def predict_scores(
        self,
        items: Tables | None = None,
        votes: Tables | None = None,
        *,
        labeling_functions: Functions = (),
    ) -> pd.DataFrame:
        """The expected ratings of `predict_proba`, as a DataFrame like `scores_`.

        Under `pairwise`, `items` are new contestants. Their features give each a `score`, with a
        95% interval from `score_low` to `score_high`.
        """
        new = self._predict(items=items, votes=votes, labeling_functions=labeling_functions)
        return self._scores(new.labels, new.item_type)

    @property
    def scores_(self) -> pd.DataFrame:
        return self._scores(self._training_labels(), self._schema().types.item)

    def _scores(self, labels: Labels, item_type: ValueType) -> pd.DataFrame:
        columns = labels.columns()
        if "score" not in columns:
            raise NotFittedError(
                'only ratings have scores, and new contestants under task="pairwise"; the fitted '
                "ones are in ranking_"
            )
        index = restored(labels.ids.rename("item"), item_type)
        return pd.DataFrame({name: columns[name] for name in _SCORES if name in columns}, index)

    @property
    def ranking_(self) -> pd.DataFrame:
        model = self._fitted()
        if (ranking := learner_of(model.schema.kind).ranking(model.fit)) is None:
            raise NotFittedError('only a model that was fitted with task="pairwise" has a ranking')
        return ranking.assign(item=restored(pd.Index(ranking["item"]), model.schema.types.member))

    def audit(self, n: int = 100, seed: int | None = None) -> pd.DataFrame:
        """Draw `n` items without gold for an expert to label, with more of the doubtful ones.

        Fill in the column `label`, wholly or from the top, and fit again with `gold=sheet`. For a
        second round call this on the new fit, and give `gold=[first, second]`.

        Args:
            n: How many items.
            seed: Another seed draws other items. The default is the model's.

        Returns:
            A DataFrame with a row an item: `item`, its content, a blank `label`, and four
            `audit_` columns to leave as they are. It does not show our label.
        """
        labels = self._training_labels()
        gold, skipped = (pd.Index(ids, dtype="str") for ids in (self._checked, self._skipped))
        pool = Pool(lambda: [labels], hashes_of([labels.ids]), gold, skipped)
        seed = self._fitted().seed if seed is None else seed
        notes = Notes()
        sheet = audit_sheet(pool, n, seed, self._content(), notes)
        tell(notes)
        return self._with_typed_items(sheet)

    def next_round(self, n: int = 200) -> pd.DataFrame:
        """The `n` items that most need another vote, the neediest first.

        Fill in `label`, and who gave it in `worker`. Then fit again with `[votes, sheet]` as the
        votes, or with `gold=sheet` if an expert labelled them.

        Returns:
            A DataFrame with a row an item: `item`, its content, a blank `label` and `worker`, and
            two `next_` columns to leave as they are. `already_voted` lists who has voted on the
            item, and `could_ask` the best workers who have not. It shows no label and no vote.
        """
        notes = Notes()
        labels = self._training_labels()
        ids = most_in_need([labels], n, pd.Index(self._checked, dtype="str"), notes)
        votes = None
        if self._inputs is None:
            notes.warn("a stored model has no items or votes, so the sheet has only the ids")
        elif names_workers(self._schema().reading["readings"]):
            votes = votes_on(self._inputs.votes, ids)
        sheet = next_sheet(ids, votes, self._table("worker_table"), self._content(), notes)
        tell(notes)
        return self._with_typed_items(sheet)

    def _content(self) -> Content:
        """A stored model has none."""
        if self._inputs:
            return self._inputs.content
        return Content(None, Columns(), self._schema().classes, len(self.posterior_))

    def _with_typed_items(self, sheet: pd.DataFrame) -> pd.DataFrame:
        rows = self._training_labels().ids.get_indexer(sheet["item"])
        return sheet.assign(item=self.posterior_.index[rows])

    @property
    def accuracy_(self) -> Interval | None:
        audit = self._fitted().audit
        return audit.accuracy if audit else None

    @property
    def macro_f1_(self) -> Interval | None:
        audit = self._fitted().audit
        return audit.more.get("macro_f1") if audit else None

    @property
    def workers_(self) -> pd.DataFrame:
        table = self._table("worker_table")
        names = restored(pd.Index(table["worker"]), self._schema().types.worker)
        return table.assign(worker=names)

    @property
    def agreement_(self) -> pd.DataFrame:
        table = self._table("agreement_table")
        return table.assign(label=pd.array([None, *self.classes_], object))

    def class_report(self, by: str | None = None) -> pd.DataFrame:
        """Each class's share of the items, and the precision and the recall of its labels.

        Only an audit gives the 95% intervals, the precision and the recall. Without one, `share`
        is the mean probability.

        Args:
            by: A column of the items, such as the month, to get these for each of its values.

        Returns:
            A DataFrame with the columns of `classes.csv`.
        """
        if by is None:
            table = self._table("class_table")
        else:
            with threads_for():
                table = class_table(self._training(), groups_in(self._content().items, by))
        return table.assign(label=np.resize(self.classes_, len(table)))

    def review_queue(self) -> pd.DataFrame:
        """The items that a person should look at, the neediest first.

        Returns:
            A DataFrame with the first columns of `review.csv`. Its `finding` says whether the
            majority is wrong, the item is ambiguous, or our label may be wrong.
        """
        trained = self._training()
        with threads_for():
            queue = review_queue(trained, score(trained, None))
        return self._with_typed_items(queue.reset_index(drop=True))

    def _training(self) -> TrainingResult:
        self._fitted()
        if self._trained is None:
            raise NotFittedError(
                "this needs the training votes, and a stored model has none; a run has these "
                "tables in workers.csv, agreement.csv, classes.csv and review.csv"
            )
        return self._trained

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            trained = self._training()
            with threads_for():
                if name == "class_table":
                    table = class_table(trained)
                elif name == "agreement_table":
                    table = agreement_table(trained.plain_votes(), trained.data.schema.classes)
                else:
                    assert self._inputs
                    table = judge_workers(trained, trained.plain_votes(), self._inputs).table
            self._tables[name] = table
        return self._tables[name]

    def _extras(self) -> dict[str, Any]:
        names = _TABLES if self._trained else list(self._tables)
        tables = {name: self._table(name).to_dict("list") for name in names}
        return (
            super()._extras() | tables | {"checked": self._checked, "skipped_items": self._skipped}
        )

    def _restore(self, model: Model, stored: Stored) -> None:
        super()._restore(model, stored)
        self.set_params(task=model.schema.kind.task)
        saved = stored.description
        self._checked = saved.get("checked", [])
        self._skipped = saved.get("skipped_items", [])
        self._tables = {name: pd.DataFrame(saved[name]) for name in _TABLES if saved.get(name)}
