"""From what a language model wrote to a class, where that is beyond doubt. The rest abstain.

"Positive.", "**Label:** positive" and {"label": "positive"} are all `positive`. "Not positive",
"positive or negative" and a refusal are no vote.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from crowdgain.tasks.ingest.tables import cells, names, nesting
from crowdgain.tasks.ingest.votes.classes import folded
from crowdgain.tasks.notes import Notes, quoted

_KEYS = "label answer class category classification sentiment prediction verdict result".split()
_KEYS += "output response stance rating choice".split()
_HEADING = re.compile(
    rf"^[\W_]*(?:final |the |my )?(?:{'|'.join(_KEYS)})[*_\"' ]*[:=\uff1a][*_ ]*(.+)$", re.I | re.M
)
_LAST_MARK = re.compile(r"(?:\[\[([^][]+)\]\]|\bGRADE\W*:[*_ ]*(.+?))\W*\Z", re.IGNORECASE)
_WRAPPING = " \t\n*_`\"'\u201c\u201d\u2018\u2019.!\u3002"
_DOUBT = re.compile(
    r"n['\u2019]t\b|\b(not|never|neither|nor|cannot|unable|unsure|unclear|uncertain|maybe|perhaps"
    r"|possibly|might|could|either|or|but|however|if|sorry|hard to)\b|\?"
)
_ALONE = r"(?<![\w-])(?<!\d[.,]){}(?![\w-]|[.,]\d)"  # 0 and 5 are no words of 0.5
_VERDICT = (
    r"(?:^|\b(?:is|as|be|say|choose)\b:? )[*_`\"']*{}[*_`\"']*"
    r"(?:$|[.,;:!\n]| [-(\u2013\u2014]| because| since)"
)
# A model repeats its refusal word for word, so to be common does not make this a class. A form's
# option such as `I can't tell` is shorter, and has no full stop.
_REFUSAL = re.compile(
    r"(?is)^(?=(?:[^ ]* ){4}|.*\.\Z)\W*(?:(?:i['\u2019]?m |i am )?sorry\b|i apologi[sz]e"
    r"|as an? (?:ai|language model)\b|(?:unfortunately, )?i(?:['\u2019]m| am)? "
    r"(?:can['\u2019]?t|cannot|won['\u2019]t|will not|unable|not able|must decline|refuse)\b)"
)
_SENTENCE = re.compile(r"^(?:[^ ]* ){3}.*[.!?][\"'*]*\Z|\n")
_MAX_CLASSES = 300  # to look for in a sentence


def bare(answer: str) -> str:
    """An answer without its JSON, heading, emphasis, quotes or full stop."""
    text = re.sub(r"(?s)<think>.*?</think>|```\w*", "", answer).strip()
    if isinstance(value := nesting.parsed(text), dict):
        key = names.find(map(str, value), _KEYS)
        value = [value[k] for k in value if (str(k) == key if key else not names.is_remark(str(k)))]
    if cells.is_nested(value):
        found = set(map(str, nesting.labels_in(value)))
    elif mark := _LAST_MARK.search(text[-200:]):  # as a judge is asked to end
        found = {mark[1] or mark[2]}
    else:
        found = {each.strip(_WRAPPING) for each in _HEADING.findall(text)} or {text}
    return (found.pop().strip(_WRAPPING) if len(found) == 1 else "") or answer


def _mentioned(text: str, classes: Sequence[str]) -> list[str]:
    """The longest are taken out first, since `spam` is also found inside `not spam`."""
    found, text = [], text.lower()
    for name in sorted(classes, key=len, reverse=True):
        text, count = re.subn(_ALONE.format(re.escape(name.lower())), "", text)
        found += [name] if count else []
    return found


def _in_sentence(text: str, classes: Sequence[str]) -> str | None:
    """The one class that a sentence gives as its verdict, if it has no word of doubt."""
    if len(classes) > _MAX_CLASSES or len(mentioned := _mentioned(text, classes)) != 1:
        return None
    name, text = re.escape(mentioned[0].lower()), text.lower()
    is_doubtful = _DOUBT.search(re.sub(_ALONE.format(name), "", text))
    return mentioned[0] if re.search(_VERDICT.format(name), text) and not is_doubtful else None


def class_named(answer: str, classes: Sequence[str]) -> str | None:
    """The class that one answer names beyond doubt."""
    spelling = {folded(name): name for name in classes}
    text = answer if folded(answer) in spelling else bare(answer)
    return spelling.get(folded(text)) or _in_sentence(text, classes)


def _classes(counts: pd.Series, stripped: Mapping[str, str]) -> list[str]:
    """The short answers, each in its commonest spelling. A rare one that only hedges is none."""
    total: Counter[str] = Counter()
    spelling: dict[str, str] = {}
    for answer in sorted(counts.index, key=lambda a: (stripped[a] != a, -counts[a], a)):
        text = stripped[answer]
        is_common = counts[answer] >= max(3, 0.1 * counts.sum()) and text == answer
        is_prose = _REFUSAL.match(answer) or re.search(r"^[{\[].*[:,]|\n|^I\b.", text)
        if (text.count(" ") < 3 or is_common) and not is_prose:
            total[spelling.setdefault(folded(text), text)] += counts[answer]

    def hedges(name: str) -> bool:
        inside = _mentioned(name, [other for other in total if total[other] > total[name]])
        is_rare = any(5 * total[name] <= total[other] for other in inside)
        is_doubtful = is_rare and _DOUBT.search(name.lower())
        return bool(len(inside) > 1 or _in_sentence(name, inside) or is_doubtful)

    return [name for name in total if len(total) > _MAX_CLASSES or not hedges(name)]


def map_free_text(
    labels: pd.Series,
    declared: Sequence[str],
    is_free_text: bool,
    notes: Notes,
    n_votes: Any = None,
) -> pd.Series:
    """Labels that show no sign of being free text stay exactly as they are."""
    counts, known = cells.label_counts(labels, n_votes), set(map(folded, declared))
    stripped = {a: a if folded(a) in known else bare(a) for a in counts.index}
    classes = list(declared) or _classes(counts, stripped)
    spelling = {folded(name): name for name in classes}
    named = {}
    for answer, text in stripped.items():
        if name := spelling.get(folded(text)) or _in_sentence(text, classes):
            named[answer] = name
    changed = {answer: name for answer, name in named.items() if folded(name) != folded(answer)}
    unmapped = [answer for answer in stripped if answer not in named]
    # A form's option such as `tie (both bad)` recurs word for word, and is no sign of free text.
    options = [a for a in changed if counts[a] > 2 and a == stripped[a] and a.count(" ") < 3]
    merges = len(set(map(folded, named.keys() - options))) > len(set(named.values()))
    has_json = any(isinstance(nesting.parsed(answer), dict) for answer in changed)
    sentences = counts[list(filter(_SENTENCE.search, unmapped))]
    do_vary = declared or sentences.max() < 0.05 * counts.sum() + 1
    are_rare = 0 < sentences.sum() < 0.2 * counts.sum() and do_vary
    has_signs = merges or has_json or are_rare or any(map(_REFUSAL.match, unmapped))
    if not (is_free_text or has_signs or (declared and changed)):
        return labels
    if len(set(named.values())) < 2 and not declared:
        return labels  # refused later as free text, with advice to list the classes
    if changed:
        n_changed = counts[list(changed)].sum()
        notes.say(f"{n_changed:,} answers such as {quoted(changed, 3)} were read as their class")
    if unmapped:
        advice = "" if declared else "; if some are classes, list them all with --classes"
        notes.warn(
            f"{counts[unmapped].sum():,} of {counts.sum():,} answers name no single class, and are "
            f"no votes: {quoted(unmapped, 5)}{advice}"
        )
    changed |= dict.fromkeys(unmapped, "")
    return cells.renamed(labels, lambda answer: changed.get(answer, answer))
