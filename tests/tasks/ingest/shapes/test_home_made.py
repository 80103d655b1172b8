"""The same votes in the shapes that people make themselves: read rightly, or asked about."""

import json

import pandas as pd
import pytest
from helpers import pets
from sheets import (
    OTHER,
    TEXTS,
    VOTES,
    WORKERS,
    assert_read,
    by_item,
    by_worker,
    long,
    read_all_offered,
    said,
    write,
)

from crowdgain import InputError, read_votes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def counts(answers, prefix=""):
    return {prefix + c: list(answers.values()).count(c) for c in OTHER}


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def rater(w, name="s{}".format):
    return {name(n): said(n)[w] for n in range(12)}


NUMBERS, BY_TEXT, ANONYMOUS = {"item": str}, {"item": TEXTS.__getitem__}, {"worker": None}
PLACES, BITS = {"worker": WORKERS.index}, {"pos": "1", "neg": "0"}
READ = {
    "a file each, with their remarks": (
        by_worker(
            "{}.csv",
            lambda n, w, label: {
                "id": f"s{n}",
                "text": TEXTS[n],
                "tone": label,
                "notes": f"{w} says {n}",
            },
        ),
        {},
    ),
    "a file each, matched by text": (
        by_worker("{}.jsonl", lambda n, w, label: {"text": TEXTS[n], "label": label}),
        BY_TEXT,
    ),
    "a file each, a label a line": (
        {f"{w}.txt": "\n".join(rater(w).values()) for w in WORKERS},
        NUMBERS,
    ),
    "a file each, from id to label": ({f"{w}.json": rater(w) for w in WORKERS}, {}),
    "a folder each": (
        by_worker("{}/answers.csv", lambda n, w, label: {"id": f"s{n}", "label": label}),
        {},
    ),
    "a folder each, in batches": (
        {
            f"{w}/batch{b}.csv": [{"id": f"s{n}", "label": said(n)[w]} for n in range(b, 12, 2)]
            for w in WORKERS
            for b in (0, 1)
        },
        {},
    ),
    "a folder a batch": (
        {
            f"batch{b}/{w}.csv": [{"id": f"s{n}", "label": said(n)[w]} for n in range(b, 12, 2)]
            for w in WORKERS
            for b in (0, 1)
        },
        {},
    ),
    "a row a rater, with their age": (
        {"r.csv": [{"rater": w, "age": 30 + len(w), **rater(w)} for w in WORKERS]},
        {},
    ),
    "a row a rater, under any name": (
        {"r.csv": [{"name": w, **rater(w, "img_{}.jpg".format)} for w in WORKERS]},
        {"item": "img_{}.jpg".format},
    ),
    "a mapping by annotator, to numbered items": (
        {"v.json": {w: rater(w, lambda n: n + 101) for w in WORKERS}},
        {"item": lambda n: n + 101},
    ),
    "a mapping by annotator, to records": (
        {"v.json": {w: [{"id": k, "label": v} for k, v in rater(w).items()] for w in WORKERS}},
        {},
    ),
    "a mapping by item": ({"v.json": {f"s{n}": said(n) for n in range(12)}}, {}),
    "a mapping by item, to lists": (
        {"v.json": {f"s{n}": list(said(n).values()) for n in range(12)}},
        PLACES,
    ),
    "counts without a total": (
        {"c.csv": by_item(lambda n, a: {"id": f"s{n}", **counts(a, "n_")})},
        ANONYMOUS,
    ),
    "counts beside their winner": (
        {"c.csv": by_item(lambda n, a: {"id": f"s{n}", "count": 3, **counts(a), "class": n % 2})},
        ANONYMOUS,
    ),
    "counts in an object": (
        {
            "c.jsonl": by_item(
                lambda n, a: {"id": f"s{n}", "votes": {c: k for c, k in counts(a).items() if k}}
            )
        },
        ANONYMOUS,
    ),
    "no workers, and no ids": (
        {"v.csv": long(lambda n, w, label: {"text": TEXTS[n], "label": label})},
        BY_TEXT | ANONYMOUS,
    ),
    "a model for a worker": (
        {"v.csv": long(lambda n, w, label: {"id": f"s{n}", "model": w, "answer": label})},
        {},
    ),
    "a text for an id": (
        {"v.csv": long(lambda n, w, label: {"text": TEXTS[n], "annotator": w, "label": label})},
        BY_TEXT,
    ),
    "joined by bars": (
        {"v.csv": by_item(lambda n, a: {"id": f"s{n}", "votes": "|".join(a.values())})},
        PLACES,
    ),
    "joined, with annotators": (
        {
            "v.csv": by_item(
                lambda n, a: {
                    "id": f"s{n}",
                    "labels": "; ".join(a.values()),
                    "annotators": "; ".join(a),
                }
            )
        },
        {},
    ),
    "one-hot, beside another flag": (
        {
            "v.csv": long(
                lambda n, w, label: {
                    "id": f"s{n}",
                    "rater_id": w,
                    "unclear": n == 3,
                    **{f"is_{c}": int(c == label) for c in OTHER},
                }
            )
        },
        {},
    ),
    "a list of one label": (
        {"v.jsonl": long(lambda n, w, label: {"id": f"s{n}", "annotator": w, "labels": [label]})},
        {},
    ),
    "annotators with their labels": (
        {
            "v.jsonl": by_item(
                lambda n, a: {
                    "id": f"s{n}",
                    "annotators": [{"label": v, "annotator_id": w} for w, v in a.items()],
                }
            )
        },
        {},
    ),
    "pairs of columns": (
        {
            "v.csv": by_item(
                lambda n, a: (
                    {"id": f"s{n}"}
                    | {
                        f"{k}_{i}": v
                        for i, pair in enumerate(a.items())
                        for k, v in zip(("worker", "label"), pair, strict=True)
                    }
                )
            )
        },
        {},
    ),
    "no header, words": ({"v.csv": lines(said(n).values() for n in range(12))}, NUMBERS | PLACES),
    "no header, ids": (
        {"v.csv": lines([f"s{n}", *said(n).values()] for n in range(12))},
        {"worker": lambda w: WORKERS.index(w) + 1},
    ),
    "no header, spaces": (
        {"v.txt": lines((map(BITS.get, said(n).values()) for n in range(12)), " ")},
        NUMBERS | PLACES | {"label": BITS.get},
    ),
    "wide, with remarks and a summary": (
        {
            "v.csv": by_item(
                lambda n, a: {
                    "id": f"s{n}",
                    **a,
                    "ann_confidence": "pos",
                    "consensus": a["bo"],
                    "n_votes": 3,
                }
            )
        },
        {},
    ),
    "wide, with a source and a truth": (
        {
            "v.csv": by_item(
                lambda n, a: {"id": f"s{n}", "source": f"site {n % 2}", "label": "pos", **a}
            )
        },
        {},
    ),
    "wide, numbers that are no counts": (
        {
            "v.csv": by_item(
                lambda n, a: {"id": f"s{n}", **{w: 1 + 3 * (v == "pos") for w, v in a.items()}}
            )
        },
        {"label": {"pos": "4", "neg": "1"}.get},
    ),
    "a file each, with a column of their own": (
        {
            f"{w}.csv": [{"id": f"s{n}", f"label_{w}": said(n)[w]} for n in range(12)]
            for w in WORKERS
        },
        {"worker": "label_{}".format},
    ),
    "a file each, with no header": ({f"{w}.csv": lines(rater(w).items()) for w in WORKERS}, {}),
    "a mapping by annotator, to objects": (
        {"v.json": {w: {k: {"label": v, "sure": 1} for k, v in rater(w).items()} for w in WORKERS}},
        {},
    ),
    "a list of votes under any name": (
        {
            "v.jsonl": by_item(
                lambda n, a: {
                    "text_id": f"s{n}",
                    "label": "pos",
                    "round2": [{"worker_id": w, "label": v} for w, v in a.items()],
                }
            )
        },
        {},
    ),
    "wide, of what models wrote": (
        {
            "v.csv": by_item(
                lambda n, a: {
                    "id": f"s{n}",
                    "ann": a["ann"].title() + ".",
                    "bo": "Label: " + a["bo"],
                    "cy": a["cy"],
                }
            )
        },
        {},
    ),
    "wide, with a median": (
        {
            "v.csv": by_item(
                lambda n, a: {
                    "id": f"s{n}",
                    **{w: BITS[v] for w, v in a.items()},
                    "median": sorted(map(BITS.get, a.values()))[1],
                }
            )
        },
        {"label": BITS.get},
    ),
    "full-width letters": (
        {
            "v.csv": long(
                lambda n, w, label: {
                    "id": f"s{n}",
                    "worker": w,
                    "label": label if n % 3 else "".join(chr(ord(c) + 0xFEE0) for c in label),
                }
            )
        },
        {},
    ),
}


OFFERED = [
    "a mapping by annotator, to numbered items",
    "counts without a total",
    "counts beside their winner",
    "counts in an object",
    "no workers, and no ids",
    "a model for a worker",
    "one-hot, beside another flag",
]
DESCRIBED = {
    "no header, ids": {"item": "0"},
    "a mapping by annotator, to records": {"records": "*", "worker": "key"},
    "a mapping by annotator, to objects": {
        "query": """SELECT item AS worker, id AS item, answer.label
            FROM (UNPIVOT source ON COLUMNS('^s\\d') INTO NAME id VALUE answer)"""
    },
}


@pytest.mark.parametrize("name", [name for name in READ if name not in (*OFFERED, *DESCRIBED)])
def test_it_is_read_without_a_flag(name, tmp_path):
    files, spelling = READ[name]
    assert_read(read_votes(write(tmp_path, files)), **spelling)


@pytest.mark.parametrize("name", [*OFFERED, *DESCRIBED])
def test_it_gets_a_question_and_is_read_once_that_is_answered(name, tmp_path):
    files, spelling = READ[name]
    with pytest.raises(InputError) as error:
        read_votes(source := write(tmp_path, files))
    assert_read(read_votes(source, **DESCRIBED.get(name) or error.value.readings[0]), **spelling)


def test_a_pattern_for_each_files_own_column_makes_the_files_the_workers(tmp_path):
    files, _ = READ["a file each, with a column of their own"]
    assert_read(read_votes(write(tmp_path, files), label="label_*"))


def both_questions(n, a):
    return (
        {"id": f"s{n % 12}-{n}"}
        | {f"{w}_tone": v for w, v in said(n % 12).items()}
        | {f"{w}_rude": v for w, v in said(n // 12).items()}
    )


# The file, what the error says, and how the first reading that it offers is spelled.
ASKED = {
    "an unknown label": (
        long(lambda n, w, label: {"id": f"s{n}", "worker": w, "tone": label}),
        "no label column",
        {},
    ),
    "an unknown worker": (
        long(lambda n, w, label: {"id": f"s{n}", "who": w, "label": label}),
        "no worker column",
        {},
    ),
    "two ids": (
        long(
            lambda n, w, label: {
                "tweet_id": f"s{n}",
                "thread_id": n // 4,
                "worker": w,
                "label": label,
            }
        ),
        "no item column",
        {},
    ),
    "an id of groups": (
        long(
            lambda n, w, label: {
                "doc_id": n // 2,
                "sent_id": f"s{n}",
                "text": TEXTS[n],
                "worker": w,
                "label": label,
            }
        ),
        "several texts",
        {},
    ),
    "repeats": (
        long(lambda n, w, label: {"task": n // 4, "photo": f"s{n}", "worker": w, "label": label}),
        "dropped as repeats",
        {},
    ),
    "one worker": (
        long(lambda n, w, label: {"id": f"s{n}", "source": "web", "who": w, "label": label}),
        "no worker column",
        {},
    ),
    "a class an item": (
        long(lambda n, w, label: {"id": f"s{n}", "worker": w, "label": f"title{n}", "tone": label}),
        "as many classes",
        {},
    ),
    "an uploaded label": (
        long(
            lambda n, w, label: {"id": f"s{n}", "worker": w, "label": said(n)["ann"], "tone": label}
        ),
        "never disagree",
        {},
    ),
    "two questions": (
        long(
            lambda n, w, label: {
                "HITId": f"s{n}",
                "WorkerId": w,
                "Answer.tone": label,
                "Answer.clear": "yes" if n else "no",
            }
        ),
        "several questions",
        {},
    ),
    "two items or two questions": (
        [
            {
                "HITId": n,
                "WorkerId": w,
                "Input.text1": TEXTS[n],
                "Input.text2": TEXTS[n + 1],
                "Answer.q1": said(n)[w],
                "Answer.q2": said(n + 1)[w],
            }
            for n in range(0, 12, 2)
            for w in WORKERS
        ],
        "two items, or two questions",
        BY_TEXT,
    ),
    "workers or items": (
        [{"id": w, **rater(w, "abcdefghijkl".__getitem__)} for w in WORKERS],
        "may be items and the rows workers",
        {"item": "abcdefghijkl".__getitem__},
    ),
    "workers or counts": (
        by_item(
            lambda n, a: {
                "id": f"s{n}",
                "good": (2 + n % 3) * counts(a)["pos"],
                "bad": (2 + n % 3) * counts(a)["neg"],
            }
        ),
        "may be counts",
        None,
    ),
    "a row a vote, no header": (
        lines((f"s{n}", w, label) for n, w, label in VOTES),
        "no header",
        {},
    ),
    "numbered votes, no header": (
        lines((n, WORKERS.index(w) + 5, BITS[label]) for n, w, label in VOTES),
        "no header",
        NUMBERS | {"worker": lambda w: WORKERS.index(w) + 5, "label": BITS.get},
    ),
    "two lists": (
        by_item(
            lambda n, a: {
                "id": f"s{n}",
                "tone_votes": json.dumps(list(a.values())),
                "topic_votes": json.dumps(["a", "a", "b"]),
            }
        ),
        "could each hold",
        PLACES,
    ),
    "an unknown field": (
        by_item(
            lambda n, a: {
                "id": f"s{n}",
                "annotations": json.dumps([{"rater": w, "tone": v} for w, v in a.items()]),
            }
        ),
        "no label among 'rater', 'tone'",
        None,
    ),
    "two questions, wide": (
        [both_questions(n, None) for n in range(144)],
        "several questions",
        None,
    ),
    "flags beside rules": (
        pd.DataFrame({"lf_a": [0, 1, -1], "lf_b": [0, -1, 1], "has_link": [0, 1, 1]}),
        "votes or features",
        None,
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_a_doubtful_file_gets_a_question_and_every_flag_in_it_works(name, tmp_path):
    content, sign, spelling = ASKED[name]
    source = write(tmp_path, {"votes.csv": content})
    with pytest.raises(InputError, match=sign) as error:
        read_votes(source)
    assert "votes.csv" in str(error.value) and "\n" not in str(error.value)
    readings = read_all_offered(source, error.value)
    assert len(readings) <= 2
    if spelling is not None:
        assert_read(readings[0], **spelling)


@pytest.mark.parametrize(
    "others",
    [{"worker": "me"}, {"label": "pos"}],
    ids=["a worker", "a label"],
)
def test_files_that_share_a_column_are_not_one_worker(others, tmp_path):
    answer = "label" if "worker" in others else "tone"

    def row(n, w, label):
        shared = {c: said(n)["ann"] if v in OTHER else v for c, v in others.items()}
        return {"id": f"s{n}", **shared, answer: label}

    source = write(tmp_path, by_worker("{}.csv", row))
    with pytest.raises(InputError) as error:
        read_votes(source)
    assert_read(read_all_offered(source, error.value)[0])


def test_an_object_is_no_class(tmp_path):
    def row(n, w, label):
        return {"id": f"s{n}", "worker": w, "answer": json.dumps({"tone": label, "sure": n % 2})}

    source = write(tmp_path, {"v.csv": long(row)})
    with pytest.raises(InputError, match="lists or objects"):
        read_votes(source)
    assert_read(read_votes(source, label="answer.tone"))


def test_a_field_is_named_by_its_path(tmp_path):
    rows = long(
        lambda n, w, label: {"meta": {"key": f"s{n}", "by": {"name": w}}, "out": [{"tone": label}]}
    )
    source = write(tmp_path, {"v.jsonl": rows})
    assert_read(read_votes(source, item="meta.key", worker="meta.by.name", label="out.0.tone"))


def test_anonymous_votes_make_no_worker_of_their_order():
    table = pd.DataFrame({"id": range(600), "total": 4, "a": 2, "b": 2})
    shares = pd.crosstab(
        *read_votes(table, format="counts")[["worker", "label"]].to_numpy().T, normalize="index"
    )
    assert shares["a"].between(0.4, 0.6).all()


def test_a_row_of_blanks_in_a_matrix_is_an_item(tmp_path):
    votes = read_votes(write(tmp_path, {"m.csv": "0,,0\n,,\n1,1,\n"}))
    assert votes["item"].tolist() == ["0", "0", "2", "2"]


def test_header_settles_a_first_row_of_numbers(tmp_path):
    source = write(tmp_path, {"m.csv": "0,1\n0,0\n1,1\n"})
    assert (len(read_votes(source)), len(read_votes(source, header=False))) == (4, 6)


@pytest.mark.parametrize(
    ("option", "flag"),
    [
        ({"sheet": "a"}, "--sheet"),
        ({"split": "test"}, "--split"),
        ({"separator": ";"}, "--separator"),
        ({"item": "key"}, "--item-column"),
        ({"truth": "y"}, "--truth-column"),
        ({"format": "wide", "label": "ann"}, "--label-column"),
    ],
)
def test_a_flag_without_effect_is_named(option, flag):
    table = pd.DataFrame(by_item(lambda n, a: {"item": n, **a}))
    with pytest.warns(UserWarning, match=f"{flag} has no effect"):
        read_votes(table, **option)


def test_flags_that_contradict_each_other_are_refused():
    with pytest.raises(InputError, match="--sources must name tick boxes"):
        read_votes(pets()[0], sources=["worker", "label"], worker="worker")
