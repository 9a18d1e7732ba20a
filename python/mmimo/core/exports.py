"""Public names that load on first use, so that the mathematics works without GNU Radio."""

import ast
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any


def stub_homes(package_file: str) -> dict[str, str]:
    """The module of each name that a package's ``__init__.pyi`` imports.

    That stub is the one list of public names: type checkers read it, and so does the package.
    """
    stub = ast.parse(Path(package_file).with_suffix(".pyi").read_text())
    imports = [line for line in stub.body if isinstance(line, ast.ImportFrom)]
    return {alias.name: line.module or "" for line in imports for alias in line.names}


def lazy_getter(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """The ``__getattr__`` of ``package``."""

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return importlib.import_module(f"{package}.{name}")
        return getattr(__import__(homes[name], fromlist=[name]), name)  # it may be a module

    return get
