"""The shipped USRP flowgraphs, compiled once, each run on a virtual radio of its own."""

import shutil
from contextlib import ExitStack, closing

import pytest

from helpers import ROOT, python
from virtual_radio import Radio, build_plugin, isolation


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    isolation()
    folder = tmp_path_factory.mktemp("usrp")
    build_plugin(folder)
    sources = sorted((ROOT / "apps").glob("usrp_*.grc"))
    settings = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    result = python(shutil.which("grcc"), "-o", folder, *sources, env=settings)
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


@pytest.fixture
def start(built, tmp_path):
    """Starts an app in the folder ``name``. Its plan is plan.json in the test's folder."""
    with ExitStack() as stack:

        def start(app, name, epoch, *options, **device):
            options = ("--plan-file", tmp_path / "plan.json", *options)
            radio = Radio(built / f"{app}.py", tmp_path / name, epoch, *options, **device)
            return stack.enter_context(closing(radio))

        yield start
