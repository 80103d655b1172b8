"""Text that is safe to show, and headed lines of it for a terminal or a Prefect artifact."""

from __future__ import annotations

import re
from typing import Any

Lines = list[tuple[str, str]]  # (heading, text)


def printable(text: str) -> str:
    """Users' text may hold escape codes that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def hide_secrets(name: str) -> str:
    """A URL without its password or signed query, fit for messages and logs."""
    return re.sub(r"(?<=://)[^/@]*@|(?<=[^?])\?[^/]*=.*$", "", name) if "://" in name else name


def without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: without_secrets(each) for key, each in value.items()}
    if isinstance(value, list):
        return [without_secrets(each) for each in value]
    return hide_secrets(value) if isinstance(value, str) else value


def as_text(lines: Lines) -> str:
    above = ["", *(heading for heading, _ in lines)]
    return "\n".join(
        f"{heading if heading != before else '':<8} {printable(text)}"
        for (heading, text), before in zip(lines, above, strict=False)
    )


def as_markdown(lines: Lines) -> str:
    """Indented as a code block, inside which users' text cannot become links or images."""
    return "\n".join(f"    {line}" for line in as_text(lines).splitlines())
