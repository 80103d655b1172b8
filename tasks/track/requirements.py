"""The pip requirements that rebuild this installation, for serving a logged model."""

import importlib.util
import json
import re
from importlib import metadata

from crowdgain.tasks.model import Model
from crowdgain.tasks.notes.display import hide_secrets

_USED_IF_INSTALLED = ("timm", "torchvision")  # by transformers, to load a model or scale an image


def requirements(model: Model) -> list[str]:
    """crowdgain from where it came, and the versions of its dependencies that are in use."""
    extra = "encoders" if model.needs_transformers else None
    names = [
        re.split(r"[^\w.-]", each, maxsplit=1)[0]
        for each in metadata.requires("crowdgain") or []
        if "extra ==" not in each or f'extra == "{extra}"' in each
    ]
    if extra:
        names += filter(importlib.util.find_spec, _USED_IF_INSTALLED)
    # No index has a build's local version, such as the +cpu of torch.
    pins = [f"{name}=={metadata.version(name).partition('+')[0]}" for name in names]
    own = metadata.distribution("crowdgain")
    return [*pins, as_installed(own.version, own.read_text("direct_url.json"))]


def as_installed(version: str, direct_url: str | None) -> str:
    """`direct_url` is pip's record of an install from a folder, a file or a repository.

    Such an install must not be named by its version, which could be a stranger's package on PyPI.
    """
    if direct_url is None:
        return f"crowdgain=={version}"
    origin = json.loads(direct_url)
    url = origin["url"] if origin["url"].startswith("ssh://git@") else hide_secrets(origin["url"])
    if vcs := origin.get("vcs_info"):
        url = f"{vcs['vcs']}+{url}@{vcs['commit_id']}"
    if folder := origin.get("subdirectory"):
        url += f"#subdirectory={folder}"
    return f"crowdgain @ {url}"
