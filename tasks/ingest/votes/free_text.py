"""From what a language model wrote to a class, where that is beyond doubt. The rest abstain.

"Positive.", "**Label:** positive" and {"label": "positive"} are all `positive`. "Not positive",
"positive or negative" and a refusal are no vote.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.categoricals import label_counts
from crowdgain.tasks.ingest.tables.cells import is_nested, renamed
from crowdgain.tasks.ingest.tables.nesting import Several, one_answer, parsed
from crowdgain.tasks.ingest.votes.classes import folded
from crowdgain.tasks.notes import Notes, quoted

_KEYS = (
    "label answer class category classification sentiment prediction verdict result output "
    "response stance rating choice"
).split()
_HEADING = re.compile(
    rf"^[\W_]*(?:final |the |my )?(?:{'|'.join(_KEYS)})[*_\"' ]*[:=\uff1a][*_ ]*(.+)$", re.I | re.M
)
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
# A model repeats its refusal word for word, so to be common does not make this a class.
_REFUSAL = re.compile(
    r"(?i)^\W*(?:(?:i['\u2019]?m |i am )?sorry\b|i apologi[sz]e|as an? (?:ai|language model)\b"
    r"|(?:unfortunately, )?i(?:['\u2019]m| am)? (?:can['\u2019]?t|cannot|won['\u2019]t"
    r"|will not|unable|not able|must decline|refuse)\b)"
)
MOST_ANSWERS, _MOST_CLASSES = 200_000, 300


def bare(answer: str) -> str:
    """An answer without its JSON, heading, emphasis, quotes or full stop."""
    text = re.sub(r"(?s)<think>.*?</think>|```\w*", "", answer).strip()
    if is_nested(value := parsed(text)):
        if isinstance(value, dict):
            key = names.find(map(str, value), _KEYS)
            value = (
                value[key] if key else [v for k, v in value.items() if not names.is_remark(str(k))]
            )
        value = one_answer(value)
        return (
            answer if value is None or isinstance(value, Several) else str(value).strip(_WRAPPING)
        )
    headed = {found.strip(_WRAPPING) for found in _HEADING.findall(text)}
    return (headed.pop() if len(headed) == 1 else text).strip(_WRAPPING) or answer


def _is_sentence(answer: str) -> bool:
    has_stop = answer.rstrip("\"'*").endswith((".", "!", "?"))
    return (answer.count(" ") >= 3 and has_stop) or "\n" in answer


def _is_refusal(answer: str) -> bool:
    """A form's option such as `I can't tell` is shorter, and has no full stop."""
    return bool(_REFUSAL.match(answer)) and (answer.count(" ") > 3 or answer.endswith("."))


def _is_qualified(answer: str, name: str) -> bool:
    is_short = answer == bare(answer) and answer.count(" ") < 3
    return is_short and answer.casefold().startswith(name.casefold())


def _in_sentence(text: str, classes: Sequence[str]) -> str | None:
    """The one class that a sentence gives as its verdict, if it has no word of doubt."""
    text = text.lower()
    mentioned = [c for c in classes if re.search(_ALONE.replace("{}", re.escape(c.lower())), text)]
    # `spam` is also found inside `not spam`.
    mentioned = [
        c
        for c in mentioned
        if not any(
            c != d and c.lower() in d.lower() and c.lower() not in text.replace(d.lower(), "")
            for d in mentioned
        )
    ]
    if len(mentioned) != 1:
        return None
    name = re.escape(mentioned[0].lower())
    if _DOUBT.search(re.sub(rf"(?<!\w){name}(?!\w)", "", text)):
        return None
    return mentioned[0] if re.search(_VERDICT.replace("{}", name), text) else None


def _classes(counts: pd.Series, stripped: Mapping[str, str]) -> list[str]:
    """The short answers, each in its commonest spelling. A rare one that only hedges is none."""
    total: Counter[str] = Counter()
    spelling: dict[str, str] = {}
    for answer in sorted(counts.index, key=lambda a: (stripped[a] != a, -counts[a], a)):
        text = stripped[answer]
        if _is_refusal(answer):
            continue
        common = counts[answer] >= 0.1 * counts.sum() and counts[answer] > 2 and text == answer
        if (text.count(" ") < 3 or common) and not re.search(r"^[{\[].*[:,]|\n|^I\b.", text):
            total[spelling.setdefault(folded(text), text)] += counts[answer]

    def hedges(name: str) -> bool:
        others = [other for other in total if other != name and total[other] > total[name]]
        inside = [o for o in others if re.search(_ALONE.replace("{}", re.escape(o)), name, re.I)]
        verdict = _in_sentence(name, others) is not None
        return (
            verdict
            or len(inside) > 1
            or (
                bool(inside)
                and bool(_DOUBT.search(name.lower()))
                and 5 * total[name] <= max(total[o] for o in inside)
            )
        )

    return [name for name in total if len(total) > _MOST_CLASSES or not hedges(name)]


def with_free_text_mapped(
    labels: pd.Series, declared: Sequence[str], is_free_text: bool, notes: Notes, n_votes: Any
) -> pd.Series:
    """Labels that show no sign of being free text stay exactly as they are."""
    counts, known = label_counts(labels, n_votes), set(map(folded, declared))
    if counts.empty or len(counts) > MOST_ANSWERS:
        return labels
    stripped = {
        answer: answer if folded(answer) in known else bare(answer) for answer in counts.index
    }
    classes = list(declared) or _classes(counts, stripped)
    spelling = {folded(name): name for name in classes}
    few = classes if len(classes) <= _MOST_CLASSES else []
    mapped = {
        answer: spelling.get(folded(text)) or _in_sentence(text, few)
        for answer, text in stripped.items()
    }
    changed = [a for a, name in mapped.items() if name and folded(name) != folded(a)]
    unmapped = [answer for answer, name in mapped.items() if name is None]
    named = {answer: name for answer, name in mapped.items() if name}
    # A form's option such as `tie (both bad)` recurs word for word, and is no sign of free text.
    options = [a for a in changed if counts[a] > 2 and _is_qualified(a, named[a])]
    merges = len(set(map(folded, named.keys() - options))) > len(set(named.values()))
    has_json = any(isinstance(parsed(answer), dict) for answer in changed)
    refusals = [answer for answer in unmapped if _is_sentence(answer)]
    rare_refusals = (
        refusals
        and counts[refusals].sum() < 0.2 * counts.sum()
        and (declared or counts[refusals].max() < 0.05 * counts.sum() + 1)
    )
    has_refusals = rare_refusals or any(map(_is_refusal, unmapped))
    if not (is_free_text or merges or has_json or has_refusals or (declared and changed)):
        return labels
    if len(set(mapped.values()) - {None}) < 2 and not declared:
        return labels  # refused later as free text, with advice to list the classes
    if changed:
        notes.say(
            f"{counts[changed].sum():,} answers such as {quoted(changed, 3)} were read as the "
            "class that they name"
        )
    if unmapped:
        advice = "" if declared else "; if some are classes, list them all with --classes"
        notes.warn(
            f"{counts[unmapped].sum():,} of {counts.sum():,} answers name no single class, and are "
            f"no votes: {quoted(unmapped, 5)}{advice}"
        )
    new = {answer: mapped[answer] or "" for answer in (*changed, *unmapped)}
    return renamed(labels, lambda answer: new.get(answer, answer))
