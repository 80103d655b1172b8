"""What is not certain gets a question, and the advice in it works."""

import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import triples
from sheets import assert_read, by_item, write

from crowdgain import InputError, read_votes
from crowdgain.cli import main
from crowdgain.models.simulation import noisy
from crowdgain.tasks.ingest.tables.column import Kappa

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def votes(rng):
    truth = rng.integers(3, size=200)
    wide = pd.DataFrame({w: noisy(truth, 0.8, 3, rng) for w in ("ann", "bo", "cy", "dee")})
    long = wide.rename_axis("item").reset_index().melt("item", var_name="worker")
    return long.assign(label=long.pop("value"), gold=truth[long["item"]])


def refusal(source, **options):
    with pytest.raises(InputError) as error:
        read_votes(source, **options)
    return error.value


@pytest.mark.parametrize(("accuracy", "kappa"), [(1 / 3, 0), (0.6, 0.16), (0.9, 0.7225)])
def test_agreement_and_its_error_are_those_of_the_crowd(accuracy, kappa, rng):
    measured = []
    for _ in range(60):
        truth = np.repeat(rng.integers(3, size=150), 3)
        labels = np.where(rng.random(450) < accuracy, truth, (truth + rng.integers(1, 3, 450)) % 3)
        measured.append(Kappa.of(np.arange(450) // 3, labels))
    kappas = np.array([each.kappa for each in measured])
    assert kappas.mean() == pytest.approx(kappa, abs=0.02)
    assert np.mean([each.error for each in measured]) == pytest.approx(kappas.std(), rel=0.25)


def test_the_only_column_that_gives_real_votes_is_offered_and_not_taken(votes, rng):
    table = votes.rename(columns={"label": "tone", "gold": "topic"}).assign(
        device=rng.choice(["phone", "desk"], len(votes)), age=votes["worker"].str.len()
    )
    (reading,) = refusal(table).readings
    assert triples(read_votes(table, **reading)) == triples(votes.astype(str))


def test_of_two_real_questions_the_user_chooses(votes):
    table = votes.rename(columns={"label": "tone"}).assign(rude=votes["label"] == 0)
    assert sorted(each["label"] for each in refusal(table).readings) == ["rude", "tone"]


@pytest.mark.parametrize("impostor", ["gold", "noise", "text"])
def test_content_overrules_the_name_label(impostor, votes, rng):
    cells = {
        "gold": votes["gold"],
        "noise": rng.integers(3, size=len(votes)),
        "text": "the answer that was judged is number " + votes["item"].astype("str"),
    }
    table = votes.drop(columns="gold").assign(verdict=votes["label"], label=cells[impostor])
    (reading,) = refusal(table).readings
    assert triples(read_votes(table, **reading)) == triples(votes.astype(str))


def test_votes_that_hardly_agree_or_always_do_stand_if_nothing_is_better(votes, rng):
    for labels in (votes["gold"], rng.integers(3, size=len(votes))):
        table = votes[["item", "worker"]].assign(
            label=labels, device=rng.integers(5, 7, len(votes))
        )
        assert triples(read_votes(table)) == triples(table.astype(str))


def test_files_that_never_disagree_get_a_warning(votes, tmp_path):
    files = {
        f"{w}.csv": own[["item"]].assign(label=own["gold"]) for w, own in votes.groupby("worker")
    }
    with pytest.warns(UserWarning, match="never disagree"):
        read_votes(write(tmp_path, files))


@pytest.mark.parametrize("is_turned", [False, True])
def test_agreement_tells_workers_from_items(is_turned, rng):
    truth = rng.integers(2, size=60)
    matrix = np.stack([noisy(truth, 0.85, 2, rng) for _ in range(70)], 1)
    table = pd.DataFrame(matrix[:30] if not is_turned else matrix[:, :30].T).add_prefix("x")
    votes = read_votes(table, **(refusal(table).readings[0] if is_turned else {}))
    assert votes["item" if is_turned else "worker"].str.startswith("x").all()


def test_the_flags_in_the_message_work_in_a_shell(votes, tmp_path, capsys):
    table = votes.drop(columns="gold").rename(columns={"label": "how 'good'?", "worker": "-who"})
    source = write(tmp_path, {"v.csv": table})
    flags = re.search(r"It can be read with (.*?)\. Its fields", str(refusal(source)))[1]
    main(["inspect", str(source), *shlex.split(flags)])
    assert "800 votes by 4 workers on 200 items" in capsys.readouterr().out


def test_a_reading_has_the_keywords_that_were_given_and_survives_a_process(votes, tmp_path):
    table = votes.rename(columns={"label": "tone"}).assign(rude=votes["label"] == 0)
    table.to_csv(tmp_path / "v.csv", sep="^", index=False)
    error = pickle.loads(pickle.dumps(refusal(tmp_path / "v.csv", separator="^")))
    assert [len(read_votes(tmp_path / "v.csv", **each)) for each in error.readings] == [800, 800]


def test_without_any_votes_it_shows_the_fields_and_how_to_describe_them(rng, tmp_path):
    rows = [{"rooms": int(n), "owner": {"city": "ab"[n % 2]}} for n in rng.integers(1, 5, 100)]
    error = refusal(write(tmp_path, {"v.jsonl": rows}))
    assert error.readings == []
    assert "'owner.city'" in str(error) and "--records" in str(error)


def test_tick_boxes_are_offered_as_sets(rng):
    ticks = pd.DataFrame(
        rng.integers(2, size=(40, 3)).repeat(3, 0), columns=["cold", "late", "rude"]
    )
    table = ticks.assign(item=ticks.index // 3, worker=ticks.index % 3)
    assert {"sources": ["cold", "late", "rude"], "task": "multilabel"} in refusal(table).readings


def test_any_two_columns_of_numbers_are_not_taken_for_counts(rng):
    table = pd.DataFrame({"words": rng.integers(5, 90, 300), "stars": rng.integers(5, size=300)})
    assert refusal(table).readings == []


def test_annotations_with_unknown_keys_do_not_make_another_column_the_vote(tmp_path):
    def row(n, answers):
        annotations = [{"who": worker, "tone": label} for worker, label in answers.items()]
        return {
            "id": f"s{n}",
            "thread_id": n // 3,
            "topic": "ab"[n % 2],
            "annotations": annotations,
        }

    source = write(tmp_path, {"v.jsonl": by_item(row)})
    for options in ({}, {"label": "tone"}):
        assert "cannot tell who gave which vote" in str(refusal(source, **options))
    assert_read(read_votes(source, worker="who", label="tone"))
