"""Find a Hugging Face model by its hub name or folder, and load it without running its code."""

import os
import re
from collections.abc import Generator, Iterable
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from crowdgain.models.devices import device_at_hand, device_faults
from crowdgain.models.errors import CrowdgainError, InputError, TransientError
from crowdgain.tasks.config.fingerprint import folder_digest

_OPTIONAL_FILES = ("modules.json", "README.md")  # which say how a text becomes a vector


@dataclass(frozen=True)
class ModelSource:
    kind: str  # text or image
    name: str  # on the hub, or of a folder
    # The hub's commit, or a digest of the folder. Models of releases that stored none have None,
    # and keep the plain encoding of those releases.
    revision: str | None
    device: str = "cpu"
    # Those of the optional files that it was first loaded without. Offline, a file that was never
    # downloaded looks like one that does not exist, and new items must be read as the first were.
    lacks: tuple[str, ...] | None = None

    @classmethod
    def latest(cls, kind: str, name: str, device: str) -> Self:
        source = cls(kind, name, None, device)
        with source.loading():
            if source.is_local:
                source = cls(kind, os.path.abspath(name), folder_digest(Path(name)), device)
            elif first := source.file("config.json") or source.file("modules.json"):
                source = replace(source, revision=first.parent.name)
            else:
                raise InputError(f"{name}: cannot load this {kind} encoder: {_not_found()}")
            optional = _OPTIONAL_FILES if kind == "text" else ()
            return replace(source, lacks=tuple(each for each in optional if not source.file(each)))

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
        if name in (self.lacks or ()):
            return None
        if self.is_local:
            path = Path(self.name, name)
            return path if path.is_file() else None
        from huggingface_hub import errors, hf_hub_download, is_offline_mode, try_to_load_from_cache

        try:
            return Path(hf_hub_download(self.name, name, revision=self.revision))
        except errors.EntryNotFoundError:
            is_absent = try_to_load_from_cache(self.name, name, revision=self.revision) is not None
            if is_absent or (is_offline_mode() and self.lacks is None):
                return None
            raise

    def loading(self) -> AbstractContextManager[None]:
        return explained(f"{self.name}: cannot load this {self.kind} encoder")

    def _is_on_hub(self) -> bool:
        """An outage is raised, since another revision would give other forecasts."""
        try:
            with self.loading():
                source = replace(self, lacks=None)
                return bool(source.file("config.json") or source.file("modules.json"))
        except InputError:
            return False


def _not_found() -> str:
    from huggingface_hub import is_offline_mode

    if is_offline_mode():
        return "it has not been downloaded, and HF_HUB_OFFLINE is set"
    return "it has no config.json"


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
        with device_faults():
            yield
    except (CrowdgainError, MemoryError):
        raise
    except Exception as error:
        if outage := _outage_behind(error):
            cause = str(outage).strip().partition("\n")[0]
            raise TransientError(f"{what}: the model hub is out of reach: {cause}") from error
        raise InputError(f"{what}: {' '.join(str(error).split())}") from error


def _outage_behind(error: BaseException | None) -> BaseException | None:
    """The libraries wrap the hub's fault in errors of their own, which a wrong name gets too."""
    from huggingface_hub import errors

    while error:
        if isinstance(error, errors.HfHubHTTPError):
            status = error.response.status_code
            return error if status >= 500 or status == 429 else None
        if isinstance(error, errors.HTTPError | errors.XetDownloadError):  # no answer at all
            return error
        error = error.__cause__ or error.__context__
    return None
