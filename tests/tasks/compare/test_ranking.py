import numpy as np
import pandas as pd
import pytest
from helpers import ingested, pets
from rating_jobs import rating_job
from set_jobs import set_job

from crowdgain import CrowdModel, InputError
from crowdgain.tasks.compare import Variant, trials, variants_of
from crowdgain.tasks.compare.display import ranking_lines
from crowdgain.tasks.compare.ranking import rank
from crowdgain.tasks.compare.trials import Outcome, try_variants
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.file import load_config, varied_in


@pytest.fixture
def compared(tmp_path):
    """From tables and the keys of a config to the outcomes."""

    def compare(settings=None, objectives=(), seeds=3, task="single", **tables):
        files = {role: str(tmp_path / f"{role}.csv") for role in tables}
        for role, table in tables.items():
            table.to_csv(files[role], index=isinstance(table, pd.Series))
        plan = {"settings": settings or {}, "objectives": objectives or ["auto"]}
        variants = variants_of(Config(**files, task=task, compare=plan))
        found = try_variants(variants, ingested(variants[0].config), seeds, tmp_path)
        return [trial.outcome for trial in found]

    return compare


def names(**keys):
    return [variant.name for variant in variants_of(Config(**keys))]


def test_variants_are_named_for_what_differs():
    settings = {"text-encoder": ["none", "org/MiniLM"], "fine_tune": ["no", "yes"]}
    assert names(compare={"settings": settings}) == [
        "no text_encoder, no fine_tune",
        "MiniLM, no fine_tune",
        "MiniLM, fine_tune",
    ]
    settings = {"read.exclude_workers": [None, ["ann", "bo"]], "penalty": 0.5}
    assert names(compare={"settings": settings}) == ["all workers", "without ann+bo"]
    files = ["/a/may/votes.csv", "https://ann:s3cret@host/june/votes.csv?sig=s3cret"]
    assert names(compare={"settings": {"votes": files}}) == ["may/votes.csv", "june/votes.csv"]
    plan = {"objectives": ["lsr", "majority"], "settings": {"penalty": [1, 2]}}
    assert names(compare=plan) == ["lsr, penalty=1.0", "lsr, penalty=2.0", "majority"]
    assert names() == ["auto", "mig-kl", "lsr", "majority"]


def test_variants_that_would_look_alike_still_have_names_of_their_own():
    queries = [f"FROM source WHERE {'x' * 60} = {number}" for number in (1, 2)]
    assert len(set(names(compare={"settings": {"query": queries}}))) == 2
    settings = {"text_encoder": ["none", "org/clip"], "image_encoder": ["none", "org/clip"]}
    assert len(set(names(compare={"settings": settings}))) == 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"text_encodr": ["a"]}, "did you mean `text_encoder`"),
        ({"truth": ["a.csv", "b.csv"]}, "changes no result"),
        ({"folds": [5, 1]}, "`model.folds` is 1"),
        ({"fine_tune": [True]}, "needs an encoder"),
        ({"fine_tune": [False, True]}, "needs an encoder"),
        ({"steps": list(range(1, 600))}, "over the limit"),
    ],
)
def test_what_cannot_be_compared_is_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        names(compare={"settings": settings})


def test_the_paths_among_the_values_start_from_the_config(tmp_path):
    (tmp_path / "c.yaml").write_text("compare: {settings: {items: [none, [a.csv, b.csv]]}}")
    without, both = variants_of(load_config(tmp_path / "c.yaml"))
    assert (without.config.items, both.config.items[1]) == ([], str(tmp_path / "b.csv"))
    assert varied_in("workers=none, 007,[a,b]") == ("workers", ["none", "007", ["a", "b"]])
    with pytest.raises(InputError, match="double quotes"):
        varied_in("votes=*.csv")


def test_reading_and_encoding_are_shared_and_only_a_seed_that_matters_is_repeated(
    compared, monkeypatch
):
    calls = []
    for name in ("ingest", "encode"):
        real = getattr(trials, name)
        monkeypatch.setattr(trials, name, lambda *a, f=real: calls.append(f.__name__) or f(*a))
    votes, items, truth = pets()
    settings = {"network": ["auto", "mlp"], "exclude_workers": [None, "w0"], "steps": 20}
    outcomes = compared(settings, seeds=2, votes=votes, items=items, truth=truth)
    assert calls == ["encode", "ingest", "encode"]
    table = rank(outcomes).table.set_index("variant")
    assert table["runs"].to_dict() == {
        "auto, all workers": 1,
        "mlp, all workers": 2,
        "auto, without w0": 1,
        "mlp, without w0": 2,
    }
    assert table["n_votes"]["auto, without w0"] == (votes["worker"] != "w0").sum()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("task", ["single", "ordinal", "multilabel"])
@pytest.mark.parametrize("objective", ["auto", "mig-kl"])
def test_the_seeds_that_are_skipped_would_give_the_same_labels(objective, task):
    votes, items, _ = pets(90)
    votes["label"] = votes["label"].map({"cat": "1", "dog": "2", "owl": "3"})
    given = items if objective == "auto" else None
    a, b = (CrowdModel(objective, seed, task=task).fit(votes, given) for seed in (0, 1))
    pd.testing.assert_frame_equal(a.posterior_, b.posterior_)


def test_an_audit_shows_which_source_is_needed(compared):
    votes, _, truth = pets(900, votes_an_item=1)
    expert = truth.reset_index().assign(worker="gpt")[["item", "worker", "label"]]
    votes = pd.concat([votes, expert, expert.assign(worker="claude")[::2]])
    sheet = CrowdModel().fit(votes).audit(150)
    sheet["label"] = truth[sheet["item"]].array
    settings = {"exclude_workers": [["gpt", "claude"], None, "w0"]}
    ranking = rank(compared(settings, votes=votes, gold=sheet))
    assert (ranking.by, ranking.n_items) == ("audited_accuracy", 150)
    assert set(ranking.leaders) == {"all workers", "without w0"}
    second = ranking.table.iloc[1]
    assert -0.02 < second["difference_low"] <= -second["labels_changed"]
    last = ranking.table.iloc[-1]
    assert last["difference_low"] < -last["labels_changed"] < last["difference_high"] < 0
    assert "by accuracy on the 150 audited items" in dict.fromkeys(
        t for _, t in ranking_lines(ranking)
    )


def test_votes_do_not_judge_a_choice_of_votes(compared):
    votes, _, _ = pets()
    ranking = rank(compared({"exclude_workers": [None, "w0"]}, votes=votes))
    assert (ranking.by, ranking.table["rank"].count()) == ("", 0)
    assert "give an audit or --truth" in ranking.verdict()
    assert 0 < ranking.table["labels_changed"][1] < 0.3
    assert "without w0" in ranking_lines(ranking)[-1][1]


def test_the_same_votes_are_held_out_whatever_the_features(compared):
    votes, items, _ = pets(600, apart=5.0)
    outcomes = compared({"features": [None, "x0"]}, votes=votes, items=items)
    a, b = (each.by_item["held_out_agreement"].index for each in outcomes)
    assert set(a) == set(b) and list(a) != list(b)
    assert rank(outcomes).leaders == ["no features"]


def test_other_files_are_compared_on_the_items_in_common(compared, tmp_path):
    votes, _, truth = pets()
    votes[:300].to_csv(tmp_path / "few.csv", index=False)
    files = [str(tmp_path / name) for name in ("votes.csv", "few.csv", "lost.csv")]
    ranking = rank(compared({"votes": files}, ["majority"], votes=votes, truth=truth))
    assert (ranking.n_items, ranking.table["difference"][1]) == (100, 0)
    assert ranking.table["failed"].tolist() == [0, 0, 1]
    assert "compared on those in common" in ranking.warnings[-1]


def test_a_lead_within_noise_is_not_called_best(compared):
    votes, _, truth = pets(n=1500)
    outcomes = compared(objectives=["majority", "auto", "lsr"], votes=votes, truth=truth)
    close, clear = rank(outcomes), rank(outcomes[:2])
    assert (set(close.leaders), close.verdict()[:13]) == ({"auto", "lsr"}, "no clear best")
    assert clear.verdict() == "the best, by more than noise: auto"


@pytest.mark.parametrize(("only_a", "only_b"), [(0.02, 0.02), (0.04, 0.0), (0.2, 0.1)])
def test_the_interval_of_a_difference_holds(only_a, only_b, rng):
    def outcome(name, right, weights):
        scores = {"audited_accuracy": pd.DataFrame({"score": right * 1.0, "weight": weights})}
        return Outcome(Variant(name, Config(), {}), by_item=scores, labels=pd.Series([name]))

    n_held = 0
    for _ in range(100):
        draws, weights = rng.random(100), rng.uniform(1, 5, 100)
        both = draws > 0.4
        a, b = both | (draws < only_a), both | ((only_a < draws) & (draws < only_a + only_b))
        last = rank([outcome("a", a, weights), outcome("b", b, weights)]).table.iloc[-1]
        true = (only_a - only_b) * (1 if last["variant"] == "a" else -1)
        n_held += last["difference_low"] <= true <= last["difference_high"]
    assert n_held >= 92


@pytest.mark.parametrize(
    ("task", "job", "measure"),
    [("ordinal", rating_job, "rmse"), ("multilabel", set_job, "micro_f1")],
)
def test_each_task_is_ranked_by_its_own_measure(task, job, measure, compared):
    drawn = job(2)
    truth = drawn.truth.rename("label").rename_axis("item")
    options = {"objectives": ["majority", "lsr"], "task": task, "votes": drawn.votes}
    ranking = rank(compared(**options, truth=truth))
    assert (ranking.by, ranking.leaders) == (measure, ["lsr"])
    np.testing.assert_allclose(ranking.table["score"], ranking.table[measure], atol=1e-5)
    without_truth = rank(compared(**options)).table
    assert without_truth["held_out_agreement"].between(0.02, 1, inclusive="neither").all()
