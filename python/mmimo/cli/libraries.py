"""Which of the libraries load, and which of pip's copies hide the system's."""

import importlib.metadata
import re
import subprocess
import sys
from collections import Counter

# What the commands import, by the name that pip and Debian know.
LIBRARIES = {
    "scipy": "scipy.linalg, scipy.fft, scipy.special, scipy.io, scipy.optimize",
    "matplotlib": "matplotlib.figure, matplotlib.backends.backend_agg",
    "h5py": "h5py",
    "tqdm": "tqdm",
    "threadpoolctl": "threadpoolctl",
}


def try_python(*words: str) -> subprocess.CompletedProcess[str]:
    """In another process, since a NumPy that does not fit can crash an import."""
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=300)


def last_words(result: subprocess.CompletedProcess[str]) -> str:
    lines = result.stderr.strip().splitlines()
    return lines[-1] if lines else f"exit code {result.returncode}"


def broken_libraries() -> dict[str, str]:
    """Each that does not load, with the reason."""
    if not try_python("-c", f"import {', '.join(LIBRARIES.values())}").returncode:
        return {}
    tried = {name: try_python("-c", f"import {modules}") for name, modules in LIBRARIES.items()}
    return {name: last_words(result) for name, result in tried.items() if result.returncode}


def hiding_copies() -> list[str]:
    """NumPy, and what is built on it, where pip's copy hides another. They fit only together."""
    found = list(importlib.metadata.distributions())
    places = {(_name(package), str(package.locate_file(""))) for package in found}
    copies = Counter(name for name, _ in places)
    return sorted(
        {
            _name(package)
            for package in found
            if copies[_name(package)] > 1
            and (package.read_text("INSTALLER") or "").strip() in ("pip", "uv")
            and any(re.match(r"numpy\b", n) for n in [_name(package), *(package.requires or ())])
        }
    )


def _name(package: importlib.metadata.Distribution) -> str:
    return (package.metadata["Name"] or "").lower()
