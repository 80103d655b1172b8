"""Train a torch classifier on exported soft labels.

crowdgain run configs/run.yaml
python examples/train_on_soft_labels.py out/run/dataset
"""

import sys

import torch
from datasets import load_from_disk
from sklearn.feature_extraction.text import HashingVectorizer


def train(folder: str) -> float:
    """Returns the share of held-out items on which the classifier gives the exported label."""
    torch.manual_seed(0)
    dataset = load_from_disk(folder)
    rows = dataset[:]
    x = torch.tensor(HashingVectorizer(n_features=512).transform(rows["text"]).toarray()).float()
    soft, weight, label = (torch.tensor(rows[name]) for name in ("soft_label", "weight", "label"))
    seen, held = torch.randperm(len(x)).tensor_split([len(x) * 4 // 5])

    classifier = torch.nn.Linear(x.shape[1], dataset.features["label"].num_classes)
    optimiser = torch.optim.Adam(classifier.parameters(), lr=0.05)
    for _ in range(100):
        losses = torch.nn.functional.cross_entropy(
            classifier(x[seen]), soft[seen], reduction="none"
        )
        optimiser.zero_grad()
        (losses @ weight[seen] / weight[seen].sum()).backward()
        optimiser.step()
    return float((classifier(x[held]).argmax(1) == label[held]).float().mean())


if __name__ == "__main__":
    print(f"agreement on held-out items: {train(sys.argv[1]):.3f}")
