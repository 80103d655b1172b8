"""Files whose votes were once lost, or made up."""

import json
from itertools import permutations
from pathlib import Path

import pandas as pd
import pytest
from helpers import ingested, pets, triples

from crowdgain import read_votes
from crowdgain.tasks.disk_store import DiskStore

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CUT_OFF = Path(__file__).parent / "cases/cut_off_answers"


@pytest.mark.parametrize("n_items", [200, 40_000])  # under and over the size that Arrow reads
def test_stray_quotes_in_a_tsv_file_swallow_no_row(n_items, tmp_path):
    odd = {30: '"Best film ever, he said', 300: 'a 12" pizza'}
    rows = (
        f"i{n // 3}\tw{n % 3}\t{'ab'[n // 3 % 2]}\t{odd.get(n, 'the plain text of a tweet')}\n"
        for n in range(3 * n_items)
    )
    (tmp_path / "votes.tsv").write_text("item\tworker\tlabel\ttext\n" + "".join(rows))
    assert len(read_votes(tmp_path / "votes.tsv")) == 3 * n_items
    assert len(ingested(store=DiskStore(), votes=tmp_path / "votes.tsv").votes) == 3 * n_items


def test_three_vendors_batches_are_read_in_any_order():
    expected = triples(pd.read_csv(CUT_OFF / "expected.csv"))
    for files in permutations((CUT_OFF / "batches").iterdir()):
        assert triples(read_votes(list(files))) == expected
    account = ingested(votes=CUT_OFF / "batches").notes.votes
    assert (account.read, account.unexplained) == (120, 0)


def batch(path, replies):
    def line(number, text, reason):
        choice = {"message": {"content": text}, "finish_reason": reason}
        return json.dumps(
            {"custom_id": f"r{number}", "response": {"body": {"model": "m", "choices": [choice]}}}
        )

    path.write_text("\n".join(line(number, *reply) for number, reply in enumerate(replies)))
    return read_votes(path)["label"].tolist()


def test_a_reply_that_was_cut_off_counts_only_if_it_is_exactly_a_class(tmp_path):
    whole = [("yes", "stop"), ("no", "stop")] * 5
    cut = [
        ("no", "length"),
        ("Label: yes", "length"),
        ("ye", "length"),
        ("yes, I", "content_filter"),
    ]
    assert batch(tmp_path / "a.jsonl", whole + cut) == ["yes", "no"] * 5 + ["no"]
    of_one_token = [("yes", "length"), ("no", "length")] * 10 + [("The", "length")]
    assert batch(tmp_path / "b.jsonl", of_one_token) == ["yes", "no"] * 10


@pytest.mark.parametrize(
    "refusal", ["I cannot help with that request.", "Sorry, this is against my guidelines"]
)
def test_a_refusal_is_no_class_however_common(refusal):
    votes, _, _ = pets()
    refuses = votes.index % 3 == 0
    read = read_votes(votes.assign(label=votes["label"].mask(refuses, refusal)))
    assert triples(read) == triples(votes[~refuses])


def test_an_assignment_with_a_reason_to_reject_it_is_no_vote():
    votes, _, _ = pets()
    is_rejected = votes["worker"] == "w0"
    results = pd.DataFrame({
        "HITId": votes["item"],
        "WorkerId": votes["worker"],
        "AssignmentStatus": "Submitted",
        "Answer.pet": votes["label"],
        "Approve": is_rejected.map({False: "x", True: ""}),
        "Reject": is_rejected.map({False: "", True: "Did not read the task"}),
    })  # fmt: skip
    assert triples(read_votes(results)) == triples(votes[~is_rejected])
    dropped = ingested(votes=results).notes.votes.dropped
    assert dropped["assignments marked in Reject"] == is_rejected.sum()
