"""The steps of --fine-tune beside a plain Trainer's: python benchmarks/tuning_speed.py DATA"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import datasets
import pandas as pd
import torch
import transformers
from sets import load_sets, markdown

from crowdgain.models.classifiers.tuner import BATCH, Tuner
from crowdgain.models.devices import has_bfloat16, needs_float16
from crowdgain.models.settings import Observer
from crowdgain.tasks.config import TEXT_ENCODER
from crowdgain.tasks.encode.pretrained.classifier import PipelineClassifier
from crowdgain.tasks.encode.pretrained.hub import ModelSource


def new_encoder(args: argparse.Namespace) -> PipelineClassifier:
    source = ModelSource.latest("text", args.encoder, args.device)
    return PipelineClassifier.pretrained(source, ["even", "odd"], False).to(args.device).eval()


def ours(texts: list[str], args: argparse.Namespace) -> float:
    encoder = new_encoder(args)
    tuner = Tuner("steps", encoder, texts, 0, Observer())

    def gain(logits: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return -torch.nn.functional.cross_entropy(logits, items % 2)

    started = time.perf_counter()
    mean = tuner.ascend(tuner.new_optimiser(), gain, torch.ones(len(texts)), range(args.steps))
    next(iter(mean.values())).cpu()  # which waits for the device
    return time.perf_counter() - started


def theirs(texts: list[str], args: argparse.Namespace) -> float:
    """With the same layers, batch size and precision, and its batches grouped by length too."""
    encoder = new_encoder(args)
    started = time.perf_counter()
    rows = {**encoder.reader(texts, truncation=True), "labels": torch.arange(len(texts)) % 2}
    with TemporaryDirectory() as scratch:
        arguments = transformers.TrainingArguments(
            scratch,
            max_steps=args.steps,
            per_device_train_batch_size=BATCH,
            train_sampling_strategy="group_by_length",
            use_cpu=args.device == "cpu",
            bf16=has_bfloat16(encoder.device),
            fp16=needs_float16(encoder.device),
            save_strategy="no",
            disable_tqdm=True,
        )
        trainer = transformers.Trainer(
            encoder.model,
            arguments,
            train_dataset=datasets.Dataset.from_dict(rows),
            processing_class=encoder.reader,
        )
        trainer.remove_callback(transformers.PrinterCallback)
        trainer.train()
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="*", default=["trec", "polarity-text"])
    parser.add_argument("--encoder", default=TEXT_ENCODER)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--steps", type=int, default=40, help="a multiple of ten")
    args = parser.parse_args()
    ratios = {}
    for data in load_sets(args.data, names=args.sets):
        texts = list(data.items["text"].sample(args.steps * BATCH, replace=True, random_state=0))
        ratios[data.name] = theirs(texts, args) / ours(texts, args)
    print(markdown(pd.DataFrame({"times as fast": ratios}), digits=2))


if __name__ == "__main__":
    main()
