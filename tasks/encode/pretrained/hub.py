"""Find a Hugging Face model by its hub name or folder, and load it without running its code."""

import os
import re
from collections.abc import Generator, Iterable
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import torch

from crowdgain.models.errors import InputError
from crowdgain.tasks.config.fingerprint import folder_digest


@dataclass(frozen=True)
class ModelSource:
    kind: str  # text or image
    name: str  # on the hub, or of a folder
    # The hub's commit, or a digest of the folder. Models of releases that stored none have None,
    # and keep the plain encoding of those releases.
    revision: str | None
    device: str = "cpu"

    @classmethod
    def latest(cls, kind: str, name: str, device: str) -> Self:
        source = cls(kind, name, None, device)
        if source.is_local:
            return replace(source, revision=folder_digest(Path(name)))
        with source.loading():
            config = source.file("config.json")
        if config is None:
            raise InputError(f"{name}: cannot load this {kind} encoder: it has no config.json")
        return replace(source, revision=config.parent.name)

    def at_hand(self) -> Self:
        """The same revision if it can still be had, on a device that this machine has."""
        source = replace(self, device=device_at_hand(self.device))
        if self.revision is None or (not self.is_local and self._is_on_hub()):
            return source
        return self.latest(self.kind, self.name, source.device)

    @property
    def is_local(self) -> bool:
        return Path(self.name).is_dir()

    @property
    def options(self) -> dict[str, Any]:
        """For every loader."""
        return {"revision": None if self.is_local else self.revision, "trust_remote_code": False}

    def file(self, name: str) -> Path | None:
        """One of the model's files, if it has it."""
        if self.is_local:
            path = Path(self.name, name)
            return path if path.is_file() else None
        from huggingface_hub import errors, hf_hub_download, try_to_load_from_cache

        try:
            return Path(hf_hub_download(self.name, name, revision=self.revision))
        except errors.EntryNotFoundError:
            if try_to_load_from_cache(self.name, name, revision=self.revision) is None:
                raise  # it is not known to be absent, so the hub is out of reach
            return None

    def loading(self) -> AbstractContextManager[None]:
        return explained(f"{self.name}: cannot load this {self.kind} encoder")

    def _is_on_hub(self) -> bool:
        from huggingface_hub import errors

        try:
            return self.file("config.json") is not None
        except (errors.HfHubHTTPError, errors.EntryNotFoundError, errors.HFValidationError):
            return False


def refuse_random_weights(name: str, missing: Iterable[str]) -> None:
    """transformers fills the layers that a model's file lacks with random numbers.

    Many files have no pooler or mask token, and neither has a part in an item's vector.
    """
    if needed := sorted(each for each in missing if not re.search("pooler|mask_token", each)):
        raise InputError(
            f"{name}: its file lacks {len(needed):,} of the model's weights, such as "
            f"{needed[0]!r}, which would be random. It may need code of its own, which crowdgain "
            f"never runs; choose another encoder, or give its vectors to --embeddings"
        )


def device_at_hand(device: str) -> str:
    """A model that was trained on an accelerator runs on whichever this machine has."""
    here = torch.accelerator.current_accelerator(check_available=True)
    if device == "cpu" or here is None:
        return "cpu"
    kind, _, number = device.partition(":")
    exists = kind == here.type and int(number or 0) < torch.accelerator.device_count()
    return device if exists else here.type


def quick_arithmetic() -> AbstractContextManager[Any]:
    """A CPU that multiplies 16-bit numbers itself is over twice as fast with them."""
    can: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    is_native = any(can.get(name) for name in ("avx512_bf16", "amx_bf16"))
    return torch.autocast("cpu", torch.bfloat16, enabled=is_native)


@contextmanager
def quiet_transformers() -> Generator[Any, None, None]:
    """The library, which meanwhile does not list the layers that it adds or leaves out."""
    # Otherwise it asks an outside service to convert a hub model's .bin weights.
    os.environ.setdefault("DISABLE_SAFETENSORS_CONVERSION", "true")
    try:
        import transformers
    except ImportError as error:
        raise InputError(
            "a Hugging Face encoder needs the `encoders` extra of crowdgain"
        ) from error
    logging = transformers.utils.logging
    verbosity = logging.get_verbosity()
    logging.set_verbosity_error()
    previous_hook = logging.set_tqdm_hook(_without_bar)
    try:
        yield transformers
    finally:
        logging.set_verbosity(verbosity)
        logging.set_tqdm_hook(previous_hook)


def _without_bar(factory: Any, arguments: Any, options: dict[str, Any]) -> Any:
    return factory(*arguments, **options | {"disable": True})


@contextmanager
def explained(what: str) -> Generator[None, None, None]:
    """Each architecture fails in its own way."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{what}: {' '.join(str(error).split())}") from error
