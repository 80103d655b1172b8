"""Parsing, help and exit statuses, without running any command."""

import subprocess
import sys

import pytest

from crowdgain.cli import commands, main

COMMANDS = "run inspect review audit predict compare schedule rollback pay demo ui".split()


@pytest.mark.parametrize(
    ("line", "config", "flags"),
    [
        ("c.yaml --votes a b --votes c", "c.yaml", {"votes": ["a", "b", "c"]}),
        (
            "c.yaml --gold a.csv --gold b.csv c.xlsx",
            "c.yaml",
            {"gold": ["a.csv", "b.csv", "c.xlsx"]},
        ),
        ("--seed 1 c.yaml --seed 2", "c.yaml", {"seed": "2"}),
        (
            "--abstain -1 --abstain=-2,None --abstain=-",
            None,
            {"read.abstain": ["-1", "-2", "None", "-"]},
        ),
        ("--label-column None --sheet null", None, {"columns.label": "None", "read.sheet": "null"}),
        (
            '--votes None ["a"] --separator ,',
            None,
            {"votes": ["None", '["a"]'], "read.separator": ","},
        ),
        ("--votes @a --prior a=0.2,b=0.8", None, {"votes": ["@a"], "prior": "a=0.2,b=0.8"}),
    ],
)
def test_values_arrive_as_typed(line, config, flags, monkeypatch):
    calls = []
    monkeypatch.setattr(commands, "run", lambda *arguments: calls.append(arguments))
    main(["run", *line.split()])
    assert calls == [(config, flags)]


def test_a_config_after_a_flag_of_files_is_not_read_as_one_of_them(capsys):
    with pytest.raises(SystemExit):
        main(["run", "--gold", "a.csv", "c.yaml"])
    assert "c.yaml is a config, so it must come before this flag" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        "",
        "fit",
        "run --vote a",
        "run --votes",
        "run a b",
        "predict",
        "schedule a",
        "ui --port x",
        "run --seed x",
    ],
)
def test_a_wrong_command_line_is_one_line_and_status_2(line, capsys):
    with pytest.raises(SystemExit) as stopped:
        main(line.split())
    error = capsys.readouterr().err
    assert (stopped.value.code, error[:7], error.count("\n")) == (2, "error: ", 1)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_no_symbols(command, capsys):
    main([command, "--help"])
    text = capsys.readouterr().out
    assert f"Example: crowdgain {command}" in text
    assert "h_A" not in text and "h_B" not in text


def test_help_and_config_errors_import_nothing_heavy():
    heavy = {"torch", "pandas", "prefect", "mlflow"}
    code = (
        "import sys, crowdgain.cli.commands; crowdgain.cli.main(['run', '--help']);"
        f"print({heavy} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split()[-1] == "set()"
