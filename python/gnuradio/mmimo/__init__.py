"""``from gnuradio import mmimo`` gives the names of the ``mmimo`` package."""

from typing import Any

import mmimo as _mmimo


def __getattr__(name: str) -> Any:
    # Forwarding, since swapping sys.modules would load the kernel twice.
    return getattr(_mmimo, name)


def __dir__() -> list[str]:
    return dir(_mmimo)
