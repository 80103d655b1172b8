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

# Moderation, where one worker's objection is enough. It has its own posterior and its own column.
KIND = """
from crowdgain.tasks.kinds.single import Single
from crowdgain.tasks.labels import Labels

class VetoLabels(Labels):
    def columns(self):
        return super().columns() | {"is_vetoed": self.decided == self.classes.index("unsafe")}

class Veto(Single):
    task = "veto"
    labels_type = VetoLabels

KIND = Veto()
"""
LEARNER = """
import torch
from crowdgain.models.fits.classes import ClassFit
from crowdgain.tasks.kinds.single.learner import ClassLearner

class VetoFit(ClassFit):
    def uncorrected(self, votes, log_ratio):
        is_vetoed = votes.counts()[:, 1:] > 0
        return torch.tensor([0.1, 0.9]).where(is_vetoed, super().uncorrected(votes, log_ratio))

class VetoLearner(ClassLearner):
    fit_type = VetoFit

LEARNER = VetoLearner()
"""
PROGRAM = """
import sys
from pathlib import Path
import pandas as pd
from crowdgain import CrowdModel
from crowdgain.tasks.config import Config

sys.path.append(sys.argv[1])
from helpers import published

answers = [["safe"] * 5] * 30 + [["unsafe"] * 5] * 20 + [["safe"] * 4 + ["unsafe"]] * 10
rows = [(item, *vote) for item, own in enumerate(answers) for vote in zip("abcde", own)]
pd.DataFrame(rows, columns=["item", "worker", "label"]).to_csv("votes.csv", index=False)
for task in ("single", "veto"):
    published(Path(task), Config(task=task, votes="votes.csv"))
    CrowdModel.load(f"{task}/model").predict(votes="votes.csv").to_csv(f"{task}.csv")
"""


@pytest.mark.slow
def test_a_kind_of_label_is_one_new_folder(tmp_path):
    source = tmp_path / "crowdgain"
    shutil.copytree(ROOT / "crowdgain", source)
    folder = source / "tasks" / "kinds" / "veto"
    folder.mkdir()
    (folder / "__init__.py").write_text(KIND)
    (folder / "learner.py").write_text(LEARNER)
    command = [sys.executable, "-c", PROGRAM, ROOT / "tests"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for task, n_unsafe in (("single", 20), ("veto", 30)):
        for table in (f"{task}/labels.csv", f"{task}.csv"):  # of the run, and of its stored model
            assert (pd.read_csv(tmp_path / table)["label"] == "unsafe").sum() == n_unsafe
    assert pd.read_csv(tmp_path / "veto/labels.csv")["is_vetoed"].sum() == 30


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
