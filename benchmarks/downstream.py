"""What a plain Hugging Face Trainer learns from the export: python benchmarks/downstream.py DATA"""

import argparse
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import datasets
import numpy as np
import pandas as pd
import torch
import transformers
from sets import Set, load_sets, majority_labels, markdown
from transformers.modeling_outputs import SequenceClassifierOutput

from crowdgain.models.settings import Settings
from crowdgain.tasks.config import TEXT_ENCODER, Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.evaluate import evaluate
from crowdgain.tasks.export import export
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.train import train

SETS = ["labelme", "music", "trec", "youtube", "sms", "polarity-text", "yelp", "claude9"]
ARMS = ["majority", "hard", "soft", "soft and weight", "truth"]
MAX_TOKENS = 64


def exported(data: Set, text_encoder: str | None) -> pd.DataFrame:
    """The rows of `dataset/`. The classes are in its `attrs`."""
    config = Config(export={"formats": "huggingface"}, model={"text_encoder": text_encoder})
    inputs = ingest(config.data(votes=data.votes, items=data.items))
    with TemporaryDirectory() as name:
        folder = Path(name)
        trained = train(encode(inputs, config.model, folder), Settings())
        export(evaluate(trained, inputs, folder), config.export, folder, {"objective": "auto"})
        dataset = datasets.load_from_disk(folder / "dataset")
        rows = dataset.to_pandas().set_index("item")
    rows.attrs["classes"] = dataset.features["label"].names
    return rows


def targets(rows: pd.DataFrame, data: Set) -> dict[str, np.ndarray]:
    """For each arm, a weighted probability of each class. A row of zeros is left out."""
    classes = np.array(rows.attrs["classes"], object)
    majority = majority_labels(data.votes)
    soft = np.stack(rows["soft_label"])
    return {
        "majority": majority.reindex(rows.index).to_numpy(object)[:, None] == classes,
        "hard": np.eye(len(classes))[rows["label"]],
        "soft": soft,
        "soft and weight": soft * rows[["weight"]].to_numpy(),
        "truth": data.truth.reindex(rows.index).to_numpy(object)[:, None] == classes,
    }


class Perceptron(torch.nn.Sequential):
    """For the sets whose features are numbers."""

    def __init__(self, n_features: int, n_classes: int) -> None:
        hidden = torch.nn.Linear(n_features, 128), torch.nn.ReLU(), torch.nn.Dropout(0.5)
        super().__init__(*hidden, torch.nn.Linear(128, n_classes))

    def forward(self, features: torch.Tensor) -> SequenceClassifierOutput:
        return SequenceClassifierOutput(logits=super().forward(features))


def predicted(items: pd.DataFrame, target: np.ndarray, test: pd.DataFrame, seed: int) -> np.ndarray:
    """The number of each test item's class."""
    transformers.set_seed(seed)
    is_labelled = target.any(1)
    items, target = items[is_labelled], target[is_labelled].astype(np.float32)
    n_classes = target.shape[1]
    tokenizer = None
    if "text" in items:
        tokenizer = transformers.AutoTokenizer.from_pretrained(TEXT_ENCODER)
        models = transformers.AutoModelForSequenceClassification
        model = models.from_pretrained(TEXT_ENCODER, num_labels=n_classes)
        texts = (list(each["text"]) for each in (items, test))
        seen, unseen = (tokenizer(each, truncation=True, max_length=MAX_TOKENS) for each in texts)
        recipe = {"num_train_epochs": 2, "learning_rate": 2e-4}
        recipe["train_sampling_strategy"] = "group_by_length"
    else:
        model = Perceptron(items.shape[1], n_classes)
        numbers = items.astype(float)
        scaled = ((each.astype(float) - numbers.mean()) / numbers.std() for each in (items, test))
        seen, unseen = ({"features": each.to_numpy(np.float32)} for each in scaled)
        recipe = {"num_train_epochs": 20, "learning_rate": 2e-3}
    with TemporaryDirectory() as scratch:
        quiet = {"save_strategy": "no", "logging_strategy": "no", "disable_tqdm": True}
        arguments = transformers.TrainingArguments(
            scratch, per_device_train_batch_size=16, warmup_steps=0.1, seed=seed, **recipe, **quiet
        )
        arguments.label_names = ["labels"]
        trainer = transformers.Trainer(
            model,
            arguments,
            train_dataset=datasets.Dataset.from_dict({**seen, "labels": target}),
            processing_class=tokenizer,
            compute_loss_func=lambda outputs, labels, **_: torch.nn.functional.cross_entropy(
                outputs.logits, labels
            ),
        )
        trainer.remove_callback(transformers.PrinterCallback)
        trainer.train()
        arguments.train_sampling_strategy = "sequential"  # or the predictions are shuffled too
        return trainer.predict(datasets.Dataset.from_dict({**unseen})).predictions.argmax(1)


def accuracies(data: Set, args: argparse.Namespace) -> dict[str, float]:
    rows = exported(data, args.text_encoder if "text" in data.items else None)
    rows = rows.sample(frac=1, random_state=0)[: args.items]
    items = data.items.set_index("item").loc[rows.index]
    test = data.test_items.set_index("item").sample(frac=1, random_state=0)[: args.test_items]
    truth = data.test_truth[test.index].to_numpy(object)
    classes = np.array(rows.attrs["classes"], object)
    seeds = range(args.seed, args.seed + (1 if "text" in items else 5))
    by_arm = targets(rows, data)
    return {
        arm: np.mean([classes[predicted(items, by_arm[arm], test, s)] == truth for s in seeds])
        for arm in args.arms
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="*", default=SETS)
    parser.add_argument("--arms", nargs="*", default=ARMS)
    parser.add_argument("--items", type=int, default=1500, help="train on only so many")
    parser.add_argument("--test-items", type=int, default=1200, help="likewise")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--text-encoder", help="for crowdgain, which otherwise has none")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    rows = {}
    for name in args.sets:
        (data,) = load_sets(args.data, names=[name])
        rows[name] = accuracies(data, args)
        print(name, *(f"{accuracy:.3f}" for accuracy in rows[name].values()), flush=True)
    table = pd.DataFrame(rows).T
    table.loc["mean"] = mean = table.mean()
    if {"majority", "truth"} <= set(table):
        table.loc["gap closed"] = (mean - mean["majority"]) / (mean["truth"] - mean["majority"])
    print(markdown(table))


if __name__ == "__main__":
    main()
