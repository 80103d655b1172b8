"""Tell whether a run would repeat an earlier one."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from crowdgain import __version__
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.user_code import source_code
from crowdgain.tasks.digests import file_digest
from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.notes.display import without_secrets


def fingerprint(config: Config, origins: Sequence[Origin]) -> str:
    """Changes when the content of the data, the config or the user's code does, and only then."""
    code = [ref for ref in (config.model.network, config.model.scoring_rule) if ref and ":" in ref]
    settings = config.model_dump(mode="json", exclude={"out", "cluster", "schedule", "compare"})
    parts = [__version__, json.dumps(without_secrets(settings))]
    parts += [origin.role + origin.digest for origin in origins]
    for encoder in filter(None, (config.model.text_encoder, config.model.image_encoder)):
        parts.append(folder_digest(Path(encoder)))
    content = [*map(str.encode, parts), *map(source_code, code)]
    return hashlib.sha256(b"\n".join(content)).hexdigest()


def folder_digest(folder: Path) -> str:
    """Of an encoder that is a local folder. One that the hub names has no files here."""
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, [*folder.glob("*"), *folder.glob("[0-9]_*/*")])):
        digest.update(bytes.fromhex(file_digest(path)))
    return digest.hexdigest()
