"""The three installs, each used by a user with an empty home; and two other builds."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT
from outside_script import WRONG_LINES, lines_with_errors

pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]
SYSTEM_PYTHON = Path(sys.executable).resolve()
WERROR = f"-DMMIMO_WERROR={'ON' if os.environ.get('CI') else 'OFF'}"
KERNEL = "kernel design/test_iterative.py design/test_optimal.py link/test_detection.py"
MATHEMATICS = """
    kernel reference design link learning files recordings hosts channels waveform test_plan.py
    estimation/test_every_method.py estimation/test_filters.py estimation/test_spatial.py
"""
WHICH_NUMPY = "import numpy; print(numpy.__version__, numpy.__file__)"


def shell(*words, env=None, cwd="/"):
    result = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, env=env, cwd=cwd, timeout=500
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the files as they are now."""
    folder = tmp_path_factory.mktemp("source") / "gr-mmimo"
    parts = ("apps", "cmake", "grc", "include", "lib", "python")
    for name in parts:
        ignored = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(ROOT / name, folder / name, ignore=ignored)
    for name in ("CMakeLists.txt", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    shell("git", "init", "-q", cwd=folder)
    shell("git", "add", ".", cwd=folder)
    author = "-c", "user.name=test", "-c", "user.email=test@localhost"
    shell("git", *author, "commit", "-qm", "All files", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def building(tmp_path_factory):
    """With ccache, the three builds share the compiling that ./run has done."""
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    if shutil.which("ccache"):
        base = str(tmp_path_factory.getbasetemp())
        env |= {"CMAKE_CXX_COMPILER_LAUNCHER": "ccache", "CCACHE_BASEDIR": base, "TMPDIR": base}
    return env | {"SKBUILD_BUILD_DIR": "build/dev", "CMAKE_ARGS": WERROR}


def new_venv(folder):
    shell(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", folder)
    return folder / "bin"


def run_tests(python, names, env=None):
    paths = [f"tests/{name}" for name in names.split()]
    shell(
        python,
        "-m",
        "pytest",
        "-qx",
        "-m",
        "not install",
        "-p",
        "no:cacheprovider",
        *paths,
        env=env,
        cwd=ROOT,
    )


def use(programs, home):
    env = {"HOME": str(home), "PATH": os.environ["PATH"]}
    words = "simulate", "--antennas", 8, "--frames", 100, "--downlink", 0, "--json"
    result = json.loads(shell(programs / "mmimo", *words, env=env))
    assert result["wsmse"] == pytest.approx(0.5484, abs=0.03)

    assert "warn" not in shell(programs / "mmimo", "doctor", "--fix", env=env)
    flowgraph = programs.parent / "share/gnuradio/examples/mmimo/simulation.grc"
    shell("grcc", "-o", home, flowgraph, env=env)
    assert "WSMSE 0.5" in shell(SYSTEM_PYTHON, home / "simulation.py", env=env)
    where = shell(SYSTEM_PYTHON, "-c", "import mmimo; print(mmimo.__file__)", env=env)
    assert Path(where.strip()).resolve().is_relative_to(programs.parent)
    for python in (SYSTEM_PYTHON, *programs.glob("python")):
        assert shell(python, "-c", WHICH_NUMPY, env=env).split() == [np.__version__, np.__file__]


def test_cmake_install(clone, building, tmp_path):
    build, prefix = clone / "build/dev", tmp_path / "prefix"
    options = "-G", "Ninja", WERROR, f"-DCMAKE_INSTALL_PREFIX={prefix}"
    shell("cmake", "-S", clone, "-B", build, *options, env=building)
    shell("cmake", "--build", build, env=building)
    shell("cmake", "--install", build)
    shutil.rmtree(build)
    use(prefix / "bin", tmp_path)


@pytest.fixture(scope="module")
def wheel(clone, building, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    shell(
        new_venv(folder / "venv") / "pip", "wheel", "--no-deps", "-w", folder, clone, env=building
    )
    return next(folder.glob("gr_mmimo-*.whl"))


def test_wheel(wheel, building, tmp_path):
    programs = new_venv(tmp_path / "venv")
    shell(programs / "pip", "install", wheel, env=building)
    use(programs, tmp_path)
    for checker in ("mypy", "pyright"):
        assert lines_with_errors(checker, tmp_path, programs / "python", building) == WRONG_LINES


def test_the_mathematics_under_numpy_2_without_gnu_radio(wheel, building, tmp_path):
    shell(SYSTEM_PYTHON, "-m", "venv", tmp_path)
    wanted = "numpy>=2", "pytest", "pytest-timeout", "hypothesis", "sigmf"
    shell(tmp_path / "bin/pip", "install", "--no-compile", wheel, *wanted, env=building)
    assert shell(tmp_path / "bin/python", "-c", WHICH_NUMPY).startswith("2.")
    run_tests(tmp_path / "bin/python", MATHEMATICS)


def test_the_kernel_under_sanitizers(clone, building, tmp_path):
    shutil.copytree(clone / "python", tmp_path / "python")
    options = "-DMMIMO_SANITIZE=ON", f"-DMMIMO_KERNEL_DIR={tmp_path}/python/mmimo"
    shell("cmake", "-S", clone, "-B", tmp_path / "build", "-G", "Ninja", *options, env=building)
    shell("cmake", "--build", tmp_path / "build", env=building)
    # Python is neither built with the sanitizer nor linked to C++, so both must come first.
    first = [
        shell("c++", f"-print-file-name={name}").strip() for name in ("libasan.so", "libstdc++.so")
    ]
    env = {
        "LD_PRELOAD": " ".join(first),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": str(tmp_path / "python"),
    }
    where = "import mmimo._kernel as kernel; print(kernel.__file__)"
    assert shell(sys.executable, "-c", where, env=env).startswith(str(tmp_path))
    run_tests(sys.executable, KERNEL, env)


def test_pip_install_from_git(clone, building, tmp_path):
    programs = new_venv(tmp_path / "venv")
    shell(programs / "pip", "install", f"git+{clone.as_uri()}", env=building)
    use(programs, tmp_path)
