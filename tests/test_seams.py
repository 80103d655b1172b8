"""A new kind of label and a new h_A plug in as docs/contributing.md says."""

import shutil
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ROOT, pets

from crowdgain.models.ascent import ascend, unreported
from crowdgain.models.classifiers.classifier import Candidate
from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config, ModelOptions
from crowdgain.tasks.encode import encode
from crowdgain.tasks.encode.view import View
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.predict import predict
from crowdgain.tasks.train import train

KIND = """
from crowdgain.tasks.kinds.single import Single

class Initial(Single):
    task = "initial"

    def parse(self, answers, known, where, notes):
        return super().parse(answers, known, where, notes).astype("str").str[0].astype("category")

KIND = Initial()
"""
LEARNER = "from crowdgain.tasks.kinds.single.learner import LEARNER\n"
PROGRAM = """
import pandas as pd
from crowdgain import CrowdModel

answers = [["cat", "cow", "crow"], ["dog", "duck", "deer"]] * 20
rows = [(item, *vote) for item, own in enumerate(answers) for vote in zip("abc", own)]
votes = pd.DataFrame(rows, columns=["item", "worker", "label"])
CrowdModel(task="initial").fit(votes).save("model")
model = CrowdModel.load("model")
print(model.task, *model.labels_[:2], *model.predict(votes=votes[votes["item"] == 1]))
"""


@pytest.mark.slow
def test_a_kind_of_label_is_one_new_folder(tmp_path):
    source = tmp_path / "crowdgain"
    shutil.copytree(ROOT / "crowdgain", source)
    folder = source / "tasks" / "kinds" / "initial"
    folder.mkdir()
    (folder / "__init__.py").write_text(KIND)
    (folder / "learner.py").write_text(LEARNER)
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["initial", "c", "d", "d"], done.stderr


SOUNDS = {"cat": "meows", "dog": "barks", "owl": "hoots"}


class Texts:
    """An encoder that hands the texts on as they are."""

    needs_transformers = False

    columns = ("text",)

    def transform(self, table, encoding):
        return table.frame["text"].tolist()


@dataclass
class WordWeights:
    weights: torch.Tensor

    def predict(self, texts):
        has_word = [[word in text for word in SOUNDS.values()] for text in texts]
        return torch.tensor(has_word).float() @ self.weights


@dataclass
class ReadsWords:
    """An h_A that knows nothing of the votes or the objective but `Target`."""

    inputs: list

    @property
    def present(self):
        return torch.ones(len(self.inputs), dtype=torch.bool)

    def take(self, items):
        return ReadsWords([self.inputs[item] for item in items])

    def train(self, stage, target, penalties, settings, observer):
        items = torch.arange(len(self.inputs))
        held_out = torch.zeros(len(items), len(target.offset))
        for fold in (items % 2 == 0, items % 2 == 1):
            logits = self._trained(target, ~fold).predict(self.inputs)
            held_out[fold] = target.forecast(logits).detach()[fold]
        return [Candidate(0.0, held_out, lambda: self._trained(target, self.present))]

    def _trained(self, target, seen):
        model = WordWeights(torch.zeros(len(SOUNDS), len(target.offset), requires_grad=True))

        def gain_and_cost():
            forecast = target.forecast(model.predict(self.inputs))
            gain = target.gain(forecast, torch.arange(len(seen)), seen.float())
            return gain, 1e-3 * model.weights.square().sum()

        ascend([model.weights], gain_and_cost, 40, 0.2, unreported)
        return model


def as_texts(items, plan, job):
    classifier = ReadsWords(items.frame()["text"].reindex(job.ids).tolist())
    return View(Texts(), classifier, classifier.present, np.arange(len(job.ids)))


@pytest.mark.parametrize(
    ("task", "objective"), [("single", "auto"), ("single", "lsr"), ("multilabel", "auto")]
)
def test_raw_text_reaches_an_h_a_in_training_and_in_prediction(task, objective, tmp_path):
    votes, _, truth = pets()
    texts = [f"number {n} in the garden {SOUNDS[name]} all night" for n, name in enumerate(truth)]
    inputs = ingest(
        Config(task=task).data(
            votes=votes, items=pd.DataFrame({"item": truth.index, "text": texts})
        )
    )
    encoded = encode(inputs, ModelOptions(), tmp_path, prepare=as_texts)

    def accuracy(data):
        labels = train(data, Settings(objective)).labels().in_memory()
        return np.mean(labels.frame().idxmax(axis=1) == truth[labels.ids])

    assert accuracy(encoded) > accuracy(replace(encoded, views={})) + 0.1
    new = pd.DataFrame({"item": list(SOUNDS), "text": [f"it {word}" for word in SOUNDS.values()]})
    labels = predict(train(encoded, Settings(objective)).model, Config().data(items=new)).labels
    assert labels.frame().idxmax(axis=1).to_dict() == {name: name for name in SOUNDS}
