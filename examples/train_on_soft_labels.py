"""Train a Hugging Face classifier on the exported soft labels. It needs `transformers[torch]`.

crowdgain run configs/run.yaml
python examples/train_on_soft_labels.py out/run/dataset
"""

import sys
from tempfile import TemporaryDirectory

import numpy as np
from datasets import load_from_disk
from torch.nn.functional import cross_entropy
from transformers import (
    AutoModelForSequenceClassification,
    AutoTokenizer,
    Trainer,
    TrainingArguments,
)


def soft_loss(outputs, labels, num_items_in_batch=None):
    return cross_entropy(outputs.logits, labels)


def main(folder, encoder="sentence-transformers/all-MiniLM-L6-v2"):
    data = load_from_disk(folder)
    n_classes = data.features["label"].num_classes
    tokenizer = AutoTokenizer.from_pretrained(encoder)
    data = data.map(lambda row: tokenizer(row["text"], truncation=True))
    test = data.filter(lambda row: row["is_audited"])
    # A Trainer that finds the column `label` uses it in place of any other.
    train = data.filter(lambda row: not row["is_audited"]).remove_columns("label")
    train = train.rename_column("soft_label", "labels")

    with TemporaryDirectory() as scratch:
        trainer = Trainer(
            AutoModelForSequenceClassification.from_pretrained(encoder, num_labels=n_classes),
            TrainingArguments(scratch, num_train_epochs=2, learning_rate=2e-4),
            train_dataset=train,
            processing_class=tokenizer,
            compute_loss_func=soft_loss,
        )
        trainer.train()
        if len(test):
            logits = trainer.predict(test.remove_columns("label")).predictions
            accuracy = np.average(logits.argmax(1) == test["label"], weights=test["audit_weight"])
            print(f"accuracy on the {len(test)} audited items: {accuracy:.3f}")
    return trainer


if __name__ == "__main__":
    main(*sys.argv[1:])
