"""Import the Python objects that a config names."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from crowdgain.models.errors import InputError
from crowdgain.tasks.notes import suggestion


def load_object(reference: str) -> Any:
    """Find `package.module:name` or `path/to/file.py:name`."""
    module, name = _split(reference)
    loaded = _load_module(module)
    if not hasattr(loaded, name):
        raise InputError(f"{reference}: the module has no `{name}`{suggestion(name, dir(loaded))}")
    return getattr(loaded, name)


def source_code(reference: str) -> bytes:
    """The text of the module behind a reference, so that editing it counts as a change."""
    file = getattr(_load_module(_split(reference)[0]), "__file__", None)
    return Path(file).read_bytes() if file else b""


def _split(reference: str) -> tuple[str, str]:
    module, _, name = reference.rpartition(":")
    if not module or not name.isidentifier():
        raise InputError(f"{reference}: name it as `package.module:name` or `file.py:name`")
    return module, name


def _load_module(module: str) -> ModuleType:
    try:
        if not module.endswith(".py"):
            if "" not in sys.path:  # as `python -m` does, but after the installed packages
                sys.path.append("")
            return importlib.import_module(module)
        spec = importlib.util.spec_from_file_location(f"_crowdgain_{Path(module).stem}", module)
        assert spec is not None and spec.loader is not None
        loaded = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(loaded)
        finally:
            del sys.modules[spec.name]  # so that its functions go to Dask workers by value
        return loaded
    except Exception as error:
        raise InputError(f"{module}: cannot import it: {type(error).__name__}: {error}") from error
