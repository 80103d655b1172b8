"""From labels as they were typed to a list of classes."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Prior
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.tables import cells, names, nesting
from crowdgain.tasks.ingest.tables.cells import MISSING_WORDS, label_counts, renamed
from crowdgain.tasks.notes import Notes, quoted, suggestion

# What people type where they give no label.
NO_ANSWERS = MISSING_WORDS | {
    *("skip", "skipped", "??", "???", "unsure", "not sure", "unclear", "unknown", "idk"),
    *("don't know", "dont know", "can't tell", "cant tell", "cannot tell"),
}
_NEGATION = r"\b(?:un|in|im|ir|il|non-?|dis|a|not )"


def folded(label: str) -> str:
    """Labels that differ only in case or spacing are one class."""
    return "".join(cells.whole_number(cells.plain_width(label)).split()).casefold()


def without_labels(labels: pd.Series, silent: Sequence[str]) -> pd.Series:
    """Blank the labels that mean "no label"."""
    unwanted = set(map(folded, silent))
    return renamed(labels, lambda label: "" if unwanted and folded(label) in unwanted else label)


def by_number(labels: pd.Series, class_names: Sequence[str]) -> pd.Series:
    """Replace class numbers by the names that came with them, as in a `ClassLabel`."""
    numbers = {"-1": "", **{str(number): name for number, name in enumerate(class_names)}}
    return renamed(labels, lambda label: numbers.get(label, label))


def named(labels: pd.Series, classes: Sequence[str]) -> pd.Series:
    """Let numbers stand for the user's classes, unless those are numbers themselves."""
    if not classes or any(name.lstrip("-").isdigit() for name in classes):
        return labels
    numbers = {str(number): name for number, name in enumerate(classes)}
    return renamed(labels, lambda label: numbers.get(label, label))


def spelled_like(labels: pd.Series, classes: Sequence[str]) -> pd.Series:
    spelling = {folded(name): name for name in classes} | {name: name for name in classes}
    return renamed(labels, lambda label: spelling.get(label) or spelling.get(folded(label), label))


def settle_classes(
    labels: pd.Series, declared: Sequence[str], where: str, notes: Notes, n_votes: Any = None
) -> tuple[pd.Series, list[str]]:
    """The labels in one spelling, and the classes: as declared, or else in natural order."""
    counts = label_counts(labels, n_votes)
    if not declared:
        _refuse_free_text(counts, where)
        if packed := [label for label in counts.index if cells.is_nested(nesting.parsed(label))]:
            raise InputError(
                f"{where}: the labels {quoted(packed, 2)} are lists or objects, not classes; name "
                f"the field inside with --label-column, as in answer.label"
            )
    if (many := max(len(counts), len(declared))) > limits.CLASSES:
        raise InputError(f"{where}: {many:,} classes, over the limit of {limits.CLASSES:,}")
    if len(set(declared)) < len(declared):
        raise InputError(f"the classes {quoted(declared)} repeat a name")
    spellings = defaultdict(list)
    for label, _ in sorted(counts.items(), key=lambda pair: (-pair[1], pair[0])):
        spellings[folded(label)].append(label)
    for same in spellings.values():
        if len(same) > 1 and not set(same) <= set(declared):
            notes.warn(f"merged the labels {quoted(same)}, which differ only in case or spacing")
    classes = list(declared) or sorted([s[0] for s in spellings.values()], key=names.natural_order)
    labels = spelled_like(labels, classes)
    counts = label_counts(labels, n_votes)
    labels = labels.cat.set_categories(counts.index)
    if unknown := [label for label in labels.cat.categories if label not in classes]:
        raise InputError(
            f"{where}: the labels {quoted(unknown)} are not among the classes {quoted(classes)}"
            f"{suggestion(unknown[0], classes)}; add them to --classes or to --abstain"
        )
    return labels, classes


def _refuse_free_text(counts: pd.Series, where: str) -> None:
    total, rare = counts.sum(), counts[counts == 1]
    wordy = len(rare) >= 5 and rare.index.astype("str").str.count(" ").to_numpy().mean() >= 2
    if len(rare) > total / 2 and (wordy or len(rare) > 30):
        raise InputError(
            f"{where}: {len(counts):,} different labels in {total:,} votes, such as "
            f"{quoted(rare.index, 2)}, look like free text; name the right column with "
            "--label-column, or list the classes with --classes"
        )


def flag_doubtful(counts: pd.Series, notes: Notes) -> None:
    """Warn of classes that may be none. `counts` has the votes for each."""
    for label in counts.index[counts.index.str.lower().isin(MISSING_WORDS)]:
        notes.warn(f"{label!r} is read as a class; if it means no vote, pass --abstain {label!r}")
    by_letters = counts.groupby(counts.index.str.replace(r"[\W_]", "", regex=True).str.lower())
    for letters, alike in by_letters if len(counts) > by_letters.ngroups else ():
        if len(alike) > 1 and len(letters) > 2 and letters.isalpha():
            notes.warn(f"the classes {quoted(alike.index)} may be one; --query can merge them")
    rare = []
    for label, count in counts[5 * counts <= counts.max()].items():
        is_word = len(counts) <= 200 and not any(map(str.isdigit, label))
        if is_word and (close := typo_of(label, counts.index[counts >= 5 * count])):
            notes.warn(f"the class {label!r} ({count:,} votes) may be a typo of {close!r}")
        elif count * (25 if count <= 2 else 500) <= counts.mean():
            rare.append(label)
    if rare:
        notes.warn(
            f"next to no votes are for {quoted(rare)}; if that is a slip or a file was cut off, "
            "drop it with --abstain, and if not, list all the classes with --classes"
        )


def no_answers(classes: Iterable[str]) -> list[str]:
    """The words that give no label, less those that are classes of this job."""
    taken = set(map(folded, classes))
    return [word for word in NO_ANSWERS if folded(word) not in taken]


def typo_of(label: str, classes: Sequence[str]) -> str | None:
    """The class that a slip or two of the hand would turn into this label."""
    typed = folded(label)
    for name in classes:
        is_opposite = re.sub(_NEGATION, "", label.lower()) == re.sub(_NEGATION, "", name.lower())
        is_close = difflib.SequenceMatcher(None, typed, folded(name)).ratio() >= 0.85
        is_swap = sorted(typed) == sorted(folded(name))
        if len(name) > 2 and (is_close or is_swap) and not is_opposite:
            return name
    return None


def shares_by_class(prior: Prior, classes: Sequence[str]) -> list[float]:
    """A prior that is given by name or in the classes' order, as a list."""
    if not isinstance(prior, Mapping):
        return [float(share) for share in prior]
    by_name = {folded(str(name)): share for name, share in prior.items()}
    if set(by_name) != set(map(folded, classes)):
        raise InputError(f"the prior names {quoted(prior)}, but the classes are {quoted(classes)}")
    return [float(by_name[folded(name)]) for name in classes]


def class_balance(prior: Prior, classes: Sequence[str]) -> list[float]:
    """The same from probabilities or percentages that add up to the whole."""
    shares = shares_by_class(prior, classes)
    if len(shares) == 1 and len(classes) == 2:
        shares = [(1 if shares[0] < 1 else 100) - shares[0], shares[0]]
    total = sum(shares)
    whole = abs(total - 1) < 0.011 or abs(total - 100) < 1.1
    if len(shares) != len(classes) or not all(share > 0 for share in shares) or not whole:
        raise InputError(
            f"the prior {shares} needs a share above 0 for each of {quoted(classes)}, summing to 1"
        )
    return [share / total for share in shares]
