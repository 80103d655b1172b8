"""Tell whether a run would repeat an earlier one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from crowdgain import __version__
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.user_code import source_code
from crowdgain.tasks.display import without_secrets

if TYPE_CHECKING:
    from crowdgain.tasks.ingest.files.opener import Origin


def fingerprint(config: Config, origins: Sequence[Origin]) -> str:
    """Changes when the content of the data, the config or the user's code does, and only then."""
    code = [ref for ref in (config.model.network, config.model.scoring_rule) if ref and ":" in ref]
    settings = json.dumps(
        without_secrets(config.model_dump(mode="json", exclude={"out", "cluster", "schedule"}))
    )
    parts = [__version__, settings, *(o.role + o.digest for o in origins)]
    return hashlib.sha256(
        b"\n".join([*map(str.encode, parts), *map(source_code, code)])
    ).hexdigest()
