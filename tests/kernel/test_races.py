"""Every parallel loop of the kernel under ThreadSanitizer. test_workers.py has the pool itself."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT, fixed_addresses

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]
# One SIMD path, the widest, and no optimisation keep the build short.
FLAGS = "-fsanitize=thread", "-O0", "-march=native", "-DHWY_COMPILE_ONLY_STATIC"
REPLACED = {
    "_ZN5mmimo12parallel_forEmRKSt8functionIFvmEE": "separate_for",
    "_ZN5mmimo15parallel_rangesEmmRKSt8functionIFvmmEE": "separate_ranges",
}
# GNU Radio's Thrift as the process exits, and glibc under a lock that the sanitizer cannot see.
FOREIGN_RACES = "race:libthrift\nrace:_dl_deallocate_tls\n"
LOOP_BODY = r"_Function_handler<void \(unsigned long(?:, unsigned long)?\), (.*)>::_M_invoke"
# These make a function of a body's type, which another loop calls.
NO_LOOPS = "mmimo::parallel_ranges(", "::detect_and_measure_flat("


def shell(*words, **options):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout[-1000:] + result.stderr[-6000:]
    return result.stdout


def build_kernel(package):
    """Into build/races, where the next run finds it."""
    build = ROOT / "build/races"
    build.mkdir(parents=True, exist_ok=True)
    stand_in = build / "separate_threads.o"
    shell("c++", *FLAGS, "-fPIC", "-c", ROOT / "tests/kernel/separate_threads.cc", "-o", stand_in)
    links = [f"-Wl,--wrap={old},--defsym=__wrap_{old}={new}" for old, new in REPLACED.items()]
    options = {
        "Python_EXECUTABLE": sys.executable,
        "CMAKE_BUILD_TYPE": "None",
        "CMAKE_CXX_COMPILER_LAUNCHER": shutil.which("ccache") or "",
        "CMAKE_CXX_FLAGS": " ".join(FLAGS),
        "CMAKE_MODULE_LINKER_FLAGS": " ".join([stand_in.name, *links]),
        "MMIMO_KERNEL_DIR": package,
    }
    shell("cmake", ROOT, "-G", "Ninja", *(f"-D{k}={v}" for k, v in options.items()), cwd=build)
    shell("cmake", "--build", build, env=os.environ | {"CCACHE_BASEDIR": str(ROOT)})
    return next(package.glob("_kernel*.so"))


def test_every_parallel_loop_is_reached_and_none_races(tmp_path):
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "python", tmp_path / "python", ignore=ignored)
    kernel = build_kernel(tmp_path / "python/mmimo")
    # Python is not built with the sanitizer, which must therefore come first.
    sanitizer = shell("c++", "-print-file-name=libtsan.so").strip()
    settings = f"LD_PRELOAD={sanitizer}", f"PYTHONPATH={tmp_path}/python", "OPENBLAS_NUM_THREADS=1"
    (tmp_path / "foreign").write_text(FOREIGN_RACES)
    python = (
        *fixed_addresses(),
        "env",
        *settings,
        f"TSAN_OPTIONS=suppressions={tmp_path}/foreign",
        sys.executable,
    )

    racing = [*python, "-c", f"import ctypes; ctypes.CDLL({str(kernel)!r}).race()"]
    assert "data race" in subprocess.run(racing, capture_output=True, text=True).stderr

    types = set(shell(*python, ROOT / "tests/kernel/parallel_work.py").replace("*", "").split())
    reached = set(shell("c++filt", "-t", *types).splitlines())
    bodies = {body.strip() for body in re.findall(LOOP_BODY, shell("nm", "-C", kernel))}
    bodies = {body for body in bodies if body.startswith("mmimo::")}
    bodies = {body for body in bodies if not any(name in body for name in NO_LOOPS)}
    assert len(bodies) > 30
    assert not bodies - reached, "parallel_work.py must reach:\n" + "\n".join(bodies - reached)
