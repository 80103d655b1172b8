"""A model's files: `model.json`, `weights.safetensors`, and `classifier/` if it was fine-tuned.

Reading them runs no code.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import safetensors.torch

from crowdgain.models.errors import InputError
from crowdgain.models.tensors import Stored
from crowdgain.tasks.digests import file_digest

# 2 adds the correction from gold labels, 3 the tasks, 4 the hedge and today's encoders, and 5 the
# thresholds of the labels, the doubt about the class balance of rules, a weight for each label, and
# the components of the features. 6 adds pairs.
FORMAT_VERSIONS = (1, 2, 3, 4, 5, 6)
CLASSIFIER = "classifier"
_DESCRIPTION = "model.json"
_WEIGHTS = "weights.safetensors"


def write_model_files(
    folder: Path, stored: Stored, save_classifier: Callable[[Path], None] | None
) -> None:
    existing = folder / _DESCRIPTION
    if existing.exists() and b'"crowdgain"' not in existing.read_bytes()[:100]:
        raise InputError(f"{existing}: this file is not crowdgain's; save to another folder")
    earlier = _classifier_files(existing)
    if save_classifier and not earlier and (folder / CLASSIFIER).exists():
        raise InputError(f"{folder / CLASSIFIER}: this is not crowdgain's; save to another folder")
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder, prefix=".") as temporary:
        draft = Path(temporary)
        copies = {name: t.detach().clone().contiguous() for name, t in stored.tensors.items()}
        (draft / _WEIGHTS).write_bytes(safetensors.torch.save(copies))
        header = {"format": "crowdgain", "format_version": FORMAT_VERSIONS[-1]}
        header["weights_sha256"] = file_digest(draft / _WEIGHTS)
        digests = {}
        if save_classifier:
            save_classifier(draft / CLASSIFIER)
            digests = {path.name: file_digest(path) for path in (draft / CLASSIFIER).iterdir()}
            for name in digests:  # safetensors makes its files private
                shutil.copymode(draft / _WEIGHTS, draft / CLASSIFIER / name)
            header["classifier_sha256"] = digests
            (folder / CLASSIFIER).mkdir(exist_ok=True)
        (draft / _DESCRIPTION).write_text(json.dumps(header | stored.description))
        for name in (*(f"{CLASSIFIER}/{name}" for name in digests), _WEIGHTS, _DESCRIPTION):
            os.replace(draft / name, folder / name)
    for name in earlier - set(digests):
        (folder / CLASSIFIER / name).unlink(missing_ok=True)
    if earlier:
        with suppress(OSError):  # only if that left it empty
            (folder / CLASSIFIER).rmdir()


def _classifier_files(description: Path) -> set[str]:
    """Those of the model that is stored there now."""
    with suppress(OSError, ValueError):
        listed = json.loads(description.read_bytes()).get("classifier_sha256", {})
        return {Path(name).name for name in listed}
    return set()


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
    for name, digest in description.get("classifier_sha256", {}).items():
        if file_digest(folder / CLASSIFIER / Path(name).name) != digest:
            raise InputError(
                f"{folder}: {CLASSIFIER}/{name} is damaged or belongs to another model"
            )
    return Stored(description, safetensors.torch.load(weights))
