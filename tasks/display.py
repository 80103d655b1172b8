"""Headed lines of text, for a terminal or a Prefect artifact."""

from __future__ import annotations

Lines = list[tuple[str, str]]  # (heading, text)


def printable(text: str) -> str:
    """Users' text may hold escape codes that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def as_text(lines: Lines) -> str:
    above = ["", *(heading for heading, _ in lines)]
    return "\n".join(
        f"{heading if heading != before else '':<8} {printable(text)}"
        for (heading, text), before in zip(lines, above, strict=False)
    )


def as_markdown(lines: Lines) -> str:
    """Indented as a code block, inside which users' text cannot become links or images."""
    return "\n".join(f"    {line}" for line in as_text(lines).splitlines())
