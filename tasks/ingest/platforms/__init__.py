"""Annotation platforms, a file each.

To add one, write a file with its `PLATFORM`, and add its name to the config's `PlatformName`.
"""

from importlib import import_module
from typing import get_args

from crowdgain.tasks.config import PlatformName
from crowdgain.tasks.ingest.platforms.answers import Platform
from crowdgain.tasks.ingest.tables import Table

PLATFORMS: dict[str, Platform] = {
    name: import_module(f"{__name__}.{name.replace('-', '_')}").PLATFORM
    for name in get_args(PlatformName)
}


def platform_of(table: Table) -> str | None:
    matching = (name for name, each in PLATFORMS.items() if table.columns and each.matches(table))
    return next(matching, None)
