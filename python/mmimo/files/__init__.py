"""Reading and writing plans and gains."""

from mmimo.core.exports import lazy_getter, stub_homes

# Some of these names live in packages that build on this one.
_HOMES = stub_homes(__file__)
__getattr__ = lazy_getter(__name__, _HOMES)
__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return sorted(_HOMES)
