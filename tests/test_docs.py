"""The manual's examples run, and it misses no block, event or link."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mmimo
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p, "(?:python|sh)")], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path):
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for runner, language in (([sys.executable, "-c"], "python"), (["bash", "-ec"], "sh")):
        words = [*runner, examples(page, language)]
        result = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr


def test_links_lead_somewhere_and_every_page_has_one():
    targets = {
        (page.parent / link).resolve()
        for page in PAGES
        for link in re.findall(r"\]\(([^)#]+)", page.read_text())
    }
    assert [target for target in targets if not target.exists()] == []
    assert targets >= set(PAGES[1:])


def test_every_block_and_status_event_is_explained():
    sources = list((ROOT / "python/mmimo/blocks").rglob("*.py"))
    names = {path.stem for path in sources} & set(dir(mmimo)) - {"editor"}
    for path in sources:
        names |= set(re.findall(r'report\(\s*"(\w+)"', path.read_text()))
    text = (ROOT / "docs/blocks.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []
