"""A fine-tuned encoder labels the items, resumes, and can be taken away."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import accuracy, as_items, exported, ingested, pets
from pretrained import MINILM, described_pets, photographed_pets, tiny_bert, tiny_timm, tiny_vit

from crowdgain import CrowdModel, InputError
from crowdgain.models.classifiers.classifier import Candidate
from crowdgain.models.classifiers.fine_tuning import FineTuning
from crowdgain.models.settings import Observer, Settings, in_process
from crowdgain.models.simulation import blobs, long_table
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.encode.pretrained.classifier import PipelineClassifier
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.train import train
from crowdgain.tasks.train.checkpoints import Checkpoints

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module")
def bert(tmp_path_factory):
    return tiny_bert(tmp_path_factory.mktemp("bert"))


def by_pipeline(task, folder, inputs):
    import transformers

    answers = transformers.pipeline(task, model=str(folder))(list(inputs), top_k=None)
    return pd.DataFrame([{each["label"]: each["score"] for each in row} for row in answers])


@pytest.mark.parametrize("task", ["single", "ordinal", "multilabel"])
def test_the_pipeline_gives_the_stored_models_probabilities(task, bert, tmp_path):
    votes, items, truth = described_pets()
    if task == "ordinal":
        places = {"cat": "1", "dog": "2", "owl": "3"}
        votes, truth = votes.assign(label=votes["label"].map(places)), truth.map(places)
    model = CrowdModel(task=task, text_encoder=bert, fine_tune=True).fit(votes, items)
    assert "fine-tuning" in model.choices_
    assert accuracy(model.posterior_, truth) > 0.85
    model.save(tmp_path)
    names = {path.suffix for path in (tmp_path / "classifier").iterdir()}
    assert names <= {".json", ".safetensors", ".txt"}
    loaded = CrowdModel.load(tmp_path)
    assert loaded.get_params()["fine_tune"]
    # Where the plain model was better, it is the one that predicts.
    loaded._model.views["items"] = loaded._model.fine_tuned
    ours = loaded.predict_proba(items)
    theirs = by_pipeline("text-classification", tmp_path / "classifier", items["text"])
    np.testing.assert_allclose(theirs[ours.columns], ours, atol=0.03)
    assert ours.max(axis=1).mean() < model.posterior_.max(axis=1).mean() + 0.04


@pytest.mark.parametrize("make_encoder", [tiny_vit, tiny_timm])
def test_images(make_encoder, tmp_path):
    encoder = make_encoder(tmp_path / "encoder")
    votes, items, truth = photographed_pets(tmp_path)
    (tmp_path / "i7.png").unlink()
    model = CrowdModel(image_encoder=encoder, fine_tune=True).fit(votes, items)
    assert "fine-tuning" in model.choices_
    model.save(tmp_path / "model")
    paths = [str(tmp_path / f"{item}.png") for item in truth.index[10:]]
    found = by_pipeline("image-classification", tmp_path / "model" / "classifier", paths)
    assert (found.idxmax(axis=1) == truth[10:].to_numpy()).mean() > 0.9
    of_missing_file = model.predict_proba(items).loc["i7"]
    np.testing.assert_allclose(of_missing_file, model.prior_, atol=1e-4)


@pytest.mark.benchmark
def test_an_items_own_votes_do_not_count_twice(rng):
    """These labels have nothing to do with the texts, so only memory could confirm them."""
    votes, items, _ = described_pets(100, votes_an_item=3)
    items["text"] = rng.permutation(items["text"].tolist())
    model = CrowdModel(text_encoder=MINILM, fine_tune=True).fit(votes, items)
    alone = CrowdModel().fit(votes).posterior_
    assert model.posterior_.max(axis=1).mean() < alone.max(axis=1).mean() + 0.01


def test_the_plain_model_stays_where_it_forecasts_the_votes_better(bert, tmp_path):
    votes, items, _ = pets(300, apart=5.0)
    items["text"] = [f"a long day number {number}" for number in range(300)]
    plain = CrowdModel(text_encoder=bert).fit(votes, items)
    model = CrowdModel(text_encoder=bert, fine_tune=True).fit(votes, items)
    assert "worse than the plain feature model" in model.choices_["fine-tuning"]
    pd.testing.assert_frame_equal(model.posterior_, plain.posterior_)
    model.save(tmp_path)
    assert (tmp_path / "classifier" / "model.safetensors").exists()
    np.testing.assert_allclose(
        CrowdModel.load(tmp_path).predict_proba(items), plain.predict_proba(items)
    )
    plain.save(tmp_path)
    assert not (tmp_path / "classifier").exists()


@pytest.fixture
def behind(monkeypatch):
    """The folds forecast nothing and leave the encoder as it was built, so it is always behind."""

    def untrained(self, stage, target, *others):
        held_out = target.forecast(torch.zeros(len(self.inputs), len(target.offset)))
        return [Candidate(0.0, held_out, lambda: self.build().eval())]

    monkeypatch.setattr(FineTuning, "train", untrained)


@pytest.mark.usefixtures("behind")
@pytest.mark.parametrize("task", ["single", "multilabel"])
def test_an_encoder_that_is_behind_learns_the_labels_and_is_tested_on_other_items(
    task, bert, tmp_path, monkeypatch
):
    votes, items, truth = described_pets(300)
    audit = truth.sample(60, random_state=0)
    taught = set()
    real = PipelineClassifier.forward

    def forward(self, texts):
        taught.update(texts if torch.is_grad_enabled() else [])
        return real(self, texts)

    monkeypatch.setattr(PipelineClassifier, "forward", forward)
    config = Config(task=task, model={"text_encoder": bert, "fine_tune": True})
    results = exported(tmp_path, config, votes=votes, items=items, audit=audit, truth=truth).results
    texts = items.set_index("item")["text"]
    assert len(taught) > 150 and not taught & set(texts[audit.index])
    answers = by_pipeline("text-classification", tmp_path / "classifier", texts).idxmax(axis=1)
    assert (answers == truth.to_numpy()).mean() > 0.95
    metrics = results.metrics
    assert metrics["audited_classifier_accuracy_low"] > 0.8 < metrics["classifier_accuracy"]
    assert "On the 60 audited items" in (tmp_path / "classifier/README.md").read_text()
    assert "60 audited items, which it did not learn from" in (tmp_path / "report.html").read_text()


def test_a_classifier_that_cannot_tell_a_class_is_scored_as_such(bert, tmp_path):
    """Owls are described as cats are, so only their votes set them apart."""
    votes, items, truth = described_pets(400, votes_an_item=5)
    is_rare = (truth == "owl").to_numpy()
    items.loc[is_rare, "text"] = (
        items["text"][(truth == "cat").to_numpy()]
        .sample(is_rare.sum(), replace=True, random_state=0)
        .array
    )
    items = items[~is_rare | (items.index % 3 == 0)]
    votes = votes[votes["item"].isin(items["item"])]
    audit = truth[items["item"]].sample(150, random_state=0)
    config = Config(model={"text_encoder": bert, "fine_tune": True})
    results = exported(tmp_path, config, votes=votes, items=items, audit=audit).results
    answers = by_pipeline("text-classification", tmp_path / "classifier", items["text"])
    true_accuracy = (answers.idxmax(axis=1) == truth[items["item"]].to_numpy()).mean()
    low, high = (results.metrics[f"audited_classifier_accuracy_{end}"] for end in ("low", "high"))
    assert low < true_accuracy < high < results.metrics["audited_accuracy"]
    lines = summary_lines(results)
    assert any("the classifier's accuracy is" in text for _, text in lines)
    assert any(h == "Warning" and "seldom answers 'owl'" in text for h, text in lines)


@dataclass
class Leaning:
    """Stands in for an encoder that knows the classes, and has learned to favour the second."""

    truth: torch.Tensor
    lean: float

    @property
    def present(self):
        return torch.ones(len(self.truth), dtype=torch.bool)

    def predict(self, truth):
        noise = torch.randn(len(truth), 2, generator=torch.Generator().manual_seed(0))
        return 4 * torch.eye(2)[truth] + 2 * noise + torch.tensor([0.0, self.lean])

    def train(self, stage, target, penalties, settings, observer):
        return [Candidate(0.0, target.forecast(self.predict(self.truth)), lambda: self)]


@pytest.mark.parametrize(("lean", "is_shifted"), [(-4.0, True), (1.0, False), (8.0, True)])
def test_under_rules_the_class_balance_stays_between_the_plain_and_the_even(
    lean, is_shifted, rng, tmp_path
):
    truth = (rng.random(1500) < 0.25).astype(int)
    fires = [(c, rng.random(1500) < np.where(truth == c, 0.3, 0.03)) for c in (0, 0, 1, 1)]
    votes = long_table([np.where(fired, c, -1) for c, fired in fires])
    inputs = ingested(votes=votes, items=as_items(blobs(truth, 2, 6, 3.0, rng)))
    data = encode(inputs, Config().model, tmp_path)
    method = data.learner.method(data.problem, Settings(), Observer())
    target = method.target(method.start)
    plain = method.fit_h_a("plain", data.views["items"].classifier, target, method.penalties)
    encoder = Leaning(torch.tensor(truth[data.ids.astype(int)]), lean)

    tuned = method.fine_tune(encoder, method.start, plain)
    assert plain.forecaster.average[1] - 0.01 < tuned.forecaster.average[1] < 0.51
    assert torch.allclose(tuned.forecaster.offset, target.offset, atol=0.01) != is_shifted
    torch.testing.assert_close(
        tuned.forecaster.log_ratio(encoder.truth), tuned.log_ratio, atol=1e-3, rtol=0
    )
    surer = tuned._replace(log_ratio=5 * tuned.log_ratio)
    torch.testing.assert_close(
        *(method.average_forecasts(each, plain).log_ratio for each in (surer, tuned))
    )


def test_an_interrupted_fit_resumes_within_a_fold(bert, tmp_path):
    class Interrupted(Checkpoints):
        n_steps = 0
        stops_at = None

        def advance(self, stage, done, total):
            self.n_steps += stage.endswith("training")
            if self.n_steps == self.stops_at:
                raise KeyboardInterrupt

    votes, items, _ = described_pets(400)
    config = Config(model={"text_encoder": bert, "fine_tune": True})
    data = encode(ingested(config, votes=votes, items=items), config.model, tmp_path)
    whole, cut, resumed = (Interrupted(tmp_path / name, "same", in_process) for name in "abb")
    wanted = train(data, Settings(), whole).posterior
    cut.stops_at = 25
    with pytest.raises(KeyboardInterrupt):
        train(data, Settings(), cut)
    torch.testing.assert_close(train(data, Settings(), resumed).posterior, wanted)
    assert resumed.n_steps == whole.n_steps - 20


def test_a_changed_classifier_is_refused_and_a_users_folder_is_kept(bert, tmp_path):
    votes, items, _ = described_pets()
    model = CrowdModel(text_encoder=bert, fine_tune=True).fit(votes, items)
    model.save(tmp_path / "model")
    (tmp_path / "model" / "classifier" / "config.json").write_text("{}")
    with pytest.raises(InputError, match=r"config\.json is damaged"):
        CrowdModel.load(tmp_path / "model")
    (tmp_path / "classifier").mkdir()
    with pytest.raises(InputError, match="not crowdgain's"):
        model.save(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs an encoder"),
        ({"text_encoder": MINILM, "objective": "majority"}, "majority vote trains nothing"),
        ({"image_encoder": "never/loaded"}, "nothing to fine-tune"),
    ],
)
def test_what_cannot_be_fine_tuned_is_refused(options, message):
    votes, items, _ = described_pets()
    with pytest.raises(InputError, match=message):
        CrowdModel(fine_tune=True, **options).fit(votes, items)


@pytest.mark.server
@pytest.mark.parametrize(
    "where",
    [[], pytest.param(["--cluster=local"], marks=pytest.mark.benchmark)],
    ids=["here", "dask"],
)
def test_a_run_writes_the_classifier_and_logs_all_that_promoting_needs(where, bert, served):
    import mlflow

    votes, items, truth = described_pets()
    votes.to_csv(served.folder / "votes.csv", index=False)
    items.to_csv(served.folder / "items.csv", index=False)
    files = ["--votes=votes.csv", "--items=items.csv", "--out=out"]
    done = served("run", *files, "--text-encoder", bert, "--fine-tune", *where)
    assert "distributed." not in done.stderr
    theirs = by_pipeline("text-classification", served.folder / "out/classifier", items["text"])
    assert (theirs.idxmax(axis=1) == truth.to_numpy()).mean() > 0.9
    client = served.mlflow()
    published = served.manifest()
    run_id = published["mlflow_run_id"]
    (output,) = client.get_run(run_id).outputs.model_outputs
    logged = mlflow.pyfunc.load_model(client.get_logged_model(output.model_id).artifact_location)
    stored = CrowdModel.load(served.folder / "out/model").predict_proba(items)
    np.testing.assert_allclose(logged.predict(items)["p_cat"], stored["cat"], atol=1e-5)
    assert "the classifier gives our label to" in done.stdout
    served("promote", "out", run_id)
    assert "classifier/README.md" in served.manifest()["files"]
    assert served.manifest()["sha256"] == published["sha256"]
