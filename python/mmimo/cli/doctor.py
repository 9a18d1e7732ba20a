"""``mmimo doctor``."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmimo.cli.companion import PACKAGE, ask_companion, block_files
from mmimo.core.kernel import native

_LOAD_GNURADIO = "from gnuradio import gr, blocks; print(gr.version())"
_PIP_NUMPY = "if pip put a NumPy beside the system's, remove it: {} -m pip uninstall numpy"


class Finding(NamedTuple):
    subject: str
    text: str
    remedy: str | None = None
    # GRC is not needed to use the blocks from Python.
    essential: bool = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fix",
        action="store_true",
        help="show this installation to GNU Radio Companion, by links in your home folder",
    )


def run(arguments: argparse.Namespace) -> int:
    findings = [*_check_gnuradio(), _check_kernel(), *_check_companion(arguments.fix)]
    for subject, text, remedy, essential in findings:
        verdict = "ok" if remedy is None else "FAIL" if essential else "warn"
        print(f"{verdict:5}{subject}: {text}")
        if remedy is not None:
            print(f"     to mend it: {remedy}")
    return int(any(f.remedy and (f.essential or arguments.fix) for f in findings))


def _check_gnuradio() -> Iterator[Finding]:
    # In another process, since a NumPy that does not fit can crash the import.
    answer = subprocess.run(
        [sys.executable, "-c", _LOAD_GNURADIO], capture_output=True, text=True, timeout=120
    )
    python = f"{sys.version.split()[0]} ({sys.executable})"
    numpy = f"{np.__version__} ({np.__path__[0]})"
    if "numpy" in answer.stderr.lower():
        yield Finding("Python", python)
        remedy = _PIP_NUMPY.format(sys.executable)
        yield Finding("NumPy", f"{numpy} is not the one that GNU Radio was built for", remedy)
        return
    version = answer.stdout.strip().removeprefix("v")
    if answer.returncode:
        remedy = (
            "install GNU Radio 3.10 (Debian: sudo apt install gnuradio), and make the venv from "
            "its Python: /usr/bin/python3 -m venv --system-site-packages"
        )
        yield Finding("Python", f"{python} cannot import GNU Radio", remedy)
    elif not version.startswith("3.10"):
        yield Finding("Python", f"{python} has GNU Radio {version}", "install GNU Radio 3.10")
    else:
        yield Finding("Python", f"{python} has GNU Radio {version}")
    yield Finding("NumPy", numpy)


def _check_kernel() -> Finding:
    remedy = "run ./run setup in a checkout, or install the package again"
    a, b = np.random.default_rng(0).standard_normal((2, 3, 9, 18), np.float32).view(np.complex64)
    product = np.zeros_like(a)
    try:
        native.multiply(a, b, product)
    except ImportError as error:
        return Finding("kernel", str(error.__cause__ or error), remedy)
    if not np.allclose(product, a @ b, atol=1e-4):
        return Finding("kernel", "it multiplies wrongly", remedy)
    return Finding("kernel", f"SIMD path {native.simd_path()}")


def _check_companion(fix: bool) -> Iterator[Finding]:
    try:
        companion = ask_companion()
    except OSError as error:
        yield Finding("GRC", str(error), "install GNU Radio 3.10 with GRC", essential=False)
        return
    if fix:
        if not companion.imports_this_package:
            print(f"linked the package in {companion.link_package()}", file=sys.stderr)
        if companion.unseen_blocks():
            print(f"linked the blocks in {companion.link_blocks()}", file=sys.stderr)
        companion = ask_companion()

    remedy = "mmimo doctor --fix"
    if companion.imports_this_package:
        yield Finding("GRC's Python", f"{companion.python} imports this gr-mmimo")
    else:
        text = f"{companion.python} imports {companion.package_file or 'no gr-mmimo'}"
        by_hand = f"start GRC with PYTHONPATH={PACKAGE.parent}"
        yield Finding("GRC's Python", text, by_hand if fix else remedy, essential=False)
    if unseen := companion.unseen_blocks():
        text = f"GRC does not find {len(unseen)} of them, or finds another version"
        by_hand = f"remove the other version's *mmimo*.yml from {companion.block_folders}"
        yield Finding("GRC's blocks", text, by_hand if fix else remedy, essential=False)
    else:
        yield Finding("GRC's blocks", f"GRC finds all {len(block_files())}")
