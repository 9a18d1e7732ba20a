"""A program that turns a ``.mat`` file on standard input into JSON, under a memory cap.

It runs as a script, and imports nothing from gr-mmimo.
"""

import contextlib
import io
import json
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

SPARE_BYTES = 256 << 20
MAX_VALUES = 1 << 15


def plain(value: Any) -> Any:
    """Lists, dictionaries, text and real numbers. Nothing else can hold gains."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items() if not key.startswith("__")}
    if isinstance(value, (np.ndarray, np.generic)):
        if value.size > MAX_VALUES:
            if value.ndim == 1:
                sys.exit(f"a variable has {value.size} values, far over the limit on users")
            return None
        value = None if value.dtype.kind == "c" else value.tolist()
    if isinstance(value, list):
        return [plain(entry) for entry in value]
    return value if isinstance(value, (str, int, float)) else None


def cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(OSError, ValueError):  # no /proc, or a lower cap already holds
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES, used + SPARE_BYTES))


if __name__ == "__main__":
    cap_memory()
    variables = loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True)
    sys.stdout.write(json.dumps(plain(variables)))
