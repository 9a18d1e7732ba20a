"""The modulation and coding schemes."""

from typing import NamedTuple

from mmimo.core import checks
from mmimo.link.constellations import bits_per_symbol

RATES = ("1/2", "2/3", "3/4")


class Scheme(NamedTuple):
    """``word`` is the header that announces it."""

    word: int
    constellation: str
    rate: str

    @property
    def name(self) -> str:
        return f"{self.constellation}-{self.rate}"

    @property
    def bits_per_symbol(self) -> int:
        return bits_per_symbol(self.constellation)


# By rising throughput. The order is part of the format.
SCHEMES = tuple(
    Scheme(len(RATES) * row + column, constellation, rate)
    for row, constellation in enumerate(("qpsk", "16qam", "64qam"))
    for column, rate in enumerate(RATES)
)
# Of a superframe without packets. Its one short code word is repeated over all the symbols.
IDLE = Scheme(len(SCHEMES), "qpsk", "1/2")
BY_WORD = (*SCHEMES, IDLE)
BY_NAME = {scheme.name: scheme for scheme in SCHEMES}


def scheme_named(mcs: str) -> Scheme:
    return BY_NAME[checks.choice("mcs", mcs, BY_NAME)]
