"""Check values against the schema, and explain a wrong key or value."""

import re
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config, ObjectiveName, Section
from crowdgain.tasks.notes import suggestion
from crowdgain.tasks.notes.display import without_secrets

S = TypeVar("S", bound=Section)
_SHAPES_NOTHING = re.compile(
    r"(columns\.)?truth|ask\.(key_variable|max_.*|concurrency|requests_per_minute|timeout)"
)


def validated(schema: type[S], values: Mapping[str, Any], where: str) -> S:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(schema, problem) for problem in error.errors())
        raise InputError(f"{where}: {'; '.join(problems)}") from None


def _explain(schema: type[Section], problem: Mapping[str, Any]) -> str:
    path = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        values = list(all_keys(schema))
        last = str(problem["loc"][-1])
        keys = [*values, *(key.rpartition(".")[0] for key in values if "." in key)]
        misplaced = [key for key in keys if key.rsplit(".", 1)[-1] == last]
        hint = f" (did you mean `{misplaced[0]}`?)" if misplaced else suggestion(path, keys)
        return f"unknown key `{path}`{hint}"
    if path.endswith("key_variable"):  # the value is not shown, since it may be the key itself
        return f"`{path}` takes the name of an environment variable, such as OPENAI_API_KEY"
    hint = suggestion(str(problem["input"]), get_args(ObjectiveName)) if "objective" in path else ""
    message = problem["msg"].removeprefix("Value error, ")
    return f"`{path}` is {without_secrets(problem['input'])!r:.60}: {message}{hint}"


def all_keys(schema: type[Section], prefix: str = "") -> Iterable[str]:
    """Every key that holds a value, such as `seed` and `model.folds`."""
    for name, field in schema.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            yield from all_keys(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name


def value_at(config: Config, key: str) -> Any:
    return reduce(getattr, key.split("."), config)


def shapes_results(key: str) -> bool:
    """Others say where the results go, what judges them, or how requests are sent."""
    section = key.partition(".")[0]
    is_elsewhere = section in ("out", "cluster", "tracking", "schedule", "compare", "pay")
    return not is_elsewhere and not _SHAPES_NOTHING.fullmatch(key)


def differing_keys(config: Config, other: Config) -> list[str]:
    """Of those that shape the results."""
    keys = filter(shapes_results, all_keys(Config))
    return [key for key in keys if value_at(config, key) != value_at(other, key)]


def with_values(values: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys in nested mappings."""
    for key, value in overrides.items():
        *sections, name = key.split(".")
        section = values
        for part in sections:
            section = section.setdefault(part, {})
        section[name] = value
    return values
