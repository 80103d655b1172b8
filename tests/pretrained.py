"""Small real encoders, tiny made ones, and items for them to read."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import pets

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
PHRASES = {
    "cat": ["it purrs on my lap", "the kitten chased a mouse", "whiskers and soft paws"],
    "dog": ["it barks at the postman", "the puppy fetched a stick", "a wagging tail on a lead"],
    "owl": ["it hoots all night", "silent wings in the barn", "feathers and huge round eyes"],
}


def described_pets(n=120, votes_an_item=2):
    """Votes, a text for each item, and the truth."""
    votes, _, truth = pets(n, votes_an_item)
    choices = np.random.default_rng(0).integers(3, size=n)
    texts = [
        f"{PHRASES[name][c]}, day {day}"
        for day, (name, c) in enumerate(zip(truth, choices, strict=True))
    ]
    return votes, pd.DataFrame({"item": truth.index, "text": texts}), truth


def photographed_pets(folder, n=150):
    """Each class has its colour. The items are a file, since paths start from its folder."""
    from PIL import Image

    votes, _, truth = pets(n, 2)
    rng = np.random.default_rng(0)
    for item, name in truth.items():
        pixels = rng.integers(80, size=(12, 12, 3)) + 150 * (np.array(list(PHRASES)) == name)
        Image.fromarray(pixels.astype(np.uint8)).save(folder / f"{item}.png")
    pd.DataFrame({"item": truth.index, "file": truth.index + ".png"}).to_csv(
        folder / "items.csv", index=False
    )
    return votes, folder / "items.csv", truth


def tiny_bert(folder, seed=0):
    import torch
    import transformers

    words = sorted({word for each in PHRASES.values() for word in " ".join(each).split()})
    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *words]
    vocabulary = {token: number for number, token in enumerate(tokens)}
    transformers.BertTokenizer(vocab=vocabulary).save_pretrained(folder)
    torch.manual_seed(seed)
    config = transformers.BertConfig(vocab_size=len(tokens), initializer_range=0.2, **_SIZES)
    transformers.BertModel(config).save_pretrained(folder)
    return str(folder)


def tiny_vit(folder):
    import torch
    import transformers

    torch.manual_seed(0)
    config = transformers.ViTConfig(image_size=8, patch_size=4, initializer_range=0.2, **_SIZES)
    transformers.ViTModel(config).save_pretrained(folder)
    transformers.ViTImageProcessorPil(size={"height": 8, "width": 8}).save_pretrained(folder)
    return str(folder)


def tiny_timm(folder):
    """With classes of its own, as the published ones have."""
    timm = pytest.importorskip("timm", reason="needs the `timm` extra")
    import torch

    torch.manual_seed(0)
    sizes = {"img_size": 16, "patch_size": 8, "embed_dim": 32, "depth": 1, "num_heads": 2}
    model = timm.create_model("vit_tiny_patch16_224", **sizes)
    model.pretrained_cfg["input_size"] = (3, 16, 16)
    timm.models.save_for_hf(model, folder, safe_serialization=True)
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | {"model_args": sizes}))
    return str(folder)


_SIZES = {
    "hidden_size": 32,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
    "intermediate_size": 32,
}
