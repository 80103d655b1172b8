"""Imports run one way: crowdgain -> flows -> tasks -> models."""

import ast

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
