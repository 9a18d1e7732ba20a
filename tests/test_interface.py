"""What type checkers see of the package, and what the import contracts refuse."""

import shutil

import pytest

from helpers import ROOT, python
from outside_script import WRONG_LINES, lines_with_errors

LINT_IMPORTS = "from importlinter.cli import lint_imports_command as lint; lint()"


@pytest.mark.timeout(400)
@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_a_checker_finds_the_wrong_lines_and_no_others(checker, tmp_path):
    pytest.importorskip(checker)
    assert lines_with_errors(checker, tmp_path) == WRONG_LINES


@pytest.mark.parametrize(
    ("added", "contract"),
    [
        ({"link/egg.py": "link.hen", "link/hen.py": "link.egg"}, "No cycle within any package"),
        ({"files/egg.py": "plan"}, "Imports point one way"),
    ],
)
def test_the_contracts_reject_a_cycle(added, contract, tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "python/mmimo", tmp_path / "mmimo", ignore=ignored)
    for name, imported in added.items():
        (tmp_path / "mmimo" / name).write_text(f"import mmimo.{imported}\n")
    result = python("-c", LINT_IMPORTS, cwd=tmp_path)
    assert result.returncode == 1 and f"{contract} BROKEN" in result.stdout, result.stdout
    assert "egg" in result.stdout
