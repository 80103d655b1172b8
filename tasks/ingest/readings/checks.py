"""One set of checks on the votes that a reading gives. Each doubt is a question.

A role that the user names is taken at their word, and `--format` turns the checks off.
"""

import pandas as pd

from crowdgain.tasks.ingest.readings import Keywords, Reading, identity, offers, wide
from crowdgain.tasks.ingest.readings.layout import Layout, Question
from crowdgain.tasks.ingest.shapes.ballots import UNNAMED, VoteTable
from crowdgain.tasks.ingest.tables import cells, fields, names
from crowdgain.tasks.ingest.tables.column import Kappa
from crowdgain.tasks.notes import quoted

_MAX_REPEATS, _MAX_REPEATS_IF_NAMED = 0.1, 0.4  # of the votes
_MIN_CLASSES = 6  # a tiny example may well have as many classes as items
_MIN_CLASS_SHARE = 0.02
_MIN_VOTES_A_CLASS = 10  # on average, for a label that occurs once to stand out
_MIN_SPLIT_ITEMS = 25  # a good worker follows the majority too, for a while
_BY_CHANCE = "the votes on an item agree no more than chance would have it"
_COUNTS: Keywords = {"format": "counts"}


class Checks:
    def __init__(self, layout: Layout, found: VoteTable, named: Reading) -> None:
        """`found` has all the rows of some items. Flags or an earlier run `named` some roles."""
        self.layout, self.found, self.named, self.reading = layout, found, named, found.reading
        self.data = layout.context.data
        written = found.votes["label"]
        self.answers = set(written.cat.categories)
        silent = ["-1", *cells.MISSING_WORDS] if found.has_blanks is not None else []
        is_vote = written.notna() & ~written.isin(self.data.read.abstain or silent)
        rows = found.votes["row"].to_numpy()
        item, file = pd.factorize(found.ids)[0][rows], found.rest.file_numbers()[rows]
        # A worker who spells the classes in their own way still agrees with the others.
        labels = cells.renamed(written, wide.loosely)
        self.cells = found.votes.assign(item=item, file=file, label=labels)
        self.votes = self.cells[is_vote.to_numpy()]
        self.agreement = Kappa.of(self.votes["item"], self.votes["label"])

    def run(self) -> None:
        is_long = self.found.workers is not None
        self._check_ids()
        if is_long and not self.layout.export:
            self._check_leftover_keys()
        if self.layout.context.kind.takes_sets or "probability" in self.votes or self.votes.empty:
            return
        self._check_repeats()
        self._check_labels()
        if self.named.label or self.named.sources:
            return
        if is_long:
            self._check_label_column()
        elif self.reading.format == "nested":
            self._check_list()
        elif self.reading.format == "wide":
            self._check_rows()
            self._check_columns()

    def _ask(self, sign: str, *offered: Keywords) -> Question:
        offered = offered or tuple(offers.as_long(self.layout, self.reading.label))
        return self.layout.ask(f"read as a {self.reading}, {sign}", *offered)

    def _check_ids(self) -> None:
        found = self.found
        for field in set(self.reading.fields) - set(self.named.fields):
            if f"{field} (2)" in self.layout.table.frame or field.endswith(" (2)"):
                raise self._ask(f"but the header has {field.removesuffix(' (2)')!r} twice")
        files, content = found.rest.file_numbers(), identity.content_of(found)
        trouble = identity.merged_items(found.ids, files, found.workers, content)
        if trouble and not self.data.columns.item:
            raise self._ask(trouble)

    def _check_leftover_keys(self) -> None:
        """A column that is left over may name the worker, the item or a part of the item."""
        layout, item = self.layout, self.reading.item
        is_lone = not (self.named.item or item == ("item",) or layout.repeats(*item))
        if is_lone and self.reading.label and offers.as_long(layout, self.reading.label):
            raise self._ask("but no item has two votes (if so, pass --format long)")
        is_by_file = not self.named.worker and any(map(fields.is_of_file, self.reading.worker))
        may_be_group = not self.named.item and names.find(item, names.GROUPS)
        if not (is_by_file or may_be_group):
            return
        files, items = layout.codes(fields.TABLE), layout.codes(*item)
        for key in (key for key in layout.keys if key in self.found.rest.frame):
            varies_in_file = layout.repeats(key) > 0.5 and layout[key].share_differing(files)
            if is_by_file and varies_in_file and layout[key].avoids_repeats(items):
                raise self._ask(f"but {key!r} could name the workers", {"worker": key})
            is_part = layout[key].share_differing(items) > 0.5 and layout.repeats(*item, key) > 0.3
            if may_be_group and is_part:
                sign = f"but {key!r} may be a part of the item (if not, pass --format long)"
                raise self._ask(sign, {"item": [*item, key]})

    def _check_repeats(self) -> None:
        """A later file may correct an earlier one, unless all have the same one worker."""
        votes = self.votes[~self.votes["worker"].str.endswith(UNNAMED, na=False)]
        is_long = self.found.workers is not None and votes["worker"].nunique() > 1
        n_labels = votes.groupby(["item", "worker", "file"][: 2 + is_long])["label"].nunique()
        n_repeats = len(votes) - len(n_labels)
        limit = _MAX_REPEATS_IF_NAMED if self.named.item or n_repeats < 10 else _MAX_REPEATS
        if n_repeats >= max(3, limit * len(votes)) and (n_labels > 1).sum() > 0.1 * n_repeats:
            raise self._ask(
                f"{n_repeats / len(votes):.0%} of the votes would be dropped as repeats (for the "
                f"last to stand, pass --format {self.reading.format}; for a row to each class of "
                "an answer, --task multilabel)",
                *([{"worker": "path.1"}] if votes["file"].nunique() > 1 else []),
            )

    def _check_labels(self) -> None:
        """They may be no classes: the side on which the winner stood, or 0 for no vote."""
        layout, found = self.layout, self.found
        sides = [layout[column] for column in found.rest.columns if column in self.answers]
        if sides[1:] and all(s.share_differing(layout.codes(*self.reading.item)) for s in sides):
            sign = f"the labels {quoted(s.name for s in sides)} name columns that change sides"
            raise self._ask(
                f"{sign}; pass --task pairwise, or replace each by its column's value with --query"
            )
        is_settled = self.named.abstain is not None or self.data.classes or found.class_names
        if is_settled or found.has_blanks is not False or self.answers != {"-1", "0", "1"}:
            return
        said = pd.crosstab(self.cells["worker"], self.cells["label"]) > 0
        if said["0"][said["1"]].mean() <= 0.5:
            return  # Snorkel's rules for the class 1 never say 0
        signs = self.cells[self.cells["label"] != "0"]
        of_signs = Kappa.of(signs["item"], signs["label"])
        is_mostly_zero = 3 * len(signs) < len(self.cells)
        if not is_mostly_zero and (signs["label"] == "-1").mean() < _MIN_CLASS_SHARE:
            return  # a few sources failed on the same items
        margin = 0 if is_mostly_zero else 2 * of_signs.error
        if of_signs.kappa - margin > max(0, self.agreement.kappa):
            sign = "-1 and 1 seem to be the classes, and 0 may be no vote; say with --abstain"
            raise self._ask(sign, {"abstain": ["0"]}, {"abstain": [""]})

    def _check_label_column(self) -> None:
        """Real votes are in a few classes, and agree beyond chance but not always."""
        layout, agreement, warn = self.layout, self.agreement, self.layout.context.notes.warn
        n_items, n_classes = self.votes["item"].nunique(), self.votes["label"].nunique()
        is_unanimous = agreement.observed == 1
        is_real = self.data.classes or (agreement.is_clear and not is_unanimous)
        sign = "the workers never disagree" if is_unanimous else _BY_CHANCE
        if has_many := n_classes >= max(_MIN_CLASSES, 0.8 * n_items) and not is_real:
            sign = "it has about as many classes as items (if it is free text, pass --classes)"
        if has_many or is_unanimous or agreement.is_chance:
            others = offers.agreeing_fields(layout, self.reading.item, self.reading.fields)
            rivals = [f for f in others if others[f].is_clear or not agreement.is_chance]
            if has_many or (rivals and not layout.export):
                raise self._ask(sign, *({"label": field} for field in rivals))
        if is_unanimous:
            warn(f"{layout.table.name}: {sign}; if those are no votes, pass --label-column")
        # With one vote an item, nothing shows whether `label` is the worker's answer.
        gold = names.find(self.found.rest.columns, ["gold"]) if n_items == len(self.votes) else None
        if gold and not layout[gold].cells.equals(layout["label"].cells):
            warn(
                f"{layout.table.name}: the only vote on each item often differs from {gold!r}; if "
                "that is the worker's answer, name it with --label-column"
            )

    def _check_list(self) -> None:
        """A list or an object may as well hold options, tags, counts or probabilities."""
        are_votes = self.data.classes or self.found.class_names or "-1" in self.answers
        may_be_counts = all(map(str.isdigit, self.answers)) and self.agreement.kappa < 0
        is_unnamed = self.found.has_blanks is not None
        if isinstance(self.layout[self.reading.label[0]].first, dict) and may_be_counts:
            raise self._ask("but those may be counts (if not, pass --format nested)", _COUNTS)
        if is_unnamed and self.agreement.is_chance and not are_votes:
            raise self._ask(f"{_BY_CHANCE} (if they are votes, pass --format nested)")

    def _check_rows(self) -> None:
        """Turned on its side, a table is as good a table. Only names and agreement can tell."""
        sources, votes = self.reading.sources, self.votes
        first, others = votes["label"][votes["row"] == 0], votes["label"][votes["row"] > 0]
        is_apart = len(first) > 1 and not first.isin(others).any() and not self.data.classes
        if is_apart and others.nunique() * _MIN_VOTES_A_CLASS <= len(others):
            raise self._ask(
                "but the first row has answers of its own, as a header would (skip it with --query "
                "'FROM source OFFSET 1', or if it is an item, pass --format wide)"
            )
        has_one_class = votes.groupby("worker")["label"].nunique().median() == 1
        are_rules = "-1" in self.answers or (self.is_sparse and has_one_class)
        if names.are_mostly(names.is_source, sources) or self.named.item or are_rules:
            return
        down = Kappa.of(votes["worker"], votes["label"])
        is_turned = down.is_clear and down.kappa > max(0.1, 2 * self.agreement.kappa)
        is_broad = len(sources) > max(len(self.found.ids), 5) and not self.is_sparse
        is_timed = self.layout[self.layout.table.columns[0]].is_like("time")
        is_like_survey = is_broad or is_timed or names.are_mostly(names.is_item_like, sources)
        is_doubtful = is_turned and not self.is_sparse  # a few votes of a worker may well be alike
        if is_doubtful or ((is_turned or is_like_survey) and not self.agreement.is_clear):
            sign = "but those may be items and the rows workers (if not, pass --format wide)"
            raise self._ask(sign, {"format": "by-worker"})

    def _check_columns(self) -> None:
        """Any columns that share their values make a wide table, so the votes must show it."""
        layout, sources, votes = self.layout, self.reading.sources, self.votes
        # Workers agree, so their numbers rise and fall together. Rival classes' counts do not.
        are_counts = all(map(str.isdigit, self.answers)) and self.answers - {"0", "1"}
        if are_counts and "0" in self.answers and self.agreement.kappa < 0:
            raise self._ask("but those may be counts (if not, pass --format wide)", _COUNTS)
        if not layout.table.has_header or all(map(names.is_source, sources)):
            return
        is_named = self.is_sparse or names.are_mostly(names.is_source, sources)
        if self.agreement.is_chance and not is_named:
            raise self._ask(f"{_BY_CHANCE} (if they are votes, pass --format wide)")
        # In a long table, a vote and the right answer beside it look like two workers.
        if len(sources) < 4 and not layout.usual_item and offers.as_long(layout):
            raise self._ask("but it may have a row for each vote (if not, pass --format wide)")
        n_alike = votes.groupby(["item", "label"])["row"].transform("size")
        is_most = n_alike == n_alike.groupby(votes["item"]).transform("max")
        is_split = (n_alike > 2) & (n_alike < votes.groupby("item")["row"].transform("size"))
        follows = is_most.groupby(votes["worker"]).all()
        follows &= is_split.groupby(votes["worker"]).sum() >= _MIN_SPLIT_ITEMS
        follower = follows.idxmax() if follows.sum() == 1 else None
        if (odd := names.find(sources, names.OUTCOMES) or follower) and not names.is_source(odd):
            sign = f"but {odd!r} may be the truth or the majority (if not, pass --format wide)"
            raise self._ask(sign, {"ignore": [*self.data.columns.ignore, odd]})

    @property
    def is_sparse(self) -> bool:
        return len(self.votes) < 0.7 * len(self.found.ids) * len(self.reading.sources)
