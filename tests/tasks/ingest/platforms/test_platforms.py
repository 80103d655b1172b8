"""The same votes as each platform exports them, beside answers that must not count."""

import json
import zipfile
from typing import get_args

import pytest
from helpers import ingested, pets
from sheets import (
    OTHER,
    TEXTS,
    VOTES,
    WORKERS,
    assert_read,
    by_item,
    by_worker,
    long,
    said,
    write,
)

from crowdgain import InputError, read_votes
from crowdgain.tasks.config import FormatName
from crowdgain.tasks.ingest.platforms import PLATFORMS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WITH_BAD = [*VOTES, (0, "bad", "neg")]


def turk(answers):
    def row(n, w, label):
        status = "Rejected" if w == "bad" else "Approved"
        about = {"HITId": f"s{n}", "WorkerId": w, "AssignmentStatus": status}
        return (
            about
            | {
                "Input.doc_id": n // 4,
                "Input.text": TEXTS[n],
                "Input.label": OTHER[label] if w == "bad" else "pos",
            }
            | answers(label)
        )

    return {"batch.csv": long(row, WITH_BAD)}


def turk_hit(first, w):
    numbers = {place + 1: first + place for place in range(5)}
    inputs = {
        f"Input.{k}_{p}": "" if n > 11 else v(n)
        for p, n in numbers.items()
        for k, v in (("id", "s{}".format), ("text", TEXTS.__getitem__))
    }
    answers = {
        f"tone{p}": {c: n < 12 and said(n)[w] == c for c in OTHER} for p, n in numbers.items()
    }
    return {"HITId": first, "WorkerId": w, **inputs, "Answer.taskAnswers": json.dumps([answers])}


def studio(n, answers, value=lambda label: {"choices": [label]}, first=0):
    annotations = [
        {
            "completed_by": w,
            "result": [
                {"from_name": "why", "value": {"text": ["so"]}},
                {"from_name": "tone", "value": value(label)},
            ],
        }
        for w, label in answers.items()
    ]
    rejected = {**annotations[0], "completed_by": "bad", "last_action": "rejected"}
    data = {"text": TEXTS[n], "label": "pos"}
    return {
        "id": first + n,
        "data": data,
        "annotations": [*annotations, rejected],
        "drafts": annotations,
    }


def studio_row(n, w, label):
    return {
        "annotation_id": n,
        "annotator": w,
        "created_at": "",
        "id": n,
        "label": "pos" if n % 2 else "neg",
        "text": TEXTS[n],
        "tone": label,
    }


def responses(answers):
    given = [{"user_id": w, "value": label, "status": "submitted"} for w, label in answers.items()]
    return [*given, {"user_id": "bad", "value": "neg", "status": "discarded"}]


def as_lists(entries):
    return {key: [entry[key] for entry in entries] for key in entries[0]}


def prodigy(n, w, label):
    return {
        "text": TEXTS[n],
        "_input_hash": n,
        "_task_hash": n,
        "_session_id": w,
        "label": "POS",
        "answer": "ignore" if w == "bad" else {"pos": "accept", "neg": "reject"}[label],
    }


def survey(w, **about):
    return (
        about
        | {f"Q{n}": said(n).get(w, "neg") for n in range(12)}
        | {"Age": "30 to 39", "Q99_TEXT": "pos"}
    )


QUALTRICS = [
    {
        "StartDate": "Start Date",
        "Status": "Response Type",
        "Finished": "Finished",
        "ResponseId": "Response ID",
    }
    | {f"Q{n}": TEXTS[n] for n in range(12)},
    *(
        survey(w, StartDate="2024", Status="IP Address", Finished="True", ResponseId=w)
        for w in WORKERS
    ),
    survey("bad", StartDate="2024", Status="Survey Preview", Finished="True", ResponseId="bad"),
    survey("bad", StartDate="2024", Status="IP Address", Finished="False", ResponseId="worse"),
]


def completion(n, w, label):
    text = {
        "ann": f"{label.title()}.",
        "bo": json.dumps({"reason": "so", "label": label}),
        "cy": f"I read it twice.\nLabel: {label}",
    }[w]
    body = {"model": "one-model", "choices": [{"message": {"content": text}}]}
    return {"custom_id": f"s{n}", "response": {"status_code": 200, "body": body}, "error": None}


def message(n, w, label):
    body = {"model": w, "content": [{"type": "text", "text": label}]}
    return {
        "custom_id": f"s{n}",
        "result": {"type": "errored"} if w == "bad" else {"type": "succeeded", "message": body},
    }


def with_tool_call(n, w, label):
    call = {"type": "function", "function": {"arguments": json.dumps({"label": label})}}
    message = {"content": f"It might be {OTHER[label]}.", "tool_calls": [call]}
    body = {"model": w, "choices": [{"message": message}]}
    return {"custom_id": f"s{n}", "response": {"status_code": 200, "body": body}}


def from_responses(n, w, label):
    thought = {"type": "reasoning", "content": [{"type": "reasoning_text", "text": OTHER[label]}]}
    text = {"type": "message", "content": [{"type": "output_text", "text": label}]}
    call = {"type": "function_call", "arguments": json.dumps({"label": label})}
    refusal = {"type": "message", "content": [{"type": "refusal", "refusal": "No."}]}
    aside = {"type": "message", "phase": "commentary", "content": [{"text": OTHER[label]}]}
    output = [thought, aside, {"bad": refusal, "ann": call}.get(w, text)]
    return {"custom_id": f"s{n}", "response": {"body": {"model": w, "output": output}}}


def gemini(n, w, label):
    answer = {"functionCall": {"args": {"label": label}}} if w == "ann" else {"text": label}
    candidate = {"content": {"parts": [{"text": OTHER[label], "thought": True}, answer]}}
    response = {"candidates": [] if w == "bad" else [candidate], "modelVersion": w}
    return {"key": f"s{n}", "response": response}


def vertex(n, w, label):
    request = {"contents": [{"role": "user", "parts": [{"text": f"s{n}"}]}]}
    return {"status": "", "request": request, "response": gemini(n, w, label)["response"]}


NUMBERS, BY_TEXT = {"item": str}, {"item": TEXTS.__getitem__}
EXPORTS = {
    "mturk, tick boxes": (
        turk(
            lambda label: (
                {f"Answer.tone.{c}": c == label for c in OTHER} | {"Answer.comment": "fine"}
            )
        ),
        {},
    ),
    "mturk, radio buttons": (turk(lambda label: {f"Answer.{c}.on": c == label for c in OTHER}), {}),
    "mturk, classifier": (
        turk(lambda label: {"Answer.taskAnswers": json.dumps([{"tone": {"label": label}}])}),
        {},
    ),
    "mturk, five items a HIT": (
        {"batch.csv": [turk_hit(first, w) for first in (0, 5, 10) for w in WORKERS]},
        {},
    ),
    "appen, an uploaded label": (
        {
            "f.csv": long(
                lambda n, w, label: {
                    "_unit_id": f"s{n}",
                    "_trust": 1,
                    "_worker_id": w,
                    "tone": label,
                    "label": "pos",
                    "text": TEXTS[n],
                }
            )
        },
        {},
    ),
    "label-studio, choices": ({"e.json": by_item(studio)}, NUMBERS),
    "label-studio, ratings": (
        {
            "e.json": by_item(
                lambda n, a: studio(n, a, lambda label: {"rating": 5 if label == "pos" else 1})
            )
        },
        NUMBERS | {"label": {"pos": "5", "neg": "1"}.get},
    ),
    "label-studio, a taxonomy in CSV": (
        {
            "e.csv": long(
                lambda n, w, label: studio_row(
                    n, w, json.dumps([{"taxonomy": [["tone", label]]}], separators=(",", ":"))
                )
            )
        },
        NUMBERS | {"label": "tone / {}".format},
    ),
    "label-studio, an install each": (
        by_worker("{}.csv", lambda n, w, label: studio_row(n, 1, label)),
        NUMBERS,
    ),
    "prodigy, yes or no": (
        {"d.jsonl": long(prodigy, WITH_BAD)},
        NUMBERS | {"label": {"pos": "accept", "neg": "reject"}.get},
    ),
    "argilla, nested": (
        {
            "records.json": by_item(
                lambda n, a: {
                    "id": f"s{n}",
                    "fields": {"text": TEXTS[n]},
                    "suggestions": {"tone": {"value": "pos"}},
                    "responses": {"tone": responses(a)},
                }
            )
        },
        {},
    ),
    "argilla, version 1 on the hub": (
        {
            "t.parquet": by_item(
                lambda n, a: {
                    "text": TEXTS[n],
                    "label": as_lists(responses(a)),
                    "label-suggestion": "pos",
                    "external_id": f"s{n}",
                }
            )
        },
        {},
    ),
    "argilla, version 1 without ids": (
        {
            "t.jsonl": by_item(
                lambda n, a: {
                    "fields": {"text": TEXTS[n]},
                    "external_id": None,
                    "responses": [
                        r | {"values": {"tone": {"value": r["value"]}}} for r in responses(a)
                    ],
                }
            )
        },
        BY_TEXT,
    ),
    "argilla, text classification": (
        {
            "t.jsonl": long(
                lambda n, w, label: {
                    "text": TEXTS[n],
                    "annotation": label,
                    "annotation_agent": w,
                    "prediction": None,
                    "status": "Discarded" if w == "bad" else "Validated",
                },
                WITH_BAD,
            )
        },
        BY_TEXT,
    ),
    "toloka, with an id": (
        {
            "a.tsv": long(
                lambda n, w, label: {
                    "INPUT:id": f"s{n}",
                    "INPUT:text": TEXTS[n],
                    "INPUT:label": "pos",
                    "OUTPUT:tone": label,
                    "OUTPUT:comment": "ok",
                    "GOLDEN:tone": "",
                    "ASSIGNMENT:task_id": n,
                    "ASSIGNMENT:worker_id": w,
                    "ASSIGNMENT:status": "REJECTED" if w == "bad" else "SUBMITTED",
                },
                WITH_BAD,
            )
        },
        {},
    ),
    "doccano, lines": (
        by_worker(
            "{}.jsonl",
            lambda n, w, label: {"id": n, "text": TEXTS[n], "label": [label], "Comments": []},
        )
        | {"admin.jsonl": [{"id": 0, "text": TEXTS[0], "label": [], "Comments": []}]},
        NUMBERS,
    ),
    "doccano, CSV": (
        by_worker(
            "{}.csv",
            lambda n, w, label: {"id": n, "text": TEXTS[n], "label": label, "Comments": ""},
        ),
        NUMBERS,
    ),
    "potato, version 1": (
        by_worker(
            "{}/annotated_instances.jsonl",
            lambda n, w, label: {
                "id": f"s{n}",
                "displayed_text": TEXTS[n],
                "label_annotations": {"tone": {label: "1"}, "why": {"text_box": "so"}},
            },
        )
        | {"task_assignment.json": {"assigned": {}}},
        {},
    ),
    "potato, one table": (
        {
            "annotated_instances.csv": long(
                lambda n, w, label: {
                    "user": w,
                    "instance_id": f"s{n}",
                    "displayed_text": TEXTS[n],
                    f"tone:::{label}": 1,
                }
            )
        },
        {},
    ),
    "potato, version 2": (
        {
            f"{w}/user_state.json": {
                "user_id": w,
                "instance_id_ordering": ["s0"],
                "instance_id_to_label_to_value": {
                    f"s{n}": [[{"schema": "tone", "name": said(n)[w]}, "on"]] for n in range(12)
                },
            }
            for w in WORKERS
        },
        {},
    ),
    "potato, version 2 with objects": (
        {
            f"{w}/user_state.json": {
                "user_id": w,
                "instance_id_to_label_to_value": {
                    f"s{n}": {"tone": {"labels": {said(n)[w]: True}}} for n in range(12)
                },
            }
            for w in WORKERS
        },
        {},
    ),
    "zooniverse, a survey task": (
        {
            "c.csv": long(
                lambda n, w, label: {
                    "classification_id": 1,
                    "user_name": w,
                    "annotations": json.dumps(
                        [
                            {"task": "T0", "value": [{"choice": label, "answers": {}}]},
                            {"task": "T1", "value": [{"tool": 0, "x": 1}]},
                        ]
                    ),
                    "subject_data": json.dumps({n: {"retired": None, "#label": "pos"}}),
                    "subject_ids": n,
                }
            )
        },
        NUMBERS,
    ),
    "sagemaker, the job's folder": (
        {
            f"annotations/worker-response/iteration-1/{n}/2024.json": {
                "answers": [
                    {"answerContent": {"crowd-image-classifier": {"label": label}}, "workerId": w}
                    for w, label in said(n).items()
                ]
            }
            for n in range(12)
        }
        | {"annotation-tool/data.json": {"labels": []}},
        NUMBERS,
    ),
    "qualtrics, in words": ({"s.csv": QUALTRICS}, {"item": "Q{}".format}),
    "google-forms, with addresses": (
        {
            "f.csv": [
                {
                    "Timestamp": "2024/01/01",
                    "Username": w,
                    "Total score": "0 / 0",
                    "How old are you?": 20 + len(w),
                }
                | {TEXTS[n]: said(n)[w] for n in range(12)}
                for w in WORKERS
            ]
        },
        BY_TEXT,
    ),
    "llm-batch, one model with three prompts": (by_worker("{}.jsonl", completion), {}),
    "llm-batch, messages": ({"r.jsonl": long(message, WITH_BAD)}, {}),
    "llm-batch, a tool call beside text": ({"r.jsonl": long(with_tool_call)}, {}),
    "llm-batch, Responses": ({"r.jsonl": long(from_responses, WITH_BAD)}, {}),
    "llm-batch, Gemini": ({"r.jsonl": long(gemini, WITH_BAD)}, {}),
    "llm-batch, Vertex AI": ({"r.jsonl": long(vertex)}, {}),
    "qrels, a file a judge": (
        {
            f"{w}.qrels": "".join(
                f"40{n // 6} Q0 doc{n % 6} {int(said(n)[w] == 'pos')} \n" for n in range(12)
            )
            for w in WORKERS
        },
        {"item": lambda n: f"40{n // 6} | doc{n % 6}", "label": {"pos": "1", "neg": "0"}.get},
    ),
}
WITHOUT_TEXT = ("qrels", "potato, version 2", "zooniverse", "sagemaker", "llm-batch")


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_same_votes(name, tmp_path):
    files, spelling = EXPORTS[name]
    source = write(tmp_path, files)
    assert_read(read_votes(source), **spelling)
    assert_read(read_votes(source, format=name.partition(",")[0]), **spelling)
    inputs = ingested(votes=source)
    by_kind = inputs.plans["items"].columns if inputs.plans else {}
    features = [column for columns in by_kind.values() for column in columns]
    assert features == ([] if name.startswith(WITHOUT_TEXT) else ["text"])
    assert inputs.notes.votes.used == len(VOTES)
    assert inputs.notes.votes.unexplained == 0


@pytest.mark.parametrize("name", ["doccano, lines", "potato, version 1", "mturk, classifier"])
def test_a_zip_reads_like_its_folder(name, tmp_path):
    files, spelling = EXPORTS[name]
    write(tmp_path / "export", files | {"README.md": "hello", "__MACOSX/._a.csv": "junk"})
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for path in (tmp_path / "export").rglob("*"):
            archive.write(path, path.relative_to(tmp_path))
    assert_read(read_votes(tmp_path / "export.zip"), **spelling)


def test_format_names_every_reader_and_refuses_another_file(tmp_path):
    assert set(get_args(FormatName)) > set(PLATFORMS)
    with pytest.raises(InputError, match="--format says Toloka results, but the columns are"):
        read_votes(pets()[0], format="toloka")


def test_a_blank_annotator_is_reported_and_loses_no_vote(tmp_path):
    rows = long(lambda n, w, label: studio_row(n, w if n else "", label))
    inputs = ingested(votes=write(tmp_path, {"e.csv": rows}))
    assert len(inputs.votes) == len(VOTES)
    assert "3 answers have a blank annotator" in inputs.notes.warnings[0]


def test_flags_name_a_platforms_fields(tmp_path):
    source = write(
        tmp_path, turk(lambda label: {"Answer.tone": label, "Answer.opposite": OTHER[label]})
    )
    for label in ("tone", "Answer.tone"):
        assert_read(read_votes(source, label=label, item="Input.text"), **BY_TEXT)
    with pytest.raises(InputError, match="no column 'mood'"):
        read_votes(source, label="mood")


def test_an_export_can_be_the_truth(tmp_path):
    votes = write(tmp_path, {"votes.json": by_item(studio)})
    expert = write(tmp_path, {"expert.json": by_item(lambda n, a: studio(n, {"eve": a["bo"]}))})
    assert ingested(votes=votes, truth=expert).truth.tolist() == [said(n)["bo"] for n in range(12)]
    assert set(ingested(votes=votes, truth=votes).truth) == {"pos"}  # the uploaded label


def test_an_uploaded_id_joins_label_studios_tasks_to_the_items(tmp_path):
    tasks = by_item(studio)
    for n, task in enumerate(tasks):
        task["data"]["id"] = 11 - n
    items = write(tmp_path, {"items.csv": [{"id": n, "size": n / 7} for n in range(12)]})
    inputs = ingested(votes=write(tmp_path, {"e.json": tasks}), items=items)
    assert_read(inputs.votes.astype(str), item=lambda n: 11 - n)


def test_a_tool_call_with_several_arguments(tmp_path):
    def batch(arguments):
        def row(n, w, label):
            call = {"type": "tool_use", "input": arguments(n, label)}
            return {"custom_id": f"s{n}", "result": {"message": {"model": w, "content": [call]}}}

        return write(tmp_path, {"r.jsonl": long(row)})

    assert_read(read_votes(batch(lambda n, label: {"reasoning": f"see {n}", "tone": label})))
    source = batch(lambda n, label: {"words": n, "tone": label})
    with pytest.raises(InputError, match="--label-column"):
        read_votes(source)
    assert_read(read_votes(source, label="content.tone"))


def test_label_studio_projects_with_the_same_texts_get_a_question(tmp_path):
    files = {
        f"p{p}.json": by_item(lambda n, a, p=p, w=w: studio(n, {w: a[w]}, first=100 * p))
        for p, w in enumerate(WORKERS)
    }
    with pytest.raises(InputError, match="the same 'text' as in an earlier file") as error:
        read_votes(write(tmp_path, files))
    assert_read(read_votes(tmp_path, **error.value.readings[0]), **BY_TEXT)
