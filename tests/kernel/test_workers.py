"""The FFT and the pool of workers that the other kernels build on."""

import contextlib
import multiprocessing
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT, fixed_addresses, gaussian, relative_error
from mmimo.core.kernel import native
from mmimo.core.threads import usable_cores, using_workers

ROWS = gaussian(np.random.default_rng(0), 200, 512)


def transformed(workers):
    out = np.empty_like(ROWS)
    with using_workers(workers):
        native.fft(ROWS, out)
    return out


@pytest.mark.parametrize(("dtype", "tolerance"), [("c8", 1e-6), ("c16", 1e-14)])
@pytest.mark.parametrize("size", [1, 2, 75, 127, 1440])
def test_the_fft_is_numpys_on_any_alignment_and_in_place(dtype, tolerance, size):
    rows = np.tile(gaussian(np.random.default_rng(1), size), (3, 1)).astype(dtype)
    out = np.empty_like(rows)
    native.fft(rows, out)
    assert relative_error(out, np.fft.fft(rows)) < tolerance
    assert (out == out[0]).all()
    native.fft(out, out, inverse=True)
    assert relative_error(out / size, rows) < tolerance


def test_several_callers_with_any_number_of_workers_get_the_same_bits():
    alone = transformed(1)
    with ThreadPoolExecutor(3) as callers:
        assert all(np.array_equal(out, alone) for out in callers.map(transformed, [2, 3, 7] * 10))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_has_workers_of_its_own():
    here = transformed(3)
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert np.array_equal(child.apply(transformed, [3]), here)


def test_the_setting_is_the_callers_own_and_is_put_back():
    with using_workers(None), ThreadPoolExecutor(1) as other:
        assert (native.workers(), other.submit(native.workers).result()) == (usable_cores(), 1)
    assert native.workers() == 1
    with pytest.raises(ValueError, match="workers is 0"), using_workers(0):
        pass


def test_idle_helpers_end():
    def helpers():
        with contextlib.suppress(OSError):  # one has just ended
            return [task.read_text() for task in Path("/proc/self/task").glob("*/comm")].count(
                "mmimo worker\n"
            )
        return 1

    while not helpers():
        transformed(3)
    while helpers():
        time.sleep(0.1)
    assert np.array_equal(transformed(3), transformed(1))


@pytest.mark.install
def test_the_pool_under_thread_sanitizer(tmp_path):
    sources = "tests/kernel/workers_stress.cc", "lib/workers.cc", "lib/fft.cc"
    options = "-std=c++17", "-O1", "-fsanitize=thread", "-Iinclude", "-o", tmp_path / "stress"
    subprocess.run(["c++", *options, *sources, "-lfftw3f", "-lfftw3"], cwd=ROOT, check=True)

    def stress(*arguments):
        words = *fixed_addresses(), tmp_path / "stress", *arguments
        return subprocess.run(words, capture_output=True, text=True)

    clean, racing = stress(), stress("race")
    assert (clean.returncode, clean.stderr) == (0, "")
    assert "data race" in racing.stderr
