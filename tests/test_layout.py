"""Imports run one way: crowdgain -> flows -> tasks -> models. A job's kind is chosen once."""

import ast
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


@pytest.mark.parametrize(
    ("folder", "barred"),
    [
        ("models", ("crowdgain.tasks", "crowdgain.flows", "prefect", "mlflow")),
        ("tasks", ("crowdgain.flows", "prefect")),
        ("flows", ()),
    ],
)
def test_no_layer_imports_one_above_it(folder, barred):
    names = set(imported(folder))
    assert "crowdgain.models.errors" in names
    assert not [
        name for name in names if name.startswith((*barred, "crowdgain.cli", "crowdgain._"))
    ]


def sources():
    """The syntax tree of each module, by its name."""
    for folder in ("crowdgain", "flows", "tasks", "models"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            name = ".".join(parts).removeprefix("crowdgain.")
            yield f"crowdgain.{name}".removesuffix(".__init__"), ast.parse(path.read_text())


def test_no_modules_import_each_other_even_late_or_for_types():
    trees = dict(sources())
    del trees["crowdgain"]  # it only hands on the public names
    imports = {name: set() for name in trees}
    for name, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    imports[name].add(submodule if submodule in trees else node.module)
    order = list(TopologicalSorter(imports).static_order())  # raises on a cycle, and names it
    assert order.index("crowdgain.models.votes") < order.index("crowdgain.flows.run")


def test_one_name_is_one_class():
    owners = {}
    for name, tree in sources():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                assert owners.setdefault(node.name, name) == name, node.name


def test_only_the_readers_and_the_sheets_ask_whether_an_answer_is_a_set():
    """Training, scoring, exporting and publishing leave that to the kind."""
    asking = {
        name.split(".")[2]
        for name, tree in sources()
        for node in ast.walk(tree)
        if getattr(node, "attr", None) == "takes_sets"
    }
    # A fine-tuned classifier's config names its kind of problem, and a request is read as a file.
    assert asking == {"ingest", "expert", "encode", "serving"}


def test_no_shared_step_imports_a_kind_or_its_mathematics():
    own = (
        "kinds.single",
        "kinds.ordinal",
        "kinds.multilabel",
        "pairwise",
        "fits.sets",
        "models.ballots",
    )
    steps = ("flows", *(f"tasks/{step}" for step in "train evaluate export publish track".split()))
    assert not [name for step in steps for name in imported(step) if any(o in name for o in own)]


def test_only_its_own_folder_knows_a_kind_by_name():
    compared = set()
    for name, tree in sources():
        for comparison in (node for node in ast.walk(tree) if isinstance(node, ast.Compare)):
            sides = [comparison.left, *comparison.comparators]
            sides += [each for side in sides for each in getattr(side, "elts", [])]
            texts = {side.value for side in sides if isinstance(side, ast.Constant)}
            if texts & {"single", "ordinal", "multilabel", "pairwise", "two_views", "two-views"}:
                compared.add(name)
    # The config refuses a task beside a second view, and a stored model says which kind it is of.
    assert compared == {"crowdgain.tasks.config", "crowdgain.tasks.model.storage"}
