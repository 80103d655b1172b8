import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import NAMES, accuracy, ingested, pets

from crowdgain import CrowdModel, InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.encode.pretrained import Pretrained
from crowdgain.tasks.encode.pretrained.encoding import Encoding
from crowdgain.tasks.encode.pretrained.hub import ModelSource
from crowdgain.tasks.ingest.tables import Table

VOTES, ITEMS, TRUTH = pets(apart=5.0)
NUMBERS = pd.Index(NAMES).get_indexer(TRUTH)
VECTORS = ITEMS.drop(columns="item").to_numpy()
WORDS = np.array(["it purrs on the sofa", "it barks at the postman", "it hoots in the night"])
KINDS = {
    "category": np.array(["red", "green", "blue"])[NUMBERS],
    "text": [f"day {i}: {WORDS[number]}" for i, number in enumerate(NUMBERS)],
    "embedding": list(VECTORS),
    "embedding as text": [str(vector.tolist()) for vector in VECTORS],
    "missing": np.select([NUMBERS == 0, NUMBERS == 1], [np.nan, 1.5], -1.5),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_feature_is_learned_and_stored(kind, tmp_path):
    items = pd.DataFrame({"item": TRUTH.index, "about": KINDS[kind]})
    CrowdModel("lsr").fit(VOTES, items).save(tmp_path)
    assert accuracy(CrowdModel.load(tmp_path).predict_proba(items), TRUTH) > 0.9


def test_curved_classes_are_learned_by_default():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 2))
    truth = (x[:, 0] * x[:, 1] > 0).astype(int)
    votes = np.stack([np.where(rng.random(600) < 0.8, truth, 1 - truth) for _ in range(3)], 1)
    assert (CrowdModel().fit(votes, x).predict_proba(x).to_numpy().argmax(1) == truth).mean() > 0.85


def test_an_array_of_embeddings_follows_the_items_rows(tmp_path):
    np.save(tmp_path / "vectors.npy", VECTORS)
    config = Config(embeddings=str(tmp_path / "vectors.npy"))
    assert ingested(config, votes=VOTES, items=ITEMS[["item"]]).plans["items"].columns[
        "embedding"
    ] == ["embedding"]
    with pytest.raises(InputError, match="with the 100 rows of"):
        ingested(config, votes=VOTES, items=ITEMS[:100])


def test_ids_truth_and_metadata_are_no_features_unless_asked():
    items = ITEMS.assign(
        tweet_id=7,
        label=NUMBERS,
        animal=TRUTH.to_numpy(),
        created_at=1.5,
        row=range(240),
        code=TRUTH.index + "z",
    )
    inputs = ingested(votes=VOTES, items=items)
    assert [c for listed in inputs.plans["items"].columns.values() for c in listed] == list(
        ITEMS.columns[1:]
    )
    assert "truth 'label', 'animal'" in inputs.notes.facts[-1]
    asked = ingested(Config(columns={"features": ["row", "x0"]}), votes=VOTES, items=items)
    assert asked.plans["items"].columns["number"] == ["x0", "row"]


def test_the_truth_does_not_reach_training(tmp_path):
    fields = [
        vars(encode(ingested(votes=VOTES, truth=truth), Config().model, tmp_path).problem)
        for truth in (TRUTH, None)
    ]
    assert torch.equal(fields[0]["gold"].dense(), fields[1]["gold"].dense())
    assert (fields[0]["gold"].dense() == -1).all()


@pytest.mark.parametrize(
    ("value", "message"), [("inf", "is infinite"), ("12kg", "is not a number")]
)
def test_bad_numbers_are_refused_with_their_place(value, message, tmp_path):
    items = ITEMS.astype(str)
    items.loc[5, "x2"] = value
    items.to_csv(tmp_path / "items.csv", index=False)
    with pytest.raises(InputError, match=f"items.csv, line 7: '{value}' in column 'x2' {message}"):
        ingested(votes=VOTES, items=tmp_path / "items.csv")


def test_features_on_disk_equal_those_in_memory(tmp_path, monkeypatch):
    for number, start in enumerate((0, 100)):
        ITEMS[start : start + 140 - 40 * (not start)].to_parquet(tmp_path / f"part{number}.parquet")
    everyone, config = torch.arange(240), Config()

    def features(items):
        encoded = encode(ingested(config, votes=VOTES, items=items), config.model, tmp_path)
        return encoded.views["items"].classifier.inputs

    in_memory = features(ITEMS)
    monkeypatch.setattr("crowdgain.tasks.encode.encoder._MAX_BYTES_IN_MEMORY", 0)
    on_disk = features(tmp_path / "*.parquet")
    assert on_disk.dense.suffix == ".npy"
    torch.testing.assert_close(on_disk.batch(everyone).dense, in_memory.batch(everyone).dense)


@pytest.mark.parametrize("kind", ["T5", "GPT2", "FNet"])
def test_encoders_with_a_decoder_no_pad_token_no_mask_or_bf16_weights(kind, tmp_path, monkeypatch):
    import tokenizers
    import transformers

    words = ["?", *sorted(set(" ".join(WORDS).split()))]
    plain = tokenizers.Tokenizer(
        tokenizers.models.WordLevel(dict(zip(words, range(99), strict=False)), "?")
    )
    plain.pre_tokenizer = tokenizers.pre_tokenizers.Whitespace()
    transformers.PreTrainedTokenizerFast(
        tokenizer_object=plain, model_input_names=["input_ids"]
    ).save_pretrained(tmp_path)
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    torch.manual_seed(0)
    config = getattr(transformers, f"{kind}Config")(vocab_size=len(words), **sizes)
    transformers.AutoModel.from_config(config).bfloat16().save_pretrained(tmp_path)
    table = Table("items", pd.DataFrame({"text": [*WORDS, "it purrs", ""]}))
    block = Pretrained.fit(
        table, "text", ModelSource.latest("text", str(tmp_path), "cpu"), [], Encoding()
    )
    monkeypatch.setenv("CROWDGAIN_CACHE_MB", "0")
    vectors = replace(block, device="cuda:7").transform(table, Encoding())
    assert len(np.unique(vectors, axis=0)) == 5
    assert not vectors[4].any()
    alone = block.transform(Table("items", table.frame[3:4]), Encoding())
    np.testing.assert_allclose(alone[0], vectors[3], atol=0.01)
    assert os.environ["DISABLE_SAFETENSORS_CONVERSION"] == "true"
