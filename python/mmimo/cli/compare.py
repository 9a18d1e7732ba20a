"""``mmimo compare``."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from mmimo.channels import Fading
from mmimo.channels.medium import Medium
from mmimo.channels.models import make_medium
from mmimo.channels.replay import Replayed
from mmimo.cli import link_options
from mmimo.cli.link_options import Typed, typed_or
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_FRAME_SAMPLES, MAX_PILOTS, MAX_USERS
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS, PAPER_PILOTS, PAPER_SNR_DB
from mmimo.estimation.registry import ESTIMATORS
from mmimo.frame import FrameFormat
from mmimo.studies.canvas import check_picture_name, save_picture
from mmimo.studies.compare import net_rates
from mmimo.studies.compare.comparison import BUILT_IN_CHANNELS, FRAME_SYMBOLS, METHODS, compare
from mmimo.studies.compare.plot import comparison_figure, net_rate_figure
from mmimo.studies.compare.tables import Results, print_comparison, print_net_rates
from mmimo.studies.link import OFDM_ANTENNAS, OFDM_FRAMES, Ofdm, describe_ofdm, within
from mmimo.studies.output import print_json

SYMBOL_SNR_DB = PAPER_SNR_DB - 10 * float(np.log10(PAPER_PILOTS))


class Channel(NamedTuple):
    """``options`` are for ``make_medium``. With ``doppler_hz``, longer frames move further."""

    model: str | Fading
    options: dict[str, Any]
    doppler_hz: float | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without OFDM it compares the estimators in the paper's setting. With OFDM, as --wideband "
        "or a wideband channel turns on, it compares the net rates of few and many pilot symbols: "
        f"with auto, {OFDM_ANTENNAS} antennas and {OFDM_FRAMES} frames, and on clustered channels "
        "at two speeds unless --channel names others."
    )
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="also save a plot")
    about = f"further channels: {link_options.CHANNELS}"
    add("--channel", nargs="+", default=[], metavar="C", help=about)
    add("--estimator", nargs="+", choices=ESTIMATORS, default=METHODS, action=Typed, metavar="E")
    about = "the later half is counted (200)"
    add("--frames", type=int, default=200, action=Typed, metavar="F", help=about)
    add(
        "--users", type=int, metavar="K", help="with the paper's gains (32, or all that files have)"
    )
    add("--antennas", type=int, metavar="M", help="of a channel file, the first M")
    about = "a symbol's power over the noise, before path gain (-2, as in the paper)"
    add("--symbol-snr-db", type=float, default=SYMBOL_SNR_DB, metavar="S", help=about)
    add("--pilots", type=int, nargs="+", metavar="N", help="with OFDM: pilot symbols (1 2 16 32)")
    add("--symbols", type=int, nargs="+", metavar="T", help="with OFDM: frame lengths to try")
    add("--seed", type=int, default=0)
    add("--json", action="store_true", help="print the result as JSON")
    link_options.add_link_options(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        check_picture_name(arguments.output)
    with threadpool_limits(1):
        _Comparison(arguments).run()


class _Comparison:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        self._files = link_options.load_files(arguments, arguments.channel)
        self._noise_var = 10 ** (
            -checks.number("--symbol-snr-db", arguments.symbol_snr_db, -250, 250) / 10
        )
        self._shape = arguments.array_shape and tuple(arguments.array_shape)
        counts = [channel.gains.size for channel in self._files.values()]
        n_users = min([PAPER_GAINS.size, *counts]) if arguments.users is None else arguments.users
        self._gains = np.resize(PAPER_GAINS, checks.integer("--users", n_users, 1, MAX_USERS))
        if arguments.antennas is not None:
            checks.integer("--antennas", arguments.antennas, 1, MAX_ANTENNAS)
        # Taps need a model that has only one, and the built-in wideband model has its own.
        self._names = arguments.channel or ["time_varying"] * bool(arguments.multipath)
        models = [self._files.get(name, name) for name in self._names] or ["rayleigh"]
        self._has_ofdm = any(link_options.ofdm_from_options(arguments, model) for model in models)
        if not self._names and arguments.wideband is False and arguments.fft_size != 0:
            self._has_ofdm = True
        self._methods = list(
            dict.fromkeys(typed_or(arguments, "estimator", ["auto"], self._has_ofdm))
        )
        n_frames = typed_or(arguments, "frames", OFDM_FRAMES, self._has_ofdm)
        self._n_frames = checks.integer("--frames", n_frames, 2, 4000)

    def run(self) -> None:
        arguments = self._arguments
        figure = self._net_rates() if self._has_ofdm else self._estimators()
        if arguments.output is not None:
            save_picture(figure(), arguments.output)

    def _estimators(self) -> Callable[[], Any]:
        arguments, n_users = self._arguments, self._gains.size
        if arguments.pilots or arguments.symbols:
            raise InputError("--pilots and --symbols need OFDM; add --wideband")
        pilots = -(-checks.integer("--users", n_users, 2, FRAME_SYMBOLS - 2) // 2), n_users
        channels = {name: Channel(*entry) for name, entry in BUILT_IN_CHANNELS.items()}
        channels |= self._named_channels()
        link_options.tell_of_files(arguments, self._files)
        setting = pilots, self._methods, self._n_frames, self._noise_var, self._shape
        results = {
            name: list(compare(self._medium_maker(channel, None), *setting, arguments.seed))
            for name, channel in tqdm(channels.items(), unit=" channels", leave=False, disable=None)
        }
        if arguments.json:
            print_json(results)
        else:
            print_comparison(results, *pilots)
            print(
                f"\nColumns have {pilots[0]} pilot symbols, or {n_users} if so marked. Frames have "
                f"{FRAME_SYMBOLS} symbols, all uplink, as in simulate --downlink 0."
            )
        return lambda: comparison_figure(results, *pilots)

    def _net_rates(self) -> Callable[[], Any]:
        arguments, cases = self._arguments, self._cases()
        link_options.tell_of_files(arguments, self._files)
        results: Results = {}
        setting = self._n_frames, self._noise_var, arguments.multipath, self._shape, arguments.seed
        for case in tqdm(cases, unit=" runs", leave=False, disable=None):
            results.setdefault(case.channel, []).append(net_rates.net_rate(case, *setting))
        if arguments.json:
            print_json(results)
        else:
            print_net_rates(results)
            print("", *dict.fromkeys(f"{describe_ofdm(case.ofdm)}." for case in cases), sep="\n")
            print(
                f"{self._gains.size} users at {arguments.symbol_snr_db:.3g} dB a symbol. Rates are "
                "net of pilots and prefix. The best frame length tried is shown, in symbols."
            )
        return lambda: net_rate_figure(results)

    def _cases(self) -> list[net_rates.Case]:
        arguments = self._arguments
        pilots = [checks.integer("--pilots", n, 1, MAX_PILOTS) for n in arguments.pilots or ()]
        lengths = [
            checks.integer("--symbols", n, 2, MAX_FRAME_SAMPLES) for n in arguments.symbols or ()
        ]
        channels = self._named_channels()
        if not channels:
            options = link_options.model_options(arguments, ["clustered"])
            if "doppler" in options:
                raise InputError("--doppler needs --channel clustered or time_varying")
            channels = {
                name: Channel("clustered", options, hz) for name, hz in net_rates.SPEEDS.items()
            }
        cases = []
        for name, channel in channels.items():
            ofdm = link_options.ofdm_from_options(arguments, channel.model)
            if ofdm is None:
                raise InputError(
                    f"--channel has wideband channels and the flat {name}; add --wideband"
                )
            maker = self._medium_maker(channel, ofdm)
            frames = [
                *net_rates.frames_to_try(
                    ofdm, pilots or net_rates.PILOT_SYMBOLS, lengths, channel.doppler_hz
                )
            ]
            cases += [
                net_rates.Case(name, method, ofdm, frame, maker)
                for method in self._methods
                for frame in frames
            ]
        if not cases:
            raise InputError(
                "--symbols has no frame that is longer than its --pilots, and in which the channel "
                f"turns by at most {net_rates.LONGEST_FRAME_DOPPLER} cycles"
            )
        return cases

    def _named_channels(self) -> dict[str, Channel]:
        given = link_options.model_options(
            self._arguments, self._names or ["clustered"] * self._has_ofdm
        )
        short = {name: Path(name).name for name in self._names}
        channels = {}
        for name in short:
            label = short[name] if len({*short.values()}) == len(short) else name
            own = {key: given[key] for key in given if name in link_options.MODEL_OPTIONS[key]}
            channels[label] = Channel(
                self._part(name, self._files[name]) if name in self._files else name, own
            )
        return channels

    def _part(self, name: str, channel: Replayed) -> Replayed:
        within("--users", self._gains.size, channel.gains.size, name)
        n_antennas = within("--antennas", self._arguments.antennas, channel.n_antennas, name)
        return channel.part(n_antennas, self._gains)

    def _medium_maker(self, channel: Channel, ofdm: Ofdm | None) -> Callable[[FrameFormat], Medium]:
        arguments = self._arguments
        usual = arguments.antennas or (OFDM_ANTENNAS if ofdm else PAPER_ANTENNAS)
        n_antennas = getattr(channel.model, "n_antennas", usual)
        options = {**channel.options, "array_shape": self._shape, "seed": arguments.seed}
        options |= {
            "ageing": not arguments.no_ageing,
            "sample_rate": ofdm.sample_rate if ofdm else arguments.sample_rate,
        }

        def make(frame: FrameFormat) -> Medium:
            if channel.doppler_hz and ofdm:
                options["doppler"] = net_rates.cycles_per_frame(channel.doppler_hz, ofdm, frame)
            return make_medium(channel.model, frame, self._gains, n_antennas, **options)

        return make
