"""From labels as they were typed to a list of classes."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.categoricals import label_counts
from crowdgain.tasks.ingest.tables.cells import (
    MISSING_WORDS,
    is_nested,
    plain_width,
    renamed,
    whole_number,
)
from crowdgain.tasks.ingest.tables.nesting import parsed
from crowdgain.tasks.notes import Notes, quoted, suggestion

# What people type where they give no label.
NO_ANSWERS = MISSING_WORDS | {
    *("skip", "skipped", "??", "???", "unsure", "not sure", "unclear", "unknown", "idk"),
    *("don't know", "dont know", "can't tell", "cant tell", "cannot tell"),
}
_NEGATION = r"\b(?:un|in|im|ir|il|non-?|dis|a|not )"


def folded(label: str) -> str:
    """Labels that differ only in case or spacing are one class."""
    return "".join(whole_number(plain_width(label)).split()).casefold()


def without_labels(labels: pd.Series, silent: Sequence[str]) -> pd.Series:
    """Blank the labels that mean "no label"."""
    unwanted = set(map(folded, silent))
    return (
        renamed(labels, lambda label: "" if folded(label) in unwanted else label)
        if silent
        else labels
    )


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
        if packed := [label for label in counts.index if is_nested(parsed(label))]:
            raise InputError(
                f"{where}: the labels {quoted(packed, 2)} are lists or objects, not classes; name "
                f"the field inside with --label-column, as in answer.label"
            )
    if (many := max(len(counts), len(declared))) > limits.CLASSES:
        raise InputError(
            f"{where}: {many:,} classes, over the limit of {limits.CLASSES:,}; is "
            f"--label-column right?"
        )
    if len(set(declared)) < len(declared):
        raise InputError(f"the classes {quoted(declared)} repeat a name")
    spellings = defaultdict(list)
    for label, _ in sorted(counts.items(), key=lambda pair: (-pair[1], pair[0])):
        spellings[folded(label)].append(label)
    for same in spellings.values():
        if len(same) > 1 and not set(same) <= set(declared):
            notes.warn(f"merged the labels {quoted(same)}, which differ only in case or spacing")
    classes = list(declared) or sorted(
        (same[0] for same in spellings.values()), key=names.natural_order
    )
    labels = spelled_like(labels, classes)
    counts = label_counts(labels, n_votes)
    labels = labels.cat.set_categories(counts.index)
    if unknown := [label for label in labels.cat.categories if label not in classes]:
        raise InputError(
            f"{where}: the labels {quoted(unknown)} are not among the classes {quoted(classes)}"
            f"{suggestion(unknown[0], classes)}; add them to --classes or to --abstain"
        )
    if not declared:
        _flag_doubtful(counts.to_dict(), notes)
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


def _flag_doubtful(counts: Mapping[str, int], notes: Notes) -> None:
    most, rare = max(counts.values(), default=0), []
    usual = sum(counts.values()) / max(1, len(counts))
    for label, count in counts.items():
        if label.lower() in MISSING_WORDS:
            notes.warn(
                f"{label!r} is read as a class; if it means no vote, pass --abstain {label!r}"
            )
            continue
        may_be_slip = 5 * count <= most and len(counts) <= 200 and not any(map(str.isdigit, label))
        common = [other for other, n in counts.items() if n >= 5 * count] if may_be_slip else []
        whole = next((other for other in common if other.startswith(label)), None)
        if close := typo_of(label, common):
            notes.warn(f"the class {label!r} ({count:,} votes) may be a typo of {close!r}")
        elif whole and count == 1:
            notes.warn(
                f"the class {label!r} has only one vote, and is the start of {whole!r}; a file may "
                "have been cut off"
            )
        elif count * (25 if count <= 2 else 500) <= usual:
            rare.append(label)
    if rare:
        notes.warn(
            f"next to no votes are for {quoted(rare)}; if that is a slip, drop it with --abstain, "
            "and if not, list all the classes with --classes"
        )


def no_answers(classes: Iterable[str]) -> list[str]:
    """The words that give no label, less those that are classes of this job."""
    taken = set(map(folded, classes))
    return [word for word in NO_ANSWERS if folded(word) not in taken]


def typo_of(label: str, classes: Sequence[str]) -> str | None:
    """The class that a slip or two of the hand would turn into this label."""
    typed = folded(label)
    for name in classes:
        right = folded(name)
        opposite = re.sub(_NEGATION, "", label.lower()) == re.sub(_NEGATION, "", name.lower())
        if len(right) > 2 and not opposite and _slips(typed, right) <= 1 + (len(right) >= 10):
            return name
    return None


def _slips(a: str, b: str) -> int:
    """How many letters were dropped, added, changed or swapped with the next; 3 stands for more."""

    def within(a: str, b: str, most: int) -> bool:
        start = len(os.path.commonprefix([a, b]))
        a, b = a[start:], b[start:]
        if a == b or not most:
            return a == b
        edits = [(a[1:], b), (a, b[1:]), (a[1:], b[1:]), (a[1:2] + a[:1] + a[2:], b)]
        return any(within(*pair, most - 1) for pair in edits)

    return next((most for most in range(3) if within(a, b, most)), 3)


def shares_by_class(
    prior: Mapping[str, float] | Sequence[float], classes: Sequence[str]
) -> list[float]:
    """A prior that is given by name or in the classes' order, as a list."""
    if not isinstance(prior, Mapping):
        return [float(share) for share in prior]
    by_name = {folded(str(name)): share for name, share in prior.items()}
    if set(by_name) != set(map(folded, classes)):
        raise InputError(f"the prior names {quoted(prior)}, but the classes are {quoted(classes)}")
    return [float(by_name[folded(name)]) for name in classes]


def class_balance(
    prior: Mapping[str, float] | Sequence[float], classes: Sequence[str]
) -> list[float]:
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
