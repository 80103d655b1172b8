"""Pretrained encoders: their cards, revisions, cache and unreadable images."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import accuracy, exported
from pretrained import MINILM, described_pets, photographed_pets, tiny_bert, tiny_vit

from crowdgain import CrowdModel, InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode.pretrained import encoding
from crowdgain.tasks.encode.pretrained.cache import VectorCache
from crowdgain.tasks.encode.pretrained.embedders import embed
from crowdgain.tasks.encode.pretrained.hub import ModelSource
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.notes import Notes

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:every item has one vote")]
TEXTS = ["A short one.", "the end " + "of a very long text " * 80 + "differs here"]


@pytest.fixture
def empty_home(tmp_path, monkeypatch):
    monkeypatch.setenv("CROWDGAIN_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def encoded(monkeypatch):
    """Everything that reaches an encoder."""
    inputs = []

    def counted(source, given):
        inputs.extend(given)
        return embed(source, given)

    monkeypatch.setattr(encoding, "embed", counted)
    return inputs


@pytest.mark.parametrize(("name", "prefix"), [(MINILM, ""), ("intfloat/e5-small-v2", "query: ")])
def test_a_text_is_encoded_as_the_card_says(name, prefix):
    from sentence_transformers import SentenceTransformer

    wanted = SentenceTransformer(name, device="cpu").encode([prefix + text for text in TEXTS])
    found = embed(ModelSource.latest("text", name, "cpu"), TEXTS)
    assert (found * wanted).sum(1) == pytest.approx([1, 1], abs=1e-3)


def test_a_model_of_an_earlier_release_keeps_the_plain_mean_of_512_tokens():
    import transformers

    tokenizer = transformers.AutoTokenizer.from_pretrained(MINILM)
    model = transformers.AutoModel.from_pretrained(MINILM)
    with torch.no_grad():
        wanted = model(**tokenizer(TEXTS[1], return_tensors="pt")).last_hidden_state.mean(1)
    np.testing.assert_allclose(
        embed(ModelSource("text", MINILM, None), TEXTS[1:]), wanted, atol=1e-4
    )


def test_an_image_is_pooled_as_its_model_was_trained(rng):
    import transformers
    from PIL import Image

    name = "facebook/dinov2-small"
    image = Image.fromarray(rng.integers(256, size=(32, 32, 3), dtype=np.uint8))
    pixels = transformers.AutoImageProcessor.from_pretrained(name)(image, return_tensors="pt")
    with torch.no_grad():
        first_token = transformers.AutoModel.from_pretrained(name)(**pixels).last_hidden_state[:, 0]
    found = torch.from_numpy(embed(ModelSource.latest("image", name, "cpu"), [image]))
    assert torch.cosine_similarity(found, first_token) > 0.995


def test_an_encoder_adds_to_the_words_and_its_revision_is_stored(tmp_path):
    votes, items, _ = described_pets()
    CrowdModel(text_encoder=MINILM).fit(votes, items).save(tmp_path)
    saved = json.loads((tmp_path / "model.json").read_text())
    pretrained, words = saved["features"]["encoder"]
    assert (len(pretrained["revision"]), words["block"], saved["format_version"]) == (40, "text", 6)
    new = pd.DataFrame({"text": ["a tabby meowing", "a labrador growling", "a nocturnal bird"]})
    assert CrowdModel.load(tmp_path).predict(new).tolist() == ["cat", "dog", "owl"]


def test_names_label_a_class_that_has_almost_no_votes():
    fruits = "apple banana cherry grape lemon mango melon orange peach pear plum lime".split()
    texts = {
        fruit: [f"{start} {fruit}s" for start in ("I bought", "ripe", "juice of", "dried")]
        for fruit in fruits
    }
    items = pd.Series(texts).explode().rename_axis("fruit").rename("text").reset_index()
    voted = items[items["fruit"].isin(fruits[:9])]
    votes = pd.DataFrame({"item": voted.index, "worker": voted.index % 2, "label": voted["fruit"]})
    model = CrowdModel(text_encoder=MINILM, classes=fruits).fit(votes, items[["text"]])
    unvoted = model.posterior_.loc[items.index.difference(voted.index), fruits[9:]]
    assert (unvoted.idxmax(axis=1) == items["fruit"][unvoted.index]).mean() > 0.9


@pytest.mark.parametrize("kind", ["text", "sentences", "image"])
def test_a_model_whose_file_lacks_a_layer_is_refused(kind, tmp_path):
    from safetensors.torch import load_file, save_file
    from sentence_transformers import SentenceTransformer

    folder = tmp_path / "encoder"
    if kind == "image":
        votes, items, _ = photographed_pets(tmp_path, 30)
        options = {"image_encoder": tiny_vit(folder)}
    else:
        votes, items, _ = described_pets(30)
        options = {"text_encoder": tiny_bert(folder)}
    if kind == "sentences":
        SentenceTransformer(tiny_bert(tmp_path / "plain")).save(str(folder))
    weights = load_file(folder / "model.safetensors")

    def fit_without(part):
        kept = {name: each.clone() for name, each in weights.items() if part not in name}
        save_file(kept, folder / "model.safetensors", {"format": "pt"})
        return CrowdModel(steps=5, folds=2, **options).fit(votes, items)

    assert len(fit_without("pooler").labels_) == 30
    with pytest.raises(InputError, match=r"lacks \d+ of the model's weights.*would be random"):
        fit_without("attention")


def test_another_revision_is_said(tmp_path):
    votes, items, truth = described_pets()
    model = CrowdModel(text_encoder=tiny_bert(tmp_path)).fit(votes, items)
    assert accuracy(model.predict_proba(items), truth) > 0.9
    tiny_bert(tmp_path, seed=1)
    with pytest.warns(UserWarning, match="was trained with revision"):
        model.predict_proba(items)


def test_a_revision_that_the_hub_lacks_gives_way_to_the_latest():
    latest = ModelSource.latest("text", MINILM, "cpu")
    assert replace(latest, revision="0" * 40).at_hand() == latest


def test_a_second_run_encodes_only_the_new_items(empty_home, encoded, tmp_path):
    votes, items, _ = described_pets()
    model = CrowdModel(text_encoder=tiny_bert(tmp_path / "bert"))
    model.fit(votes[votes["item"].isin(items["item"][:100])], items[:100])
    assert len(encoded) == 100 + len(model.classes_)
    encoded.clear()
    model.fit(votes, items)
    assert sorted(encoded) == sorted(items["text"][100:])

    items.to_csv(tmp_path / "items.csv", index=False)
    votes.to_csv(tmp_path / "votes.csv", index=False)
    code = (
        "import sys, crowdgain\n"
        "crowdgain.CrowdModel(text_encoder='bert').fit('votes.csv', 'items.csv')\n"
        "assert 'transformers' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def test_the_cache_keeps_to_its_limit_and_drops_what_was_used_longest_ago(empty_home, monkeypatch):
    monkeypatch.setenv("CROWDGAIN_CACHE_MB", "0.5")
    cache = VectorCache(Notes())
    vector = np.arange(384, dtype=np.float32)
    cache.put({b"used": vector, b"unused": vector})
    for turn in range(10):
        assert list(cache.get([b"used"])) == [b"used"]
        cache.put({f"{turn} {number}".encode(): vector for number in range(60)})
    assert (cache.path / "cache.db").stat().st_size <= 500_000
    found = cache.get([b"used", b"unused", b"9 59"])
    assert set(found) == {b"used", b"9 59"}
    np.testing.assert_array_equal(found[b"used"], vector)


def test_a_damaged_cache_is_a_warning(empty_home, tmp_path):
    empty_home.mkdir()
    VectorCache(Notes()).path.write_text("this is no database" * 100)
    votes, items, truth = described_pets()
    with pytest.warns(UserWarning, match="the cache of vectors cannot be used"):
        model = CrowdModel(text_encoder=tiny_bert(tmp_path / "bert")).fit(votes, items)
    assert accuracy(model.posterior_, truth) > 0.9


def test_image_paths_are_recognised_and_bad_files_are_counted(tmp_path):
    votes, items, truth = photographed_pets(tmp_path)
    (tmp_path / "i3.png").write_bytes((tmp_path / "i3.png").read_bytes()[:60])
    (tmp_path / "i7.png").unlink()
    model = CrowdModel(image_encoder=tiny_vit(tmp_path / "vit"))
    with pytest.warns(UserWarning, match=r"2 of the images cannot be read.*items.csv, \w+ 5"):
        model.fit(votes, items)
    assert accuracy(model.posterior_, truth) > 0.9
    with pytest.raises(InputError, match="cannot read the image"):
        model.predict(pd.DataFrame({"file": ["nowhere.png"]}))


@pytest.mark.parametrize("has_table", [False, True])
def test_the_ids_may_be_the_image_paths(has_table, tmp_path):
    votes, _, truth = photographed_pets(tmp_path)
    truth = truth.set_axis(truth.index + ".png")
    votes.assign(item=votes["item"] + ".png").to_csv(tmp_path / "votes.csv", index=False)
    items = tmp_path / "paths.csv"
    truth.index.to_series(name="item").to_csv(items, index=False)
    model = CrowdModel(image_encoder=tiny_vit(tmp_path / "vit"))
    model.fit(tmp_path / "votes.csv", items if has_table else None)
    assert accuracy(model.posterior_, truth) > 0.95
    assert accuracy(model.predict_proba(items), truth) > 0.95
    with_votes = model.predict_proba(votes=tmp_path / "votes.csv")
    assert accuracy(with_votes, truth) > 0.95


def test_the_summary_names_an_encoder_that_would_help(tmp_path):
    def advice(votes, items):
        results = exported(tmp_path, Config(), votes=votes, items=items).results
        return " ".join(text for heading, text in summary_lines(results) if heading == "Features")

    assert "--text-encoder" in advice(*described_pets(votes_an_item=2)[:2])
    assert "--text-encoder" not in advice(*described_pets(votes_an_item=5)[:2])
    assert "--image-encoder" in advice(*photographed_pets(tmp_path)[:2])


def test_an_encoder_with_nothing_to_read_or_a_wrong_name_is_said():
    votes, items, _ = described_pets()
    with pytest.warns(UserWarning, match="the image encoder has no effect"):
        CrowdModel(image_encoder="never/loaded").fit(votes, items)
    with pytest.raises(InputError, match="no/such/folder: cannot load this text encoder"):
        CrowdModel(text_encoder="no/such/folder").fit(votes, items)
