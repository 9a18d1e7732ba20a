"""Compiles flowgraphs as GNU Radio Companion does."""

import os
import shutil
from pathlib import Path

import yaml

from helpers import ROOT, python


def compile_grc(path, folder):
    """Returns the script that ``grcc`` writes into ``folder``. Run it with ``helpers.python``."""
    home = Path(folder) / "home"  # GRC keeps a cache and reads settings there
    home.mkdir(exist_ok=True)
    env = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(home), "XDG_CACHE_HOME": str(home)}
    result = python(shutil.which("grcc"), "-o", os.fspath(folder), path, env=env)
    name = yaml.safe_load(Path(path).read_text())["options"]["parameters"]["id"]
    script = Path(folder) / f"{name}.py"
    assert result.returncode == 0 and script.exists(), result.stdout + result.stderr
    return script
