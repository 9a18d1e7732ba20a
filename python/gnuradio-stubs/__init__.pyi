# Type checkers do not follow the search that lets GNU Radio find gnuradio/mmimo in another folder.
# These stubs add that module. GNU Radio's own, mostly compiled and without types, are Any.
from typing import Any

from . import mmimo as mmimo

def __getattr__(name: str) -> Any: ...
