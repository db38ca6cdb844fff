import json
import shlex

import pytest
import typer
from typer.testing import CliRunner

from surgewatch.cli.commands.calc import command


@pytest.fixture(scope="session")
def calc_text():
    """Runs `surgewatch calc` in this process and returns what it prints; its InputError comes through."""
    app = typer.Typer()
    app.add_typer(command, name="calc")

    def run(line):
        result = CliRunner().invoke(app, ["calc", *shlex.split(line)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture(scope="session")
def calc(calc_text):
    return lambda line: json.loads(calc_text(f"{line} --json"))
