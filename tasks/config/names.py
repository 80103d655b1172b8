"""Short parameters and names of runs. MLflow's pages show only the first few letters of each."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from crowdgain.tasks.config import Config
from crowdgain.tasks.config.keys import differing_keys, value_at
from crowdgain.tasks.notes.display import without_secrets

_MAX_VALUE_CHARACTERS = 48
_MAX_FOLDERS = 8
_ALWAYS_LOGGED = ("objective", "task", "seed")
# Their values say what they are.
_SELF_EVIDENT = (
    "objective task votes items network text_encoder image_encoder models guideline".split()
)
_IN_NAMES = re.compile(r"model\.(?!device)|read\.exclude_workers|prior|known_accuracy")


def short_values(values: Sequence[Any]) -> list[str]:
    """Each path has as few of its folders as will tell the values apart."""
    values = without_secrets(values)
    for depth in range(1, _MAX_FOLDERS):
        texts = [_as_text(value, depth) for value in values]
        if len(set(texts)) == len(set(map(repr, values))):
            break
    return list(map(_cut, texts))


def _as_text(value: Any, depth: int) -> str:
    if value is None or value == []:
        return "none"
    if isinstance(value, dict):
        return ",".join(f"{name}={each}" for name, each in value.items())
    if isinstance(value, list):
        return "+".join(_as_text(each, depth) for each in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "/".join(str(value).rstrip("/").split("/")[-depth:])


def _cut(text: str) -> str:
    """Two long values that start alike still differ."""
    if len(text) <= _MAX_VALUE_CHARACTERS:
        return text
    return f"{text[: _MAX_VALUE_CHARACTERS - 8]}... {hashlib.sha256(text.encode()).hexdigest()[:4]}"


def parameters(config: Config) -> dict[str, str]:
    """What the user set. The run's config.yaml has every key in full."""
    keys = [*_ALWAYS_LOGGED, *differing_keys(config, Config())]
    return {key: short_values([value_at(config, key)])[0] for key in keys}


def name_of(values: Mapping[str, str]) -> str:
    """Such as `all-MiniLM-L6-v2, without gpt`."""
    return ", ".join(_phrase(key.rpartition(".")[2], value) for key, value in values.items())


def _phrase(name: str, value: str) -> str:
    if name == "exclude_workers":
        return "all workers" if value == "none" else f"without {value}"
    if value in ("none", "no"):
        return f"no {name}"
    if value == "yes":
        return name
    return value if name in _SELF_EVIDENT else f"{name}={value}"


def job_name(config: Config) -> str:
    """How a run differs from the default."""
    chosen = {key: value for key, value in parameters(config).items() if _IN_NAMES.match(key)}
    if config.objective != "auto" or not chosen:
        chosen = {"objective": config.objective} | chosen
    return name_of(chosen)


def metric_names(group: str, names: Sequence[str]) -> list[str]:
    """`group/name`, in the characters that MLflow allows. A group is a section of its charts."""
    allowed = [re.sub(r"[^\w .-]|(?<!\d)\.|\.(?!\d)", "_", name)[:200] for name in names]
    return [
        f"{group}/{safe}" + ("" if safe == name or allowed.count(safe) == 1 else f" {number}")
        for number, (name, safe) in enumerate(zip(names, allowed, strict=True), 1)
    ]
