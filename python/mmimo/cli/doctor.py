"""``mmimo doctor``."""

import argparse
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmimo.cli.companion import PACKAGE, ask_companion, block_files
from mmimo.cli.libraries import LIBRARIES, broken_libraries, hiding_copies, last_words, try_python
from mmimo.core.kernel import native

_LOAD_GNURADIO = "from gnuradio import gr, blocks; print(gr.version())"
_SIMULATE = "simulate --antennas 4 --users 2 --pilots 2 --frames 10"
# Under a prefix of CMake's, only the launcher knows where the package is.
_LAUNCH = "import sys; sys.path.append(sys.argv.pop(1)); import mmimo.__main__"


class Finding(NamedTuple):
    subject: str
    text: str
    remedy: str | None = None
    # GRC is not needed to use the blocks from Python.
    essential: bool = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--fix",
        action="store_true",
        help="show this installation to GNU Radio Companion, by links in your home folder",
    )
    add("--undo", action="store_true", help="remove the links that --fix has made")


def run(arguments: argparse.Namespace) -> int:
    if arguments.undo:
        print("\n".join(f"removed {path}" for path in ask_companion().unlink()) or "no links found")
        return 0
    findings = [*_check_gnuradio(), _check_kernel(), *_check_libraries()]
    if not any(finding.remedy for finding in findings):
        findings.append(_check_simulation())
    findings += _check_companion(arguments.fix)
    for subject, text, remedy, essential in findings:
        verdict = "ok" if remedy is None else "FAIL" if essential else "warn"
        print(f"{verdict:5}{subject}: {text}")
        if remedy is not None:
            print(f"     to mend it: {remedy}")
    return int(any(f.remedy and (f.essential or arguments.fix) for f in findings))


def _check_gnuradio() -> Iterator[Finding]:
    answer = try_python("-c", _LOAD_GNURADIO)
    python = f"{sys.version.split()[0]} ({sys.executable})"
    numpy = f"{np.__version__} ({np.__path__[0]})"
    if "numpy" in answer.stderr.lower():
        yield Finding("Python", python)
        remedy = _remove(hiding_copies() or ["numpy"])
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


def _remove(packages: list[str]) -> str:
    command = f"{sys.executable} -m pip uninstall {' '.join(packages)}"
    return f"go back to the system's copies: {command}"


def _check_libraries() -> Iterator[Finding]:
    broken = broken_libraries()
    hiding = hiding_copies() if broken else []
    for name, reason in broken.items():
        remedy = (
            _remove(hiding) if hiding else f"install it (Debian: sudo apt install python3-{name})"
        )
        yield Finding(name, reason, remedy)
    if not broken:
        yield Finding("libraries", f"{', '.join(LIBRARIES)} load")


def _check_simulation() -> Finding:
    result = try_python("-c", _LAUNCH, str(PACKAGE.parent), *_SIMULATE.split())
    if result.returncode:
        remedy = f"see where it fails: MMIMO_DEBUG=1 mmimo {_SIMULATE}"
        return Finding("simulation", last_words(result), remedy)
    return Finding("simulation", "a small flowgraph runs")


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
        print("mmimo doctor --undo removes such links", file=sys.stderr)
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
