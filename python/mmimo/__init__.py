"""TDD massive MIMO for GNU Radio.

The mathematics needs NumPy and SciPy only. The blocks load GNU Radio when first used.
The names in ``__init__.pyi`` are the public interface.
"""

from mmimo.core.exports import lazy_getter, stub_homes

__version__ = "0.1.0"

_HOMES = stub_homes(__file__)
__getattr__ = lazy_getter(__name__, _HOMES)
# Without the blocks, so that a star import works where GNU Radio is absent.
__all__ = [name for name, home in _HOMES.items() if home != __name__ and ".blocks." not in home]


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
