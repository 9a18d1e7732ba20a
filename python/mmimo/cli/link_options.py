"""The options with which ``simulate``, ``compare`` and ``sweep`` describe channel and frame."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmimo.channels import Fading, load_channel
from mmimo.channels.loading import DoubtfulAxesWarning
from mmimo.channels.models import BUILT_IN, tap_powers
from mmimo.channels.replay import Replayed
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FFT_SIZE
from mmimo.files.text import path_name
from mmimo.link.constellations import CONSTELLATIONS
from mmimo.packets.records import MAX_PACKET_BYTES
from mmimo.packets.schemes import BY_NAME
from mmimo.studies.link import LTE_SYMBOLS, Ofdm, fitting_ofdm, within
from mmimo.studies.traffic import PACKET_BYTES

MCS_OPTION: dict[str, Any] = {
    "choices": BY_NAME,
    "metavar": "MCS",
    "help": "send packets, and report packet error rate and goodput: " + ", ".join(BY_NAME),
}
CHANNELS = f"{', '.join(BUILT_IN)}, or a file: .npz, .npy, .mat or HDF5"
MODEL_OPTIONS = {
    "doppler": ("time_varying", "clustered"),
    "spread_deg": ("scattering", "clustered"),
    "delay_spread": ("clustered",),
    "multipath": ("rayleigh", "time_varying", "scattering"),
}
# A doubtful file with more users or antennas would take minutes, or exhaust the shared memory.
MOST_DOUBTFUL_USERS, MOST_DOUBTFUL_ANTENNAS = 128, 1024


class Typed(argparse.Action):
    """Stores a value, and notes that it was typed: its default does not suit every channel."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        setattr(namespace, self.dest, values)
        namespace.typed = {*getattr(namespace, "typed", ()), self.dest}


def typed_or(arguments: argparse.Namespace, name: str, other: Any, use_other: Any) -> Any:
    """A ``Typed`` option. If ``use_other``, then ``other`` takes the place of its default."""
    is_typed = name in getattr(arguments, "typed", ())
    return other if use_other and not is_typed else getattr(arguments, name)


def add_link_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("channel models and files").add_argument
    add(
        "--doppler",
        type=float,
        metavar="D",
        help="cycles per frame: time_varying, clustered (0.01)",
    )
    add("--spread-deg", type=float, metavar="A", help="angular spread: scattering, clustered (10)")
    add("--delay-spread", type=float, metavar="S", help="rms, in seconds: clustered (170e-9)")
    add("--multipath", type=float, nargs="+", metavar="P", help="powers of taps a sample apart")
    add("--no-ageing", action="store_true", help="hold paths still within each frame")
    add("--array-shape", type=int, nargs=2, metavar=("COLUMNS", "ROWS"), help="a planar array's")
    add("--variable", metavar="NAME", help="the file's array, if there are several")
    add("--axes", metavar="NAMES", help="the file's axes, such as antennas,users,frames")

    about = "A wideband channel turns OFDM on. What is not given fits the channel."
    add = parser.add_argument_group("OFDM", about).add_argument
    add("--fft-size", type=int, metavar="L", help="0 for no OFDM (2048, or what fits the file)")
    add("--cp-len", type=int, metavar="C", help="the cyclic prefix, in samples (144 of 2048)")
    add("--subcarriers", type=int, metavar="S", help="those in use (1200 of 2048, or the file's)")
    add("--sample-rate", type=float, metavar="HZ", help="(subcarriers 15 kHz apart)")
    about = "pilots that vary across subcarriers (the default with OFDM), or the same on each"
    add("--wideband", action=argparse.BooleanOptionalAction, help=about)


def add_data_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add("--skip", type=int, default=0, metavar="F", help="first frames to leave out of averages")
    about = f"uplink data symbols (184; with OFDM {LTE_SYMBOLS - 1})"
    add("--uplink", type=int, default=184, action=Typed, metavar="T", help=about)
    add("--constellation", choices=CONSTELLATIONS, default="qpsk")
    add("--packet-bytes", type=int, metavar="B", help=f"with --mcs ({PACKET_BYTES})")


def packet_bytes(arguments: argparse.Namespace) -> int:
    if arguments.packet_bytes is None:
        return PACKET_BYTES
    if not arguments.mcs:
        raise InputError("--packet-bytes needs --mcs")
    return checks.integer("--packet-bytes", arguments.packet_bytes, 1, MAX_PACKET_BYTES)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def load_files(arguments: argparse.Namespace, channels: Sequence[str]) -> dict[str, Replayed]:
    """Those of ``channels`` that are no built-in model."""
    names = [name for name in channels if name not in BUILT_IN]
    for option in ("variable", "axes"):
        if getattr(arguments, option) is not None and not names:
            raise InputError(f"{flag(option)} needs a file as --channel")
    return {name: _load(name, arguments) for name in names}


def _load(name: str, arguments: argparse.Namespace) -> Replayed:
    if not Path(path_name(name)).exists():
        raise InputError(
            f"--channel is {name!r}; it must be one of {', '.join(BUILT_IN)}, or a file that exists"
        )
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", DoubtfulAxesWarning)
        channel = load_channel(name, variable=arguments.variable, axes=arguments.axes)
    is_large = (
        channel.gains.size > MOST_DOUBTFUL_USERS or channel.n_antennas > MOST_DOUBTFUL_ANTENNAS
    )
    for doubt in doubts:
        if is_large and doubt.category is DoubtfulAxesWarning:
            raise InputError(str(doubt.message))
        print(f"mmimo: warning: {doubt.message}", file=sys.stderr)
    return channel


def tell_of_files(arguments: argparse.Namespace, files: dict[str, Replayed]) -> None:
    """Says which axes were taken for what, before the work starts."""
    for name, channel in files.items():
        stream = sys.stderr if arguments.json else sys.stdout
        print(f"{name}: {channel.description}", file=stream, flush=True)


def model_options(arguments: argparse.Namespace, channels: Sequence[str]) -> dict[str, Any]:
    """Those that were given, each of which needs one of its models among ``channels``."""
    given = {name: x for name in MODEL_OPTIONS if (x := getattr(arguments, name)) is not None}
    for name in given:
        if not {*MODEL_OPTIONS[name]} & {*channels}:
            raise InputError(f"{flag(name)} needs --channel {' or '.join(MODEL_OPTIONS[name])}")
    if "multipath" in given:
        tap_powers(given["multipath"])
        given["multipath"] = tuple(given["multipath"])
    return given


def ofdm_from_options(
    arguments: argparse.Namespace, channel: str | Fading, **usual: Any
) -> Ofdm | None:
    """``usual`` has arguments of ``fitting_ofdm`` for the flags that were not given."""
    names = "fft_size", "cp_len", "n_subcarriers", "sample_rate", "wideband"
    given = {name: getattr(arguments, name.removeprefix("n_")) for name in names}
    given = {name: value for name, value in given.items() if value is not None}
    if "sample_rate" in given:
        checks.level("--sample-rate", given["sample_rate"])
    if "n_subcarriers" in given:
        checks.integer("--subcarriers", given["n_subcarriers"], 1, MAX_FFT_SIZE - 2)
    if given.get("fft_size") == 0 and (given.get("wideband") or given.keys() & {*names[1:3]}):
        raise InputError("--fft-size 0 turns OFDM off, which the other OFDM flags need")
    if in_file := getattr(channel, "n_subcarriers", None):
        within("--subcarriers", given.get("n_subcarriers"), in_file, "the channel file")
        if given.get("fft_size") == 0:
            raise InputError(f"--fft-size is 0, but the channel file has {in_file} subcarriers")
    n_taps = len(arguments.multipath or [1]) if channel in MODEL_OPTIONS["multipath"] else 1
    return fitting_ofdm(channel, n_taps, **usual | given)
