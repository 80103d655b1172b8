"""One trustworthy label per item, from noisy votes and features.

The names in `__all__` and the command line are the public surface. Everything else is internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crowdgain._crowd_model import CrowdModel
    from crowdgain._information import mig, mutual_information
    from crowdgain._pay import pay
    from crowdgain._read import read_votes
    from crowdgain._two_view_model import TwoViewModel
    from crowdgain.models.errors import InputError

__version__ = "0.3.0"
__all__ = [
    "CrowdModel",
    "InputError",
    "TwoViewModel",
    "mig",
    "mutual_information",
    "pay",
    "read_votes",
]

# Imported on first use, so that the command line starts without torch.
_HOMES = {
    "CrowdModel": "_crowd_model",
    "InputError": "models.errors",
    "TwoViewModel": "_two_view_model",
    "mig": "_information",
    "mutual_information": "_information",
    "pay": "_pay",
    "read_votes": "_read",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crowdgain' has no attribute {name!r}")
    return getattr(importlib.import_module(f"crowdgain.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
