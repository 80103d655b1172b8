"""One set of checks on the votes that a reading gives. Each doubt is a question.

A role that the user names is taken at their word, and `--format` turns the checks off.
"""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.ingest.database import quoted_name, quoted_text
from crowdgain.tasks.ingest.readings import Keywords, Reading, identity, offers, wide
from crowdgain.tasks.ingest.readings.layout import Layout, Question
from crowdgain.tasks.ingest.shapes.ballots import UNNAMED, VoteTable
from crowdgain.tasks.ingest.tables import cells, fields, names
from crowdgain.tasks.ingest.tables.column import Agreement, combine, lift
from crowdgain.tasks.ingest.votes.free_text import map_free_text
from crowdgain.tasks.notes import Notes, quoted

_FEW_REPEATS, _MAX_REPEATS = 0.1, 0.4  # of the votes
_MIN_ITEMS = 10  # for a statistic of the votes to count
_MIN_CLASSES = 6  # a tiny example may well have as many classes as items
_MIN_VOTES_A_CLASS = 10  # on average, for a label that occurs once to stand out
_MIN_SPLIT_ITEMS = 25  # a good worker follows the majority too, for a while
_FAR_BETTER = 1.5  # times the kappa
_BY_CHANCE = "the votes on an item agree no more than chance would have it"


class Checks:
    def __init__(self, layout: Layout, found: VoteTable, named: Reading) -> None:
        """`found` has all the rows of some items. Flags or an earlier run `named` some roles."""
        self.layout, self.found, self.named, self.reading = layout, found, named, found.reading
        self.data = layout.context.data
        written = found.votes["label"]
        self.answers = set(written.cat.categories)
        labels = map_free_text(written, self.data.classes, layout.is_free_text, Notes())
        silent = ["-1", *cells.MISSING_WORDS] if found.has_blanks is not None else []
        rows = found.votes["row"].to_numpy()
        item, file = pd.factorize(found.ids)[0][rows], found.rest.file_numbers()[rows]
        is_vote = labels.notna() & ~labels.isin(self.data.read.abstain or silent)
        self.votes = found.votes.assign(item=item, file=file, label=labels)[is_vote.to_numpy()]
        # A worker who spells the classes in their own way still agrees with the others.
        self.agreement = Agreement.of(self.votes["item"], self.votes["label"].map(wide.loosely))
        self.is_sparse = len(self.votes) < 0.7 * len(found.ids) * len(self.reading.sources)

    def run(self) -> None:
        self._check_ids()
        if self.found.workers is not None:
            self._check_lone_votes()
        if self.layout.context.kind.takes_sets or "probability" in self.votes or self.votes.empty:
            return
        self._check_repeats()
        self._check_sides()
        self._check_signs()
        if self.found.workers is not None and not (self.named.item or self.layout.export):
            self._check_parts_of_items()
        if self.named.label or self.named.sources:
            return
        if self.found.workers is not None:
            self._check_leftover_worker()
            self._check_label_column()
        elif self.reading.format == "nested":
            self._check_counts()
            self._check_list()
        elif self.reading.format == "wide":
            self._check_counts()
            self._check_first_row()
            self._check_axis()
            self._check_workers_columns()

    def _ask(self, sign: str, *options: Keywords) -> Question:
        return self.layout.ask(f"read as {self.found.shape}, {sign}", options)

    def _ask_who_votes(self, sign: str) -> Question:
        options = offers.as_long(self.layout, self.reading.label)
        if self.found.workers is None:
            return self._ask(sign, *offers.other_ids(self.layout, self.reading.item), *options)
        return self._ask(sign, *(options or [{"worker": "path.1"}]))

    @cached_property
    def _leftover_keys(self) -> list[str]:
        leftover = self.found.rest.columns
        return [key for key in offers.keys(self.layout) if key in leftover] if leftover else []

    def _check_ids(self) -> None:
        found = self.found
        for field in set(self.reading.fields) - set(self.named.fields):
            name = re.sub(r" \(\d+\)$", "", field)
            if f"{name} (2)" in self.layout.table.frame:
                raise self._ask(f"but the header has {name!r} twice")
        files, content = found.rest.file_numbers(), identity.content_of(found)
        trouble = identity.merged_items(found.ids, files, found.workers, content)
        if trouble and not self.data.columns.item:
            raise self._ask_who_votes(trouble)

    def _check_lone_votes(self) -> None:
        """An id may name each vote or task, while another field has the item."""
        reading = self.reading
        is_task = names.find(reading.item, ["task", "task_id"])
        is_certain = self.named.item or reading.item == ("item",) or self.layout.export
        if is_certain or not (reading.label and self.found.ids.is_unique):
            return
        # Several features together may well group the rows by chance.
        options = offers.as_long(self.layout, reading.label)
        if options := [each for each in options if is_task or isinstance(each["item"], str)]:
            raise self._ask("but no item has two votes (if so, pass --format long)", *options)

    def _check_first_row(self) -> None:
        is_first = self.votes["row"] == 0
        first, others = self.votes["label"][is_first], self.votes["label"][~is_first]
        are_settled = others.nunique() * _MIN_VOTES_A_CLASS <= len(others)
        is_apart = len(first) > 1 and not first.isin([*others.unique(), *self.data.classes]).any()
        if is_apart and are_settled and self.layout.table.has_header:
            sign = f"but only the first row has {quoted(first.unique(), 3)}, as a header would"
            sign += " (if it is an item, pass --format wide)"
            raise self._ask(sign, {"query": "FROM source OFFSET 1"})

    def _check_repeats(self) -> None:
        """A later file may correct an earlier one, unless all have the same one worker."""
        votes = self.votes[~self.votes["worker"].str.endswith(UNNAMED, na=False)]
        is_long = self.found.workers is not None and votes["worker"].nunique() > 1
        n_labels = votes.groupby(["item", "worker", "file"][: 2 + is_long])["label"].nunique()
        n_repeats = len(votes) - len(n_labels)
        if n_repeats >= max(3, _MAX_REPEATS * len(votes)) and (n_labels > 1).mean() > 0.05:
            raise self._ask_who_votes(
                f"{n_repeats / len(votes):.0%} of the votes would be dropped as repeats (for a row "
                "to each class of an answer, use --task multilabel)"
            )
        if is_long and n_repeats >= max(10, _FEW_REPEATS * len(votes)) and not self.named.item:
            self._check_leftover_key()

    def _check_leftover_key(self) -> None:
        """Votes are no repeats if they differ in their split, their question or their prompt."""
        layout, voted = self.layout, (*self.reading.item, *self.reading.worker)
        for key in self._leftover_keys:
            if layout[key].is_label_like and not layout.repeats(fields.TABLE, *voted, key):
                raise self._ask(
                    f"but workers vote on an item once for each {key!r} (add it to --item-column "
                    "or --worker-column, or pass --format long for the last vote to stand)"
                )

    def _check_parts_of_items(self) -> None:
        """The votes on a document agree far better within a sentence, if each is an item."""
        items = self.votes["item"].to_numpy()
        for key in self._leftover_keys:
            parts = self.layout[key].codes[self.votes["row"]]
            within = Agreement.of(combine([items, parts]), self.votes["label"])
            least = within.kappa - 3 * within.error
            is_better = within.is_clear and least > _FAR_BETTER * self.agreement.kappa
            if is_better and within.observed < 1 and not self._describes_votes(parts, least):
                sign = f"but the votes agree far better for the same {key!r}, as if it were a part "
                sign += "of the item (if it is not, pass --format long)"
                raise self._ask(sign, {"item": [*self.reading.item, key]})

    def _describes_votes(self, values: NDArray[np.int64], kappa: float) -> bool:
        """A finer label, a confidence or a worker's trait also groups the votes that agree."""
        votes = self.votes.assign(value=values)
        anywhere = combine([np.random.default_rng(0).permutation(votes["item"]), values])
        is_finer = _FAR_BETTER * Agreement.of(anywhere, votes["label"]).kappa >= kappa
        is_confidence = Agreement.of(anywhere, self._majorities()[1]).is_clear
        is_trait = votes.groupby("worker")["value"].nunique().max() == 1
        return is_finer or is_confidence or is_trait

    def _majorities(self) -> tuple[pd.Series, pd.Series]:
        """For each vote: how many on its item are like it, and whether no class has more."""
        item = self.votes["item"]
        n_alike = item.groupby([item, self.votes["label"]]).transform("size")
        return n_alike, n_alike == n_alike.groupby(item).transform("max")

    def _check_sides(self) -> None:
        """`model_a` as a label names a column. It is no class if the models change sides."""
        sides = [column for column in self.found.rest.columns if column in self.answers]
        if len(sides) < 2 or len(self.reading.label) != 1:
            return
        items, label = self.layout.codes(*self.reading.item), quoted_name(self.reading.label[0])
        if all(self.layout[side].share_differing(items) for side in sides):
            cases = " ".join(f"WHEN {quoted_text(side)} THEN {quoted_name(side)}" for side in sides)
            winner = f"CASE {label} {cases} ELSE {label} END"
            query = f"SELECT * REPLACE ({winner} AS {label}) FROM source"
            sign = f"the labels {quoted(sides)} name columns that change sides within an item"
            raise self._ask(sign, {"query": query})

    def _check_signs(self) -> None:
        """Of -1, 0 and 1, the two that are classes meet on an item less often than by chance."""
        is_settled = self.named.abstain is not None or self.data.classes or self.found.class_names
        if is_settled or self.found.has_blanks is not False or self.answers != {"-1", "0", "1"}:
            return
        votes = self.found.votes.drop_duplicates(["row", "worker"])
        matrix = votes.pivot(index="row", columns="worker", values="label")
        minus, zero, plus = (matrix.to_numpy(str) == sign for sign in ("-1", "0", "1"))
        with_minus = lift(plus, minus)
        lead = lift(plus, zero) - with_minus
        is_mostly_zero = zero.sum() > max(minus.sum(), plus.sum())
        margin = 0 if is_mostly_zero else 2 * lead.std() / len(lead) ** 0.5
        if len(lead) >= _MIN_ITEMS and with_minus.mean() < 0 and lead.mean() > margin:
            sign = "-1 and 1 seem to be the classes, and 0 may be no vote; say with --abstain"
            raise self._ask(sign, {"abstain": ["0"]}, {"abstain": [""]})

    def _check_leftover_worker(self) -> None:
        """Where the files are taken for the workers, a column that is left over may name them."""
        layout = self.layout
        if self.named.worker or not any(map(fields.is_of_file, self.reading.worker)):
            return
        files, items = layout.codes(fields.TABLE), layout.codes(*self.reading.item)
        for key in self._leftover_keys:
            varies_in_file = layout.repeats(key) > 0.5 and layout[key].share_differing(files)
            if varies_in_file and layout[key].avoids_repeats(items):
                raise self._ask(f"but {key!r} could name the workers", {"worker": key})

    def _check_label_column(self) -> None:
        """Real votes are in a few classes, and agree beyond chance but not always."""
        layout, agreement = self.layout, self.agreement
        n_items, n_classes = self.votes["item"].nunique(), self.votes["label"].nunique()
        is_unanimous = agreement.observed == 1
        is_real = self.data.classes or (agreement.is_clear and not is_unanimous)
        if has_many := n_classes >= max(_MIN_CLASSES, 0.8 * n_items) and not is_real:
            sign = "it has about as many classes as items (if it is free text, pass --classes)"
        elif is_unanimous or agreement.is_chance:
            sign = "the workers never disagree" if is_unanimous else _BY_CHANCE
        else:
            return self._warn_of_gold_beside_lone_votes()
        others = offers.agreeing_fields(layout, self.reading.item, (), self.reading.fields)
        rivals = [field for field in others if others[field].is_clear or not agreement.is_chance]
        if has_many or (rivals and not layout.export):
            raise self._ask(sign, *({"label": field} for field in rivals))
        if is_unanimous:
            layout.warn(
                f"{sign}; if {quoted(self.reading.label)} has no votes, pass --label-column"
            )

    def _warn_of_gold_beside_lone_votes(self) -> None:
        """With one vote an item, nothing shows whether `label` is the worker's answer."""
        is_lone = self.reading.label == ("label",) and self.found.ids.is_unique
        for name in filter(names.is_truth, self.found.rest.columns if is_lone else ()):
            own, labels = self.layout[name], self.layout["label"]
            if own.counts.keys() == labels.counts.keys() and not own.cells.equals(labels.cells):
                self.layout.warn(
                    f"the only vote on each item, in 'label', often differs from {name!r}; if that "
                    "is the worker's answer, name it with --label-column"
                )

    def _check_counts(self) -> None:
        """Workers agree, so their numbers rise and fall together. Rival classes' counts do not."""
        are_numbers = all(map(str.isdigit, self.answers)) and self.answers - {"0", "1"}
        is_object = any(isinstance(self.layout[field].first, dict) for field in self.reading.label)
        has_zeros = "0" in self.answers and self.reading.sources
        if are_numbers and self.agreement.kappa < 0 and (is_object or has_zeros):
            sign = "but those may be workers, or counts of the votes for each class"
            raise self._ask(sign, self.reading.keywords() | {"format": "counts"})

    def _check_list(self) -> None:
        """A list that names no workers may as well hold options, tags, counts or probabilities."""
        is_by_position = self.found.has_blanks is not None
        are_votes = self.data.classes or self.found.class_names or "-1" in self.answers
        if is_by_position and self.agreement.is_chance and not are_votes:
            raise self._ask(f"{_BY_CHANCE} (if they are votes, pass --format nested)")

    def _check_axis(self) -> None:
        """Turned on its side, a table is as good a table. Only names and agreement can tell."""
        sources, votes = self.reading.sources, self.votes
        has_one_class = votes.groupby("worker")["label"].nunique().median() == 1
        are_rules = "-1" in self.answers or (self.is_sparse and has_one_class)
        if _most(sources, names.is_source) or self.named.item or are_rules:
            return
        down = Agreement.of(votes["worker"], votes["label"])
        is_turned = down.is_clear and down.kappa > max(0.1, 2 * self.agreement.kappa)
        is_broad = len(sources) > max(len(self.found.ids), 5) and not self.is_sparse
        is_timed = self.layout[self.layout.table.columns[0]].is_like("time")
        is_like_survey = is_broad or is_timed or _most(sources, names.is_item_like)
        is_doubtful = is_turned and not self.is_sparse  # a few votes of a worker may well be alike
        if is_doubtful or ((is_turned or is_like_survey) and not self.agreement.is_clear):
            sign = "but those may be items and the rows workers (if not, pass --format wide)"
            formats = ["by-worker"] if is_doubtful else ["by-worker", "wide"]
            raise self._ask(sign, *({"format": format} for format in formats))

    def _check_workers_columns(self) -> None:
        """Any columns that share their values make a wide table, so the votes must show it."""
        layout, sources = self.layout, self.reading.sources
        if not layout.table.has_header or all(map(names.is_source, sources)):
            return
        if self.agreement.is_chance and not (self.is_sparse or _most(sources, names.is_source)):
            raise self._ask(_BY_CHANCE, *offers.as_long(layout))
        # A vote and the right answer beside it look like two workers. But the answer is fixed.
        for key in offers.keys(layout) if len(sources) < 4 else ():
            if key in sources or layout[key].n_distinct < 10 or layout.repeats(key) <= 0.4:
                continue
            fixed = [each for each in sources if layout.repeats(key, each) == layout.repeats(key)]
            if 0 < len(fixed) < len(sources) and layout[fixed[0]].n_distinct > 1:
                sign = f"{fixed[0]!r} is the same wherever {key!r} is, unlike a vote"
                raise self._ask(sign, *offers.as_long(layout))
        if truth := names.find(sources, names.ANSWER_KEY):
            others = [source for source in sources if source != truth]
            raise self._ask(f"but {truth!r} may be the truth and no worker", {"sources": others})
        found = self._followers_of_majority()
        if len(found) == 1 and len(sources) > 2 and not names.is_source(found[0]):
            others = [source for source in sources if source != found[0]]
            raise self._ask(f"{found[0]!r} is always the majority of the rest", {"sources": others})

    def _followers_of_majority(self) -> pd.Index:
        """The columns that always have the most votes of the others, even where those differ."""
        item, worker = self.votes["item"], self.votes["worker"]
        n_alike, is_most = self._majorities()
        leads = is_most & (is_most.groupby(item).transform("sum") == n_alike)
        is_split = (n_alike > 2) & (n_alike < item.groupby(item).transform("size"))
        n_split = is_split.groupby(worker).sum()
        is_named = n_split.index.map(names.plain).isin(names.MAJORITY)
        is_shown = is_named | (n_split >= _MIN_SPLIT_ITEMS)
        return n_split.index[leads.groupby(worker).all() & is_shown]


def _most(columns: Sequence[str], is_so: Callable[[str], bool]) -> bool:
    return 2 * sum(map(is_so, columns)) > len(columns)
