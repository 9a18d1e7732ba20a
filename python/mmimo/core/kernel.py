"""Loads the C++ kernel. There is no fallback: a missing or unsafe kernel is an error."""

import importlib
from typing import Any

import numpy as np


def _load() -> Any:
    try:
        module = importlib.import_module("mmimo._kernel")
    except ImportError as error:
        raise ImportError(
            f"gr-mmimo's C++ kernel does not load ({error}). Build it for this Python: "
            "run ./run setup in a checkout, or install the package again."
        ) from error
    if int(np.__version__.split(".")[0]) >= 2 and module.pybind11_version < (2, 12):
        raise ImportError(
            "gr-mmimo's kernel was built with a pybind11 older than 2.12, which returns wrong "
            f"arrays under NumPy {np.__version__}. Build it again with pybind11 2.12 or later."
        )
    return module


class _Kernel:
    """Loads on first use, so that ``mmimo doctor`` can run and say what is wrong."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        function = getattr(_load(), name)
        setattr(self, name, function)
        return function


native: Any = _Kernel()
