"""What the tests share. Nothing here imports GNU Radio."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from mmimo.core.kernel import native

ROOT = Path(__file__).resolve().parent.parent


def shared_data(name):
    """A file made by others. They are not part of the project, so the test skips without them."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the third-party test file {name} is absent")
    return path


def gaussian(rng, *shape):
    """CN(0, 1), complex64."""
    return ((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5).astype("c8")


def qpsk(rng, *shape):
    return np.exp(1j * np.pi * (rng.integers(4, size=shape) / 2 + 0.25)).astype("c8")


def relative_error(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    expected = np.asarray(expected, complex)
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


@contextmanager
def simd_path(name):
    before = native.simd_path()
    native.use_simd_path(name)
    try:
        yield
    finally:
        native.use_simd_path(before)


def fixed_addresses():
    """The words to put before a command: GCC 12's ThreadSanitizer fails where they are random."""
    words = ["setarch", "-R"]
    return words if subprocess.run([*words, "true"], capture_output=True).returncode == 0 else []


def python(*words, timeout=100, env=None, **options):
    return subprocess.run(
        [sys.executable, *map(str, words)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env={**os.environ, **(env or {})},
        **options,
    )


def command(*words, **options):
    """Runs ``mmimo WORDS`` in a process of its own."""
    return python("-m", "mmimo", *words, **options)
