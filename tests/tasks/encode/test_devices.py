"""Each test runs on the CPU, and again on an accelerator where there is one."""

import pickle

import cloudpickle
import numpy as np
import pytest
import torch
from helpers import accuracy, ingested, pets
from pretrained import described_pets, tiny_bert

from crowdgain import CrowdModel
from crowdgain.models.classifiers import tuner
from crowdgain.models.classifiers.tunable import Tunable
from crowdgain.models.devices import has_bfloat16, seeded
from crowdgain.models.settings import Observer, Settings
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.encode.pretrained.classifier import PipelineClassifier
from crowdgain.tasks.encode.pretrained.hub import ModelSource
from crowdgain.tasks.train import train

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
ACCELERATOR = torch.accelerator.current_accelerator(check_available=True)
HERE = ACCELERATOR.type if ACCELERATOR else "cpu"
NEEDS_ONE = pytest.mark.skipif(not ACCELERATOR, reason="this machine has no accelerator")


@pytest.fixture(params=["cpu", pytest.param(HERE, id="accelerator", marks=NEEDS_ONE)])
def device(request):
    return request.param


@pytest.fixture(scope="module")
def bert(tmp_path_factory):
    return tiny_bert(tmp_path_factory.mktemp("bert"))


@pytest.fixture
def steps(bert, device):
    """Ten steps of a new encoder on these texts, for which it returns the encoder."""

    def take(texts, prepare=lambda encoder: None):
        with seeded(0):
            source = ModelSource.latest("text", bert, device)
            encoder = PipelineClassifier.pretrained(source, ["a", "b"], False).to(device).eval()
        prepare(encoder)
        own = tuner.Tuner("steps", encoder, texts, 0, Observer())

        def gain(logits, items):
            return -torch.nn.functional.cross_entropy(logits, items % 2)

        own.ascend(own.new_optimiser(), gain, torch.ones(len(texts)), range(10))
        return encoder

    return take


def test_a_fine_tuned_model_is_stored_loaded_and_pickled(device, bert, tmp_path):
    votes, items, truth = described_pets()
    model = CrowdModel(text_encoder=bert, fine_tune=True, device=device).fit(votes, items)
    expected = model.predict_proba(items)
    assert accuracy(expected, truth) > 0.85
    model.save(tmp_path)
    loaded = CrowdModel.load(tmp_path)
    assert loaded._model.fine_tuned.forecaster.classifier.device.type == HERE
    for other in (loaded, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(other.predict_proba(items), expected, atol=0.05)


def test_the_fit_that_goes_to_the_workers_holds_no_network(device, bert, tmp_path):
    votes, items, _ = described_pets()
    config = Config(model={"text_encoder": bert, "fine_tune": True, "device": device})
    data = encode(ingested(config, votes=votes, items=items), config.model, tmp_path)
    pickled = cloudpickle.dumps(train(data, Settings(device=device)).model.fit)
    assert b"torch.nn" not in pickled and b"transformers" not in pickled


def test_the_callers_generators_are_left_as_they_were(device, monkeypatch):
    def with_dropout(n_features, n_classes):
        return torch.nn.Sequential(torch.nn.Dropout(0.3), torch.nn.Linear(n_features, n_classes))

    def states():
        modules = [torch, torch.get_device_module(HERE)] if ACCELERATOR else [torch]
        return [each.get_rng_state() for each in modules]

    monkeypatch.setattr(torch.cuda, "manual_seed_all", pytest.fail)
    before = states()
    model = CrowdModel(network=with_dropout, device=device, steps=20)
    first = model.fit(*pets()[:2]).posterior_
    torch.testing.assert_close(states(), before)
    torch.rand(5, device=device)
    np.testing.assert_allclose(model.fit(*pets()[:2]).posterior_, first, atol=1e-4)


def test_a_step_keeps_the_weights_on_the_device_and_uses_mixed_precision(
    device, steps, monkeypatch
):
    types, copies = set(), []
    real = Tunable.weights
    monkeypatch.setattr(Tunable, "weights", lambda *a: copies.append(real(*a)) or copies[-1])

    def watch(encoder):
        encoder.head.register_forward_hook(lambda *call: types.add(call[-1].dtype))

    steps(["it purrs", "it barks"], watch)
    assert [{each.device.type for each in copy.values()} for copy in copies] == [{device}]
    is_mixed = device == "cuda" or has_bfloat16(torch.device(device))
    assert (types == {torch.float32}) != is_mixed


def test_long_texts_go_in_parts_and_teach_the_same(steps, monkeypatch):
    sizes = []

    def watch(encoder):
        encoder.register_forward_pre_hook(lambda _, given: sizes.append(len(given[0])))

    texts = ["it purrs on my lap " * 40, "it barks at the postman " * 36]
    in_parts = steps(texts, watch).predict(texts)
    assert set(sizes[:-1]) == {12}
    monkeypatch.setattr(tuner, "_MAX_TRAINED_TOKENS", 10**6)
    torch.testing.assert_close(steps(texts).predict(texts), in_parts, atol=0.02, rtol=0)
