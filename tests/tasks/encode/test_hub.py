"""Where an encoder comes from: a hub that is down or switched off, a folder, a static model."""

import hashlib
import http.server
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import accuracy, free_port, serving
from huggingface_hub import constants
from mlflow.exceptions import MlflowException
from pretrained import described_pets, tiny_bert

from crowdgain import CrowdModel, InputError
from crowdgain.models.errors import TransientError
from crowdgain.tasks.encode.pretrained import embedders
from crowdgain.tasks.encode.pretrained.hub import ModelSource
from crowdgain.tasks.serving import _load_pyfunc

pytestmark = pytest.mark.slow
COMMIT = "a" * 40


@pytest.fixture
def downloaded(tmp_path, monkeypatch):
    """The folder of `own/bert` in an empty cache, as `hf download` leaves it. The hub is off."""
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    monkeypatch.setenv("CROWDGAIN_CACHE_MB", "0")
    repository = tmp_path / "hub/models--own--bert"
    (repository / "refs").mkdir(parents=True)
    (repository / "refs/main").write_text(COMMIT)
    return Path(tiny_bert(repository / "snapshots" / COMMIT))


@pytest.fixture
def hub_at(monkeypatch):
    def point(url):
        template = url + "/{repo_id}/resolve/{revision}/{filename}"
        monkeypatch.setattr(constants, "ENDPOINT", url)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)

    monkeypatch.setattr("time.sleep", lambda seconds: None)  # between the library's own retries
    return point


def answering(status):
    class Hub(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(status)
            self.end_headers()

    return serving(Hub)


def test_offline_a_downloaded_model_needs_no_modules_and_is_read_alike_ever_after(downloaded):
    votes, items, truth = described_pets()
    model = CrowdModel(text_encoder="own/bert").fit(votes, items)
    before = model.predict_proba(items)
    assert accuracy(before, truth) > 0.9
    (downloaded / "modules.json").write_text("[]")
    embedders._embedder.cache_clear()
    np.testing.assert_allclose(model.predict_proba(items), before)
    with pytest.raises(InputError, match="not been downloaded, and HF_HUB_OFFLINE is set"):
        ModelSource.latest("text", "own/other", "cpu")


@pytest.mark.parametrize(
    ("status", "error"), [(503, TransientError), (429, TransientError), (404, InputError)]
)
def test_an_outage_may_pass_and_a_wrong_name_does_not(status, error, downloaded, hub_at):
    with answering(status) as url:
        hub_at(url)
        with pytest.raises(error, match="own/other: cannot load"):
            ModelSource.latest("text", "own/other", "cpu")


def test_an_outage_does_not_swap_the_revision(downloaded, hub_at):
    trained = replace(ModelSource.latest("text", "own/bert", "cpu"), revision="b" * 40)
    hub_at(f"http://127.0.0.1:{free_port()}")
    with pytest.raises(TransientError, match="out of reach"):
        trained.at_hand()


def test_serving_answers_503_to_an_outage_and_a_full_accelerator(
    downloaded, hub_at, tmp_path, monkeypatch
):
    def status():
        with pytest.raises(MlflowException) as raised:
            _load_pyfunc(str(tmp_path / "model")).predict(items[:2])
        return raised.value.get_http_status_code()

    def full(*arguments):
        raise torch.OutOfMemoryError("CUDA out of memory")

    votes, items, _ = described_pets(30)
    CrowdModel(text_encoder="own/bert", steps=5).fit(votes, items).save(tmp_path / "model")
    monkeypatch.setattr(embedders._MeanOfTokens, "__call__", full)
    assert status() == 503
    shutil.rmtree(tmp_path / "hub")
    assert status() == 400
    with answering(502) as url:
        hub_at(url)
        assert status() == 503


def test_a_folder_is_found_from_anywhere_and_is_hashed_once(tmp_path, monkeypatch):
    votes, items, truth = described_pets()
    monkeypatch.chdir(tmp_path)
    CrowdModel(text_encoder=tiny_bert("bert")).fit(votes, items).save("model")
    monkeypatch.chdir("model")
    loaded = CrowdModel.load(".")
    assert loaded.get_params()["text_encoder"] == str(tmp_path / "bert")
    monkeypatch.delattr(hashlib, "file_digest")
    assert accuracy(loaded.predict_proba(items), truth) > 0.9


@pytest.mark.parametrize("layout", ["sentence-transformers", "model2vec"])
def test_a_static_model(layout, tmp_path):
    from safetensors.torch import save_file
    from sentence_transformers import SentenceTransformer
    from sentence_transformers.sentence_transformer.modules import StaticEmbedding
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(f"{tiny_bert(tmp_path / 'bert')}/tokenizer.json")
    folder = tmp_path / "static"
    static = StaticEmbedding(tokenizer, embedding_dim=16)
    SentenceTransformer(modules=[static]).save(str(folder), create_model_card=False)
    if layout == "model2vec":
        (folder / "config_sentence_transformers.json").unlink()
        save_file({"embeddings": static.embedding.weight.data}, folder / "model.safetensors")
        (folder / "config.json").write_text(json.dumps({"model_type": "model2vec"}))
    votes, items, truth = described_pets()
    texts = list(items["text"][:9])
    found = embedders.embed(ModelSource.latest("text", str(folder), "cpu"), texts)
    np.testing.assert_allclose(found, SentenceTransformer(str(folder)).encode(texts), atol=1e-2)
    assert accuracy(CrowdModel(text_encoder=str(folder)).fit(votes, items).posterior_, truth) > 0.9
    with pytest.raises(InputError, match="leave out --fine-tune"):
        CrowdModel(text_encoder=str(folder), fine_tune=True).fit(votes, items)
