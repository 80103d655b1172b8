"""Read a YAML config, and lay flags over it."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.keys import validated, with_values
from crowdgain.tasks.publish import COMPARISON_MANIFEST, MANIFEST, Workspace


def load_config(
    source: str | Path | Mapping[str, Any] | None, flags: Mapping[str, Any] | None = None
) -> Config:
    """Read a YAML file, a mapping with its keys or the config of a run's folder. Flags go over it.

    Flags are keyed like `columns.item`. Paths in the file are relative to the file; other paths, to
    the working directory.
    """
    config = Config()
    if isinstance(source, Mapping):
        config = validated(Config, source, "the config")
    elif source is not None and Path(source).is_dir():
        config = _of_run(Path(source))
    elif source is not None:
        config = validated(Config, _read_yaml(Path(source)), str(source))
        config = _anchored(config, Path(source).absolute().parent)
    values = config.model_dump(exclude_unset=True)
    return _anchored(validated(Config, with_values(values, flags or {}), "flags"), Path.cwd())


def _of_run(folder: Path) -> Config:
    manifests = (Workspace(folder, name).published() for name in (MANIFEST, COMPARISON_MANIFEST))
    recorded = next(filter(None, manifests), {}).get("config")
    if not isinstance(recorded, dict):
        raise InputError(
            f"{folder}: this is no config, and no run in it has recorded one; pass data files with "
            f"--votes, and the folder for the results with --out"
        )
    return validated(Config, recorded | {"out": str(folder)}, str(folder / "manifest.json"))


class _Loader(yaml.SafeLoader):
    """Keeps `yes`, `no` and `007` as written, since they are usually class names."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for (key, _), name in zip(node.value, keys, strict=True):
            if keys.count(name) > 1:
                raise yaml.MarkedYAMLError(
                    problem=f"`{name}` is set twice", problem_mark=key.start_mark
                )
        return super().construct_mapping(node, deep)


def _number_or_text(_: Any, node: Any) -> int | str:
    text: str = node.value
    return int(text) if text.isdigit() and not text.startswith("0") else text


_Loader.add_constructor("tag:yaml.org,2002:bool", lambda _, node: node.value)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
_Loader.add_constructor("tag:yaml.org,2002:int", _number_or_text)


def varied_in(flag: str) -> tuple[str, list[Any]]:
    """`KEY=A,B` as the key and its values, which are written as in a list of YAML."""
    key, is_given, values = flag.partition("=")
    with suppress(yaml.YAMLError):
        if is_given:
            return key.strip(), list(yaml.load(f"[{values}]", _Loader))
    raise InputError(
        f"--vary {flag!r}: write a key and its values, as in 'exclude_workers=none,[ann,bo]'; "
        'put a value that has other punctuation in "double quotes"'
    )


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        values = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {error.strerror}") from None
    except (yaml.YAMLError, RecursionError) as error:
        # Not the error's own text, which quotes the line, and a password if the line has one.
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        cause = getattr(error, "problem", None) or " ".join(str(error).split())
        raise InputError(f"{path}: not valid YAML: {place}{cause}") from None
    if not isinstance(values, dict | None):
        raise InputError(f"{path}: a config is a YAML mapping; pass data files with --votes")
    return values or {}


def _anchored(config: Config, base: Path) -> Config:
    """Make paths absolute, so that a scheduled run finds the same files from anywhere."""

    def path(value: str) -> str:
        chain, link, last = value.rpartition("::")
        if "://" in chain and "://" not in last and not re.search(r"https?://", chain):
            return chain + link + path(last)  # as in zip://votes.csv::archive.zip
        if "://" in value or value.startswith("hf:"):
            return value
        return os.path.normpath(base / os.path.expanduser(value))

    def code(value: str) -> str:
        file, colon, name = value.partition(".py:")
        if colon:
            return f"{path(file)}.py:{name}"
        return path(value) if value.endswith(".py") else value

    def folder_or_name(value: str) -> str:
        return path(value) if (base / value).is_dir() else value

    def file_or_name(value: str) -> str:
        return path(value) if os.path.isfile(base / os.path.expanduser(value)) else value

    files = "votes items embeddings view_b gold audit truth out known_accuracy forecasts pairs"
    fixes = dict.fromkeys([*files.split(), "guideline", "descriptions"], path)
    fixes |= dict.fromkeys(["labeling_functions", "network", "scoring_rule"], code)
    fixes |= dict.fromkeys(["text_encoder", "image_encoder"], folder_or_name)
    fixes["exclude_workers"] = file_or_name

    def fixed(key: str, value: Any) -> Any:
        fix = fixes.get(key.rpartition(".")[2])
        if isinstance(value, list):
            return [fixed(key, each) for each in value]
        return fix(value) if fix and value and isinstance(value, str) else value

    config = config.model_copy(deep=True)
    for section in (config, config.pay, config.model, config.read, config.ask):
        for name, value in section:
            setattr(section, name, fixed(name, value))
    config.compare.settings = {key: fixed(key, v) for key, v in config.compare.settings.items()}
    return config
