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


def _readme_as_home(_: Any, name: str, source: list[str]) -> None:
    """The pages link to the README, which works in a repository. In the site it is the index."""
    source[0] = source[0].replace("../README.md", "index.md")
    if name == "index":
        readme = (Path(__file__).parent.parent / "README.md").read_text()
        readme = readme.replace("](LICENSE)", "](../LICENSE)").replace("docs/", "")
        source[0] = f"{readme}\n{source[0]}"


def setup(app: Any) -> None:
    app.connect("source-read", _readme_as_home)
