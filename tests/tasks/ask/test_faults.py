"""What is paid for, and what a server's faults do to that."""

import threading
import time
import traceback
from collections import Counter
from types import SimpleNamespace

import pytest
from llms import KEY, completion, fault, stand_in

from crowdgain import InputError
from crowdgain.models.errors import CrowdgainError, TransientError
from crowdgain.tasks.ask import Questions, connection

TEXTS = [f"animal number {n}" for n in range(30)]


@pytest.fixture
def no_waiting(monkeypatch):
    monkeypatch.setattr(
        connection, "time", SimpleNamespace(sleep=lambda _: None, monotonic=time.monotonic)
    )


def test_only_another_model_prompt_or_content_is_paid_for(ask, tmp_path):
    def n_paid(*arguments, **options):
        with stand_in(lambda request: "cat") as (url, requests):  # on another port each time
            asked = ask(url, *arguments, **options)
        assert asked.metrics["ask/requests"] == len(requests)
        assert asked.metrics["ask/prompt_tokens"] == 10 * len(requests)
        return len(requests), len(asked.table), asked.metrics["ask/tokens_of_answers"]

    assert n_paid(["a b", "c d", "a b"]) == (2, 3, 22)
    assert n_paid(["c d", "e f", "a b"], concurrency=1) == (1, 3, 33)
    assert n_paid(["a b"], models=["big", "small"]) == (1, 2, 22)
    (tmp_path / "guideline.md").write_bytes("Which animal is it?\r\n\r\n".encode("utf-16"))
    assert n_paid(["a b"])[0] == 0
    assert n_paid(["a b"], options={"reasoning_effort": "low"})[0] == 1
    assert n_paid(["a b"], descriptions={"cat": "It purrs."})[0] == 1
    (tmp_path / "guideline.md").write_text("Which pet is it?")
    assert n_paid(["a b"])[0] == 1


def test_one_items_trouble_is_a_counted_abstention(ask, no_waiting):
    def hang():
        time.sleep(1.2)
        return "cat"

    replies = {
        "fine": "**Label:** Dog",
        "refusal": completion(None, refusal="I will not."),
        "filter": completion("cat", "content_filter"),
        "cut": completion("cat", "length"),
        "owl": "owl",
        "hedge": "cat or dog",
        "empty": completion(None),
        "long": fault(400, "This model's maximum context length is 512 tokens"),
        "large": fault(429, "Request too large for big on tokens per min"),
        "policy": fault(400, "the prompt was flagged"),
        "crash": fault(500),
        "page": (200, b"<html>Bad gateway</html>"),
        "no choice": (200, {"choices": []}),
    }
    texts = [*replies, "hang", " "]
    with stand_in(lambda r: hang() if r["text"] == "hang" else replies.get(r["text"], "cat")) as (
        url,
        _,
    ):
        asked = ask(url, texts, timeout=1)
    assert asked.table.to_numpy().tolist() == [["i0", "big", "dog"]]
    assert asked.metrics["ask/abstentions"] == 13
    assert [warning.split(", as in")[0] for warning in asked.notes.warnings] == [
        "1 items are blank, and get no votes: 'i14'",
        "big has no vote on 2 items ('i1', 'i2'): it refused",
        "big has no vote on 1 items ('i3'): the answer was cut off",
        "big has no vote on 3 items ('i4', 'i5', 'i6'): the answer names no single class",
        "big has no vote on 2 items ('i7', 'i8'): the item is too long",
        "big has no vote on 5 items ('i9', 'i10', 'i11' and 2 more): the request failed "
        "(the next run sends it again)",
    ]
    with stand_in(lambda request: "cat") as (url, requests):
        assert len(ask(url, texts).table) == 8
    assert {request["text"] for request in requests} == set(texts[7:14])


def test_a_passing_fault_costs_no_vote(ask, no_waiting):
    tries = Counter()

    def answer(request):
        tries[request["text"]] += 1
        return "cat" if tries[request["text"]] > 2 else fault(503)

    with stand_in(answer) as (url, _):
        asked = ask(url, TEXTS)
    assert len(asked.table) == asked.metrics["ask/requests"] == 30 and not asked.notes.warnings


@pytest.mark.parametrize(
    ("trouble", "error", "message"),
    [
        (fault(500), TransientError, "status 500: it broke; the answers so far are kept"),
        (fault(429, code="insufficient_quota"), TransientError, "status 429"),
        (fault(429, headers={"Retry-After": "3600"}), TransientError, "status 429"),
        (fault(400, "Your credit balance is too low"), InputError, "credit balance"),
    ],
)
def test_a_lasting_fault_stops_the_run_and_loses_nothing(ask, no_waiting, trouble, error, message):
    answered = []

    def answer(request):
        if len(answered) >= 10:
            return trouble
        answered.append(request["text"])
        return "cat"

    with stand_in(answer) as (url, requests), pytest.raises(error, match=message):
        ask(url, TEXTS, concurrency=2)
    assert len({request["text"] for request in requests}) <= len(answered) + 3
    with stand_in(lambda request: "cat") as (url, requests):
        assert len(ask(url, TEXTS).table) == 30
    assert sorted(answered + [request["text"] for request in requests]) == sorted(TEXTS)


def test_a_rate_limit_holds_back_every_thread(ask):
    started, limited = [], []
    together = threading.Barrier(4)

    def answer(request):
        started.append(time.monotonic())
        if 1 < len(started) <= 5 and together.wait(20) == 0:
            limited.append(time.monotonic())
            return fault(429, headers={"Retry-After": "1"})
        time.sleep(0.5 if 1 < len(started) <= 5 else 0)
        return "cat"

    with stand_in(answer) as (url, _):
        assert len(ask(url, TEXTS[:12], concurrency=4).table) == 12
    assert len(started) == 13 and min(started[5:]) >= limited[0] + 1


def test_requests_keep_to_the_rate_that_is_set(ask):
    before, started = time.monotonic(), []
    with stand_in(lambda request: started.append(time.monotonic()) or "cat") as (url, _):
        ask(url, TEXTS[:6], requests_per_minute=600)
    assert started[-1] - before >= 0.5


@pytest.mark.parametrize("lacks", [["logprobs"], ["temperature", "logprobs"], ["response_format"]])
def test_what_a_server_lacks_is_left_out_and_the_rest_stays(ask, lacks):
    with stand_in(lambda r: fault(400, "unsupported") if r.keys() & lacks else "cat") as (
        url,
        requests,
    ):
        assert len(ask(url, TEXTS, options={"seed": "0"}).table) == 30
    wished = {"logprobs", "temperature", "response_format"}
    assert all(request.keys() & wished == wished - set(lacks) for request in requests[-30:])
    assert requests[-1]["seed"] == 0


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (fault(401, f"Incorrect key: {KEY[:12]}***"), "refuses the key in OPENAI_API_KEY"),
        (
            fault(404, f"no such model for {KEY}"),
            r"no such model for \*\*\*; check the model's name",
        ),
    ],
)
def test_a_wrong_key_or_last_model_fails_at_once_and_shows_no_key(ask, monkeypatch, reply, message):
    monkeypatch.setenv("OPENAI_API_KEY", f"{KEY}\n")
    with (
        stand_in(lambda request: reply if request["model"] == "typo" else "cat") as (url, requests),
        pytest.raises(InputError, match=message) as error,
    ):
        ask(url, TEXTS, models=["big", "typo"], votes_per_item=1.1)
    assert len(requests) <= 2 and requests[0]["key"] == KEY
    assert KEY[:12] not in "".join(traceback.format_exception(error.value))


def test_a_model_that_never_names_a_class_is_soon_given_up(ask):
    with stand_in(lambda request: "Hello!") as (url, requests):
        for texts, message in ((TEXTS[:3], "no answer is a vote"), (TEXTS, "asked no more")):
            with pytest.raises(InputError, match=f"{message}.*Hello!"):
                ask(url, texts, concurrency=1)
    assert len(requests) == 20


def test_items_and_keys_go_only_where_they_were_sent(ask, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    with stand_in(lambda request: "cat") as (other, elsewhere):
        monkeypatch.setenv("OPENAI_BASE_URL", other)
        monkeypatch.setenv("http_proxy", other.removesuffix("/v1"))
        monkeypatch.setenv("no_proxy", "")
        moved = fault(307, headers={"Location": f"{other}/chat/completions"})
        with (
            stand_in(lambda request: moved) as (url, _),
            pytest.raises(InputError, match="redirects"),
        ):
            ask(url, TEXTS)
        assert not elsewhere
        with stand_in(lambda request: "cat") as (url, requests):
            ask(url, TEXTS[:1], models=["big", "own"], servers={"own": {"base_url": other}})
            with pytest.raises(InputError, match=r"'onw'.*did you mean `own`"):
                ask(url, TEXTS[:1], models=["big", "own"], servers={"onw": {"base_url": other}})
    assert [(r["model"], r["key"] == KEY) for r in requests + elsewhere] == [
        ("big", True),
        ("own", False),
    ]


def test_a_cap_refuses_beforehand_and_stops_a_model_that_takes_more(configure, ask):
    with stand_in(lambda request: completion("cat", n_tokens=990)) as (url, requests):
        both = [configure(url, TEXTS, models=models) for models in (["big"], ["big", "small"])]
        assert Questions(both).n_requests == 60
        for cap in ({"max_requests": 29}, {"max_total_tokens": 2000}):
            with pytest.raises(InputError, match="nothing was asked, since up to 30 requests"):
                ask(url, TEXTS, **cap)
        assert not requests
        with pytest.raises(InputError, match="stopped after 5,000 tokens"):
            ask(url, TEXTS, max_total_tokens=5000, concurrency=1)
        assert len(ask(url, TEXTS, max_requests=25).table) == len(requests) == 30


def test_nothing_is_asked_if_the_answers_cannot_be_kept(ask, tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home/answers.db").write_text("This is no database, whatever its name says." * 9)
    with stand_in(lambda request: "cat") as (url, requests):
        with pytest.raises(CrowdgainError, match=r"answers\.db: the answers cannot be kept"):
            ask(url, TEXTS)
        assert not requests
