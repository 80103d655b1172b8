"""The site: `make docs`. It is built and read without a network."""

from pathlib import Path
from typing import Any

project = html_title = "crowdgain"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = html_show_sphinx = html_copy_source = False
myst_heading_anchors = 3
default_role = "literal"
highlight_language = "none"
napoleon_use_ivar = True
strip_signature_backslash = True  # or `labels_` would lose its underscore
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
_FROM_ROOT = {"index": "README.md", "changelog": "CHANGELOG.md"}


def _readme_as_home(_: Any, name: str, source: list[str]) -> None:
    """The pages link to the README, which works in a repository. In the site it is the index."""
    source[0] = source[0].replace("../README.md", "index.md")
    if name in _FROM_ROOT:
        text = (Path(__file__).parent.parent / _FROM_ROOT[name]).read_text()
        text = text.replace("](LICENSE)", "](../LICENSE)").replace("CHANGELOG.md", "changelog.md")
        source[0] = f"{text.replace('docs/', '')}\n{source[0]}"


def setup(app: Any) -> None:
    app.connect("source-read", _readme_as_home)
