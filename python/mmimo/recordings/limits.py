"""The largest recordings accepted. The samples themselves have no limit."""

from dataclasses import dataclass

from mmimo.core.checks import InputError

# Of all metadata files of one recording together.
MAX_METADATA_BYTES = 128 << 20
MAX_METADATA_VALUES = 4_000_000
MAX_CAPTURES = 250_000

MAX_ARCHIVE_MEMBERS = 20_000
MAX_ARCHIVE_INDEX_BYTES = 8 << 20
# A compressed archive may unpack to this many bytes, plus MAX_EXPANSION times its size.
FREE_UNPACKED_BYTES = 64 << 20
MAX_EXPANSION = 100

MAX_TICK = (1 << 62) - 2
MIN_RATE, MAX_RATE = 1.0, 1e12
MAX_FREQUENCY = 1e12


@dataclass
class Budget:
    """What one recording's metadata has used. The writer keeps to the same as the reader."""

    n_bytes: int = 0
    n_values: int = 0
    n_captures: int = 0

    def spend(self, n_bytes: int = 0, n_values: int = 0, n_captures: int = 0) -> None:
        self.n_bytes += n_bytes
        self.n_values += n_values
        self.n_captures += n_captures
        for used, limit, unit in (
            (self.n_bytes, MAX_METADATA_BYTES, "bytes"),
            (self.n_values, MAX_METADATA_VALUES, "values"),
            (self.n_captures, MAX_CAPTURES, "captures"),
        ):
            if used > limit:
                raise InputError(f"the metadata is past the limit of {limit:,} {unit}")
