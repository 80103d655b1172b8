"""A model's two files, `model.json` and `weights.safetensors`. Reading them runs no code."""

import hashlib
import json
import os
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

import safetensors.torch

from crowdgain.models.errors import InputError
from crowdgain.models.tensors import Stored

FORMAT_VERSIONS = (1, 2, 3)  # 2 adds the correction from gold labels, and 3 the tasks
_DESCRIPTION = "model.json"
_WEIGHTS = "weights.safetensors"


def write_model_files(folder: Path, version: int, stored: Stored) -> None:
    existing = folder / _DESCRIPTION
    if existing.exists() and b'"crowdgain"' not in existing.read_bytes()[:100]:
        raise InputError(f"{existing}: this file is not crowdgain's; save to another folder")
    copies = {name: t.detach().clone().contiguous() for name, t in stored.tensors.items()}
    weights = safetensors.torch.save(copies)
    digest = hashlib.sha256(weights).hexdigest()
    header = {"format": "crowdgain", "format_version": version, "weights_sha256": digest}
    text = json.dumps(header | stored.description)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in ((_WEIGHTS, weights), (_DESCRIPTION, text.encode())):
        (folder / f".{name}.new").write_bytes(content)
    for name in (_WEIGHTS, _DESCRIPTION):
        os.replace(folder / f".{name}.new", folder / name)


@contextmanager
def reading(folder: Path) -> Generator[None, None, None]:
    """Turn whatever a missing or damaged model raises into one clear error."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{folder}: not a crowdgain model: {error.strerror}: {error.filename}"
        ) from error
    except (ValueError, KeyError, TypeError, AttributeError, safetensors.SafetensorError) as error:
        raise InputError(
            f"{folder}: the model is damaged: {type(error).__name__}: {error}"
        ) from error


def read_model_files(folder: Path) -> Stored:
    description = json.loads((folder / _DESCRIPTION).read_bytes())
    if description["format_version"] not in FORMAT_VERSIONS:
        raise InputError(
            f"{folder}: the model has format version {description['format_version']}, and this "
            f"crowdgain reads up to {FORMAT_VERSIONS[-1]}; upgrade crowdgain"
        )
    weights = (folder / _WEIGHTS).read_bytes()
    if hashlib.sha256(weights).hexdigest() != description["weights_sha256"]:
        raise InputError(f"{folder}: {_WEIGHTS} is damaged or belongs to another model")
    return Stored(description, safetensors.torch.load(weights))
