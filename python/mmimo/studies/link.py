"""The frame and the kind of plan that a study takes for a channel, where none is asked for."""

from typing import Any, NamedTuple

from mmimo.channels import Fading
from mmimo.channels.path_medium import SUBCARRIER_SPACING
from mmimo.channels.paths import PathFading
from mmimo.core.checks import InputError
from mmimo.core.paper import PAPER_PILOTS
from mmimo.frame import FrameFormat

# LTE's 20 MHz: 14 symbols in a millisecond.
LTE_FFT_SIZE, LTE_CP_LEN, LTE_SUBCARRIERS, LTE_SYMBOLS = 2048, 144, 1200, 14
# A short FFT gets Wi-Fi's prefix of a quarter, and a long one LTE's share.
WIFI_FFT_SIZE, LONGEST_WIFI_FFT_SIZE = 64, 256
# Of the bins, at most so many are used. A fractional delay is exact on that part of the band.
FULLEST_BAND = 0.85
# A wideband plan gets as many pilot symbols as give each user so many values.
VALUES_PER_USER = 8
# A 20 MHz frame is a thousand times the work of the paper's, so studies take fewer of both.
OFDM_ANTENNAS, OFDM_FRAMES = 64, 40


class Ofdm(NamedTuple):
    """An OFDM format, and whether the plan is wideband. Its rate is in Hz."""

    fft_size: int
    cp_len: int
    n_subcarriers: int
    sample_rate: float
    wideband: bool


def fitting_ofdm(
    channel: str | Fading,
    n_taps: int = 1,
    *,
    fft_size: int | None = None,
    cp_len: int | None = None,
    n_subcarriers: int | None = None,
    sample_rate: float | None = None,
    wideband: bool | None = None,
) -> Ofdm | None:
    """Fills in what is not given. None if nothing calls for OFDM, or ``fft_size`` is 0."""
    has_paths = channel == "clustered" or isinstance(channel, PathFading)
    in_file = None if isinstance(channel, str) else channel.n_subcarriers
    asked = fft_size or n_subcarriers or wideband or cp_len is not None
    if fft_size == 0 or not (asked or has_paths or in_file or n_taps > 1):
        return None
    n_subcarriers = in_file if n_subcarriers is None else n_subcarriers
    if fft_size is None and n_subcarriers is not None:
        fft_size = _power_of_two(int((n_subcarriers + 2) / FULLEST_BAND))
    elif fft_size is None and n_taps > 1:
        fft_size = max(_power_of_two(4 * n_taps), WIFI_FFT_SIZE)
    fft_size = LTE_FFT_SIZE if fft_size is None else fft_size
    if cp_len is None:
        is_short = fft_size <= LONGEST_WIFI_FFT_SIZE
        cp_len = fft_size // 4 if is_short else fft_size * LTE_CP_LEN // LTE_FFT_SIZE
        cp_len = min(max(cp_len, n_taps - 1), fft_size)
    if n_subcarriers is None and fft_size == LTE_FFT_SIZE:
        n_subcarriers = LTE_SUBCARRIERS
    frame = FrameFormat(1, fft_size=fft_size, cp_len=cp_len, n_subcarriers=n_subcarriers)
    rate = sample_rate or SUBCARRIER_SPACING * fft_size
    return Ofdm(fft_size, cp_len, frame.n_carriers, rate, wideband is not False)


def usual_pilots(ofdm: Ofdm | None, n_users: int) -> int:
    if ofdm is None:
        return PAPER_PILOTS
    if ofdm.wideband:
        return min(-(-VALUES_PER_USER * n_users // ofdm.n_subcarriers), n_users)
    return min(PAPER_PILOTS, n_users)


def frame_with(ofdm: Ofdm | None, n_pilots: int, *lengths: int) -> FrameFormat:
    """``lengths`` are those of uplink, downlink and guard."""
    names = "fft_size", "cp_len", "n_subcarriers"
    given: dict[str, Any] = {name: getattr(ofdm, name) for name in names} if ofdm else {}
    return FrameFormat(n_pilots, *lengths, **given)  # type: ignore[arg-type]


def design_options(ofdm: Ofdm | None, n_pilots: int, multipath: Any = None) -> dict[str, Any]:
    """What makes ``design_pilots`` wideband. It is told the powers of taps, as it is the gains."""
    if ofdm is None or not ofdm.wideband:
        return {}
    return {"frame": frame_with(ofdm, n_pilots), "profiles": multipath}


def within(name: str, wanted: int | None, available: int, source: str) -> int:
    """How many of a file's antennas or users to take."""
    if wanted is not None and wanted > available:
        raise InputError(f"{name} is {wanted}, but {source} has only {available}")
    return wanted or available


def describe_ofdm(ofdm: Ofdm) -> str:
    return (
        f"OFDM with {ofdm.n_subcarriers} of {ofdm.fft_size} subcarriers and a prefix of "
        f"{ofdm.cp_len}; " + ("a wideband plan" if ofdm.wideband else "each subcarrier by itself")
    )


def _power_of_two(least: int) -> int:
    return max(1 << (least - 1).bit_length(), 4)
