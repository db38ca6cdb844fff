import re
import tomllib
from pathlib import Path

import surgewatch

ROOT = Path(__file__).parents[2]


def test_the_command_prints_the_newest_version_of_the_changelog(cli):
    newest = re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1]
    done = cli("--version", cold=True)
    assert (done.returncode, done.stdout) == (0, f"surgewatch {newest}\n")


def test_the_build_takes_its_version_from_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert "version" not in project["project"]
    assert (
        f'__version__ = "{surgewatch.__version__}"' in (ROOT / project["tool"]["hatch"]["version"]["path"]).read_text()
    )
