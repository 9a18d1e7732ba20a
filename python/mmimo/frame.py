"""Where each part of a frame lies."""

from dataclasses import KW_ONLY, dataclass

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FFT_SIZE, MAX_FRAME_SAMPLES, MAX_PILOTS

PREAMBLE_SAMPLES = 256
BEACON_SAMPLES = 256


@dataclass(frozen=True)
class FrameFormat:
    """A frame: preamble (optional), pilots, uplink data, guard, downlink, guard.

    Lengths are in symbols. A symbol is one sample or, with ``fft_size``, one OFDM symbol with its
    cyclic prefix of ``cp_len`` samples. ``n_subcarriers`` of the bins are used, around an empty
    DC; the default is three quarters. With ``beacon`` the downlink part starts with the station's
    beacon, which comes on top of the ``n_downlink`` symbols. The first ``n_training`` of those are
    known symbols, from which each user learns its gain; the default is a quarter, and 8 at most.
    """

    n_pilots: int
    n_uplink: int = 0
    n_downlink: int = 0
    guard: int = 0
    preamble: bool = False
    fft_size: int | None = None
    cp_len: int = 0
    n_subcarriers: int | None = None
    _: KW_ONLY
    beacon: bool = False
    n_training: int | None = None

    def __post_init__(self) -> None:
        self._check("n_pilots", 1, MAX_PILOTS)
        for name in ("n_uplink", "n_downlink", "guard"):
            self._check(name, 0, MAX_FRAME_SAMPLES)
        for name in ("preamble", "beacon"):
            object.__setattr__(self, name, checks.flag(name, getattr(self, name)))
        if self.n_training is None:
            object.__setattr__(self, "n_training", min(-(-self.n_downlink // 4), 8))
        self._check("n_training", 0, self.n_downlink)
        if self.fft_size is not None:
            fft_size = self._check("fft_size", 4, MAX_FFT_SIZE)
            self._check("cp_len", 0, fft_size)
            if self.n_subcarriers is None:
                object.__setattr__(self, "n_subcarriers", max(2, 3 * fft_size // 8 * 2))
            self._check("n_subcarriers", 1, fft_size - 2)
        elif self.cp_len != 0 or self.n_subcarriers is not None:
            raise InputError(
                f"cp_len is {self.cp_len!r} and n_subcarriers is {self.n_subcarriers!r}; "
                "they need an fft_size"
            )
        if self.n_samples > MAX_FRAME_SAMPLES:
            raise InputError(
                f"the frame has {self.n_samples} samples; the limit is {MAX_FRAME_SAMPLES}"
            )

    def _check(self, name: str, low: int, high: int) -> int:
        value = checks.integer(name, getattr(self, name), low, high)
        object.__setattr__(self, name, value)
        return value

    @property
    def symbol_samples(self) -> int:
        return 1 if self.fft_size is None else self.fft_size + self.cp_len

    @property
    def n_carriers(self) -> int:
        """The values that one symbol carries: the subcarriers, or 1 without OFDM."""
        return self.n_subcarriers or 1

    @property
    def n_downlink_data(self) -> int:
        return self.n_downlink - (self.n_training or 0)

    def shape(self, *inner: int) -> tuple[int, ...]:
        """One frame's array: ``inner``, behind a subcarrier axis if there is OFDM."""
        return inner if self.fft_size is None else (self.n_carriers, *inner)

    # Positions, in samples from the frame's start.

    @property
    def pilot_start(self) -> int:
        return PREAMBLE_SAMPLES if self.preamble else 0

    @property
    def uplink_start(self) -> int:
        return self.pilot_start + self.n_pilots * self.symbol_samples

    @property
    def uplink_end(self) -> int:
        return self.uplink_start + self.n_uplink * self.symbol_samples

    @property
    def beacon_start(self) -> int:
        """Where the station starts to send."""
        return self.uplink_end + self.guard * self.symbol_samples

    @property
    def downlink_start(self) -> int:
        return self.beacon_start + (BEACON_SAMPLES if self.beacon else 0)

    @property
    def downlink_end(self) -> int:
        return self.downlink_start + self.n_downlink * self.symbol_samples

    @property
    def n_samples(self) -> int:
        return self.downlink_end + self.guard * self.symbol_samples
