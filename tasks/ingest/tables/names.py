"""The usual names of columns."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from crowdgain.models.errors import InputError
from crowdgain.tasks.notes import quoted, suggestion


def _with_ids(words: str) -> list[str]:
    return [name for word in words.split() for name in (word, f"{word}_id")]


def _like(pattern: str) -> Callable[[str], bool]:
    expression = re.compile(pattern)
    return lambda name: bool(expression.search(plain(name)))


# Each list is in order of preference.
ITEM = [
    *_with_ids("item task unit"),
    *(f"{word}_id" for word in "example instance sample doc document question object".split()),
    *"id idx uid uuid".split(),
]
ROW_NUMBERS = ("id", "unnamed_0", "index_level_0")  # unless they repeat
GROUPS = ("doc_id", "document_id", "question_id")  # as often only a part of the item's name
WORKER = _with_ids("worker annotator rater labeler labeller judge coder performer contributor")
WORKER += ["completed_by", *_with_ids("reviewer turker user"), "source", "lf"]
WEAK_WORKER = ("source", "user", "user_id")  # as often something else, such as the item's author
LABEL = "label answer vote response annotation rating judgment judgement choice class".split()
TRUTH = (
    "true_label truth ground_truth gold_label gold golden gt y_true label target class y".split()
)
ANNOTATIONS = "annotations weak_labels votes judgments judgements responses answers ratings".split()
ANNOTATIONS += ["labels"]
ANNOTATORS = "workers annotators raters worker_ids annotator_ids rater_ids users coders".split()
TEXT = "text sentence body title content comment message tweet review".split()
LINKS = ("url", "file", "filename", "file_name", "path")  # no features, but they show an item
# In a table of numbers these sum up the other columns, though an item may have them as features.
SUMMARIES = "mean median avg average sum total count mode std agree".split()
OUTCOMES = "winner result final combined overall decision expected reference correct actual".split()
OUTCOMES += ["solution", "key", "answer_key", "expected_answer"]
RESPONDENT = _with_ids("participant respondent subject name email username")

DERIVED = "derived from the votes"

_VOTES = "(vote|label|rating|annotator|annotation|worker|rater|judgment)s?"
_NUMBERED = re.compile(r"(\D+?)_?(\d+)_?(\D*)")
_LETTERED = re.compile(r"(?:(.+)_)?([a-e]|first|second|third)(?:_(.+))?")

is_id = _like(
    rf"(^|_)(id|ids|idx|uid|uuid|guid)$|^({'|'.join(ITEM)})$"
    r"|^(index|row_number|record_number|level_0|index_level_0|unnamed_\d+)$"
)
is_truth = _like(
    r"(^|_)(truth|gold(en|standard)?\d*|gt|labels?)($|_)|^(true|correct|actual)_|_true$"
    r"|^(target|class|y)$"
)
is_derived = _like(  # worked out from the votes
    r"^(majority|plurality|consensus|aggregated?|adjudicated|mv)(_(voted?|label|class|answer|rating))?$"
    r"|(^|_)(dis)?agreement($|_)|^(hard|soft|final|mode|modal)_(label|vote|answer)s?$"
    rf"|^(n|num|number_of|total|sum|mean|avg|average|median)_{_VOTES}$"
    rf"|^{_VOTES}_(count|mean|avg|sum|total|entropy)$"
)
is_remark = _like(  # what a worker gives beside a vote
    r"(^|_)(comments?|notes?|remarks?|reasons?|reasoning|rationale|explanation|justification"
    r"|why|feedback|confidence|conf|certainty|time|duration|seconds|timestamp"
    r"|raw_(output|response|answer|completion))(_\d+)?$|^(comments?|notes?)_"
)
is_adjudicator = _like(r"(^|_)((adjudicat|arbitrat)(or|ed|ion)|arbiter|ruling)(_|\d|$)")
is_total = _like(rf"^(n|count|total|sum|votes)$|_total(_votes)?$|^(n|num|total)_{_VOTES}$")
_is_metadata = _like(
    r"_at$|(^|_)timestamp$|^(lead|work|submit|accept|response|start|end|approval)_time"
    r"|^(worker|annotator|rater|assignment)_|^(time_spent|was_cancelled|split|fold|batch|trust"
    r"|confidence|url|file|filename|file_name|path(_\d+)?|(row|table)_(line|number))$"
)
_is_voter = _like(
    r"^(?!.*(gold|true|truth|final|majority)|model_?[ab]$)((annotator|worker|rater|labell?er|judge"
    r"|coder|lf|rule|voter?|llm|gpt|model|source|claude|llama|gemini|mistral|qwen)(_|\d|$)"
    r"|(w|r|a|ann|label)_?\d+$|.*_(vote|label)$)"
)
is_someones_label = _like(  # such as `label_ann`
    r"^(?!.*(gold|true|truth|gt|final|majority|_(id|name|text|str|count)s?$))(.+_)?labels?_."
)
_is_numbered_item = _like(
    r"^(q|s|i|t|item|question|task|stimulus|img|image|pic|photo|doc|tweet|sentence|clip|video"
    r"|example|sample|case)_?\d+|_(jpe?g|png|gif|wav|mp3|mp4|txt)$|^\d+_q\d"
)


def is_source(name: str) -> bool:
    return _is_voter(name) and not (is_id(name) or is_derived(name) or is_remark(name))


def may_be_source(name: str) -> bool:
    return is_source(name) or not (
        why_no_feature(name) or is_remark(name) or plain(name) in SUMMARIES
    )


def are_mostly(is_so: Callable[[str], bool], columns: Sequence[str]) -> bool:
    return 2 * sum(map(is_so, columns)) > len(columns)


def is_item_like(name: str) -> bool:
    """Whether it is numbered as items are, or is a question in any language."""
    is_worded = re.search("( .*){3}|[?\uff1f\u061f]|.\\[.+\\]$|[\u0e00-\ud7ff]{8}", name[:200])
    return _is_numbered_item(name) or bool(is_worded)


def why_no_feature(name: str) -> str | None:
    reasons = {"id": is_id, DERIVED: is_derived, "truth": is_truth, "metadata": _is_metadata}
    found = (reason for reason, applies in reasons.items() if applies(name))
    return next(found, "metadata" if name.startswith("_") else None)


@lru_cache(2**16)
def plain(name: str) -> str:
    """`WorkerID`, `worker id` and `_worker_id` are all `worker_id`."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).strip("_").lower()


def without_prefix(name: str) -> str:
    """A platform's `Answer.tone` is read as `tone`."""
    return re.sub(r"(?i)^(answer\.|input[.:]|output:|data\.|fields\.)|\.responses$", "", name)


def find(columns: Iterable[str], usual: Sequence[str]) -> str | None:
    return _find(tuple(columns), tuple(usual))


@lru_cache(1024)
def _find(columns: tuple[str, ...], usual: tuple[str, ...]) -> str | None:
    by_name = {plain(str(column)).replace("_", ""): column for column in reversed(columns)}
    return next((by_name[key] for name in usual if (key := name.replace("_", "")) in by_name), None)


def given(columns: Sequence[str], name: str, where: str) -> str:
    """The column that the user named, in any letter case."""
    if found := name if name in columns else find(columns, [plain(name)]):
        return found
    hint = suggestion(name, columns)
    raise InputError(f"{where}: no column {name!r}{hint}; the columns are {quoted(columns, 20)}")


def matching(columns: Iterable[str], pattern: str) -> list[str]:
    """Only `*` is special, since questions have brackets and question marks."""
    expression = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL)
    return list(filter(expression.fullmatch, columns))


def distinct(header: Iterable[str]) -> list[str]:
    """A second `a` becomes `a (2)`."""
    seen: Counter[str] = Counter()
    columns = []
    for name in header:
        seen[name] += 1
        columns.append(f"{name} ({seen[name]})" if seen[name] > 1 else name)
    return columns if len(set(columns)) == len(columns) else distinct(columns)


def numbered(columns: Iterable[str]) -> dict[str, dict[str, str]]:
    """By their name without its number, such as `worker_id` for `Worker2Id`, and then by that."""
    series: dict[str, dict[str, str]] = defaultdict(dict)
    for column in columns:
        if found := _NUMBERED.fullmatch(plain(column)) or _LETTERED.fullmatch(plain(column)):
            before, number, after = found.groups("")
            series[f"{before}_{after}".strip("_")][number] = column
    return series


def natural_order(name: str) -> tuple[int, float, list[tuple[int, int, str]]]:
    """A sort key that puts -1 before 0 and batch2 before batch10."""
    number = re.fullmatch(r"-?\d+(\.\d+)?", name)
    pieces = re.split(r"([0-9]{1,30})", name)
    parts = [(i % 2, int(piece) if i % 2 else 0, piece) for i, piece in enumerate(pieces)]
    return (0, float(name), parts) if number else (1, 0.0, parts)
