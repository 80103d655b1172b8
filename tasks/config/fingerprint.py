"""Tell whether a run would repeat an earlier one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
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
    for encoder in (config.model.text_encoder, config.model.image_encoder):
        parts += _file_digests(Path(encoder)) if encoder else []
    return hashlib.sha256(
        b"\n".join([*map(str.encode, parts), *map(source_code, code)])
    ).hexdigest()


def _file_digests(folder: Path) -> list[str]:
    """Of an encoder that is a local folder. One that the hub names has none."""
    digests = []
    for path in sorted(filter(Path.is_file, folder.glob("*"))):
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests
