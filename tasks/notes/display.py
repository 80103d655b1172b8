"""Text that is safe to show, and headed lines of it for a terminal or a Prefect artifact."""

import re
from typing import Any

Lines = list[tuple[str, str]]  # (heading, text)
# A password may hold a slash or an @ that nobody escaped. A port is no password.
_PASSWORD = re.compile(r"(?<=://)(?:[^\s/:?]*:(?!\d+[/?]|:)[^\s?]*|[^\s/?]*)@")
# One URL, or one link of a chain such as zip://votes.csv::https://host/all.zip.
_URL = re.compile(r"""(\w+)://(?:(?!::\w+://)[^\s"])*(?<!['":;,)])""")
_TABLE_PATTERN = re.compile(r"(\*|\.(csv|tsv|jsonl?|parquet|xlsx|gz|zip|txt|npy))$")


def printable(text: str) -> str:
    """Users' text may hold escape codes that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def hide_secrets(text: str) -> str:
    """The text without the password or the query of any URL in it, fit for messages and logs."""
    if "://" not in text:
        return text
    return _URL.sub(_without_query, _PASSWORD.sub("", text))


def _without_query(url: re.Match[str]) -> str:
    """A question mark can also be a glob, as in votes-?.csv."""
    address, _, rest = url[0].partition("?")
    is_glob = "=" not in rest and (not url[1].startswith("http") or _TABLE_PATTERN.search(rest))
    return url[0] if is_glob else address


def without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: without_secrets(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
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
