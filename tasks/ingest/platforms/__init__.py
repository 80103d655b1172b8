"""Annotation platforms, a file each.

To add one, write its `Platform`, list it here, and add its name to the config's `FormatName`.
"""

from __future__ import annotations

from crowdgain.tasks.ingest.platforms import (
    appen,
    argilla,
    doccano,
    google_forms,
    label_studio,
    llm_batch,
    mturk,
    potato,
    prodigy,
    qualtrics,
    sagemaker,
    toloka,
    zooniverse,
)
from crowdgain.tasks.ingest.table import Table

# Those with the plainest signatures come last.
_MODULES = (
    mturk,
    appen,
    label_studio,
    prodigy,
    argilla,
    toloka,
    potato,
    zooniverse,
    sagemaker,
    qualtrics,
    llm_batch,
    doccano,
    google_forms,
)
PLATFORMS = {module.PLATFORM.name: module.PLATFORM for module in _MODULES}


def platform_of(table: Table) -> str | None:
    return next((name for name, platform in PLATFORMS.items() if platform.matches(table)), None)
