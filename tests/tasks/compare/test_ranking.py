import pytest
from helpers import ingested, pets
from rating_jobs import rating_job
from set_jobs import set_job

from crowdgain import CrowdModel
from crowdgain.tasks.compare import LabelledData, try_variant, variants_of
from crowdgain.tasks.compare.ranking import rank, ranking_text
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode


def test_an_audit_ranks_the_variants(tmp_path):
    votes, _, truth = pets(n=600)
    sheet = CrowdModel("majority").fit(votes).audit(200)
    sheet["label"] = truth[sheet["item"]].array
    config = Config(compare={"objectives": ["majority", "lsr"], "seeds": 1})
    inputs = ingested(votes=votes, gold=sheet)
    data = LabelledData(encode(inputs, config.model, tmp_path), inputs.truth)
    variants = variants_of(config.compare, config.model, 0)
    table, by, _ = rank(variants, [try_variant(data, variant) for variant in variants])
    assert (by, table["variant"].tolist()) == ("audited_accuracy", ["lsr", "majority"])
    assert table[by][0] == CrowdModel("lsr").fit(votes, gold=sheet).accuracy_.value
    assert "95% interval" in ranking_text(table)


def test_a_lead_within_noise_is_not_called_best(tmp_path):
    votes, _, truth = pets(n=1500)
    config = Config(compare={"objectives": ["majority", "auto", "lsr"], "seeds": 1})
    inputs = ingested(votes=votes, truth=truth)
    data = LabelledData(encode(inputs, config.model, tmp_path), inputs.truth)
    variants = variants_of(config.compare, config.model, 0)
    outcomes = [try_variant(data, variant) for variant in variants]
    close, clear = rank(variants, outcomes), rank(variants[:2], outcomes[:2])
    assert (set(close.leaders), close.verdict()[:13]) == ({"auto", "lsr"}, "no clear best")
    assert clear.verdict() == "auto is the best, by more than noise"


@pytest.mark.parametrize(
    ("task", "job", "measure"),
    [("ordinal", rating_job, "rmse"), ("multilabel", set_job, "micro_f1")],
)
def test_each_task_is_ranked_by_its_own_measure(task, job, measure, tmp_path):
    config, drawn = (
        Config(task=task, compare={"objectives": ["majority", "lsr"], "seeds": 1}),
        job(2),
    )
    inputs = ingested(config, votes=drawn.votes, truth=drawn.truth)
    data = LabelledData(encode(inputs, config.model, tmp_path), inputs.truth)
    variants = variants_of(config.compare, config.model, 0)
    ranked = rank(variants, [try_variant(data, variant) for variant in variants])
    assert (ranked.by, ranked.leaders, ranked.errors) == (measure, ["lsr"], [])
    assert ranked.table["held_out_agreement"].between(0.02, 1, inclusive="neither").all()
