"""All the USRPs of one host."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gnuradio import blocks, gr, uhd
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.sample_formats import sample_port
from mmimo.blocks.base.wires import OneWire, antenna_ports
from mmimo.blocks.radio.antenna_joiner import antenna_joiner
from mmimo.blocks.radio.boards import boards, channels, is_b2xx
from mmimo.blocks.radio.device_time import REFERENCES, select_reference, set_unix_time
from mmimo.blocks.radio.rate_keeper import RateKeeper
from mmimo.blocks.radio.rates import check_rate, set_rate
from mmimo.blocks.radio.sounding import calibrate_radios
from mmimo.blocks.radio.stream_starter import StreamStarter
from mmimo.blocks.radio.tuning import ChannelSetting, read_settings, set_gain, tune
from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_ANTENNAS
from mmimo.frame import FrameFormat
from mmimo.link import Calibration

LONGEST_START_SECONDS = 2.0

log = logging.getLogger("mmimo")


class usrp_array(Hierarchy):
    """Opens any number of USRPs, and makes them one array with one time.

    In this order it selects the reference, sets the rate, sets Unix time, tunes by timed command,
    sets the gains, and reads it all back. The receive streams start together on a whole second.
    A user with one radio takes it too.

    Inputs: ``n_transmit`` streams of bursts, from a sender with ``burst=True``. Connect the
    message output ``async_msgs`` to that sender, to count late bursts.
    Outputs: ``n_antennas`` sample streams, for ``timing="clock"``.

    Args:
        device: UHD's arguments, such as "addr0=192.168.10.2,addr1=192.168.20.2". Radios that UHD
            opens only one by one, as the B210, go in a list or are parted by ";". Each then has an
            equal share of the antennas.
        n_transmit: how many antennas send, counted from the first.
        sample_rate, frequency: in Hz.
        reference, pulse_offset: as in ``prepare_radios``.
        rx_gain, tx_gain: in dB, as UHD counts them.
        antenna: the connector that receives. Transmitters use TX/RX, which a TDD link shares.
        subdev: UHD's subdevice specification for every motherboard; "" leaves its default.
        keep_rate: if a radio misses ``sample_rate`` by parts in a billion, as a B210 does 7.68e6,
            drop or repeat a sample every few minutes. ``synced_injector`` is better off without.
        sample_format: of all streams, in and out: "fc32", or "sc16" for the pairs of int16 that
            the radios themselves use. Give the receiver and the senders the same.
    """

    def __init__(
        self,
        device: str | Sequence[str],
        n_antennas: int,
        sample_rate: float,
        frequency: float,
        *,
        n_transmit: int = 0,
        reference: str = "external",
        rx_gain: float = 20.0,
        tx_gain: float = 10.0,
        antenna: str = "TX/RX",
        subdev: str = "",
        pulse_offset: float = 0.0,
        keep_rate: bool = True,
        sample_format: str = "fc32",
        one_wire: OneWire = False,
    ) -> None:
        devices = _device_list(device)
        n_antennas = checks.integer("n_antennas", n_antennas, 0, MAX_ANTENNAS)
        n_transmit = checks.integer("n_transmit", n_transmit, int(not n_antennas), MAX_ANTENNAS)
        share, rest = divmod(max(n_antennas, n_transmit), len(devices))
        if rest:
            raise InputError(
                f"{max(n_antennas, n_transmit)} antennas do not share out evenly "
                f"among {len(devices)} devices"
            )
        rate = checks.level("sample_rate", sample_rate)
        checks.level("frequency", frequency)
        checks.number("rx_gain", rx_gain)
        checks.number("tx_gain", tx_gain)
        checks.choice("reference", reference, REFERENCES)
        pulse_offset = checks.number("pulse_offset", pulse_offset, -1, 1)
        keep_rate = checks.flag("keep_rate", keep_rate)
        port = sample_port(sample_format)
        super().__init__(*(antenna_ports(n, one_wire, port) for n in (n_transmit, n_antennas)))
        self._format, self._port = sample_format, port

        self._sources: list[Any] = []
        self._sinks: list[Any] = []
        self._senders: list[tuple[str, int]] = []  # the device and channel of each that sends
        self._per_device: list[Any] = []  # one block of each, for what they have in common
        for index, arguments in enumerate(devices):
            counts = (min(max(n - index * share, 0), share) for n in (n_antennas, n_transmit))
            self._open(arguments, subdev, *counts)
        if reference == "internal" and len(boards(self._per_device)) > 1:
            raise InputError("reference is 'internal', but several radios need a common one")
        with _uhd_errors(f"reference {reference!r}"):
            select_reference(self._per_device, reference)
        with _uhd_errors(f"sample_rate {rate:g}"):
            for radio in self._radios:
                set_rate(radio, rate)
        for radio in self._radios:
            check_rate(radio, rate)
        self._choose_antennas(antenna)
        set_unix_time(self._per_device, reference, pulse_offset)
        self.set_frequency(frequency)
        self.set_rx_gain(rx_gain)
        self.set_tx_gain(tx_gain)
        for setting in self.settings:
            log.info("usrp_array: %s", setting)
        self._starter = StreamStarter(self._sources)
        self._connect_sources(rate if keep_rate else None)
        self._connect_sinks(n_transmit)
        self.message_port_register_hier_out("async_msgs")
        for radio in self._sinks or self._sources:
            self.msg_connect(radio, "async_msgs", self, "async_msgs")

    @property
    def settings(self) -> list[ChannelSetting]:
        """What the radios report of each channel now: the receivers, then the transmitters."""
        return read_settings(self._sources) + read_settings(self._sinks)

    def get_time_now(self) -> Any:
        """The radios' time as a ``uhd.time_spec``, as gr-uhd's blocks give it.

        Just after the flowgraph's start it waits for the receivers' whole second, up to 1.2 s. A
        beacon of N frames that goes by this clock then serves the first N that are received.
        """
        self._starter.ready.wait(LONGEST_START_SECONDS)
        return self._per_device[0].get_time_now(0)

    def clock(self) -> float:
        """The radios' time in seconds. Pass this method as a sender's ``clock``."""
        return self.get_time_now().get_real_secs()

    def calibrate(self, frame: FrameFormat, amplitude: float = 0.1) -> Calibration:
        """Sounds the antennas against each other, for ``downlink_precoder.set_calibration``.

        Call it before the flowgraph starts, with the gains in place; it takes 3 s. Every antenna
        must send. ``amplitude`` is the peak of what is sent, with full scale at 1.
        """
        checks.instance("frame", frame, FrameFormat)
        amplitude = checks.number("amplitude", amplitude, 1e-6, 1)
        n_antennas = sum(len(channels(source)) for source in self._sources)
        if n_antennas < 2 or len(self._senders) != n_antennas:
            raise InputError(
                f"{n_antennas} antennas receive and {len(self._senders)} send; a calibration "
                "needs 2 or more that do both"
            )
        if any(is_b2xx(source) and len(channels(source)) > 1 for source in self._sources):
            raise InputError(
                "a B210 cannot send on 1 antenna while it receives on 2, as this needs"
            )
        sinks = [
            uhd.usrp_sink(arguments, _streams([channel], "fc32"), "packet_len")
            for arguments, channel in self._senders
        ]
        return calibrate_radios(self._sources, sinks, frame, amplitude, self._port)

    def set_frequency(self, frequency: float) -> None:
        """Tunes every channel. A calibration does not outlast that."""
        frequency = checks.level("frequency", frequency)
        tune(self._radios, [[frequency] * len(channels(radio)) for radio in self._radios])

    def set_rx_gain(self, gain_db: float) -> None:
        _set_gains(self._sources, checks.number("rx_gain", gain_db))

    def set_tx_gain(self, gain_db: float) -> None:
        _set_gains(self._sinks, checks.number("tx_gain", gain_db))

    @property
    def _radios(self) -> list[Any]:
        return self._sources + self._sinks

    def _open(self, arguments: str, subdev: str, n_receive: int, n_transmit: int) -> None:
        opened = []
        with _uhd_errors(f"device {arguments!r}"):
            if n_receive:
                streams = _streams(range(n_receive), self._format)
                opened.append(uhd.usrp_source(arguments, streams, False))
                self._sources.append(opened[-1])
            # A B210 runs 1, 2 or 4 chains, never 3 (b200_impl.cpp in UHD). The fourth sends zeros.
            if {n_receive, n_transmit} == {1, 2} and is_b2xx(opened[0]):
                if n_receive == 1:
                    raise InputError("a B210 cannot send on 2 antennas while it receives on 1")
                n_transmit = 2
            if n_transmit:
                streams = _streams(range(n_transmit), self._format)
                opened.append(uhd.usrp_sink(arguments, streams, "packet_len"))
                self._sinks.append(opened[-1])
                self._senders += [(arguments, channel) for channel in range(n_transmit)]
        self._per_device.append(opened[0])
        if subdev:
            with _uhd_errors(f"subdev {subdev!r}"):
                for radio, board in boards(opened):
                    radio.set_subdev_spec(subdev, board)
        for radio in opened:
            _check_channels(radio, arguments)

    def _choose_antennas(self, antenna: str) -> None:
        for radio in self._radios:
            for channel in channels(radio):
                offered = radio.get_antennas(channel)
                if radio in self._sources and offered:
                    radio.set_antenna(checks.choice("antenna", antenna, offered), channel)
                elif "TX/RX" in offered:
                    radio.set_antenna("TX/RX", channel)

    def _connect_sources(self, rate: float | None) -> None:
        port, array, n_antennas = 0, self, len(self.output_wiring.ports)
        if self.output_wiring.has_lanes:
            array = antenna_joiner(n_antennas, sample_format=self._format)
            self.share_status(array)
            for lane in range(n_antennas):
                self.connect((array, lane), (self, lane))
        for source in self._sources:
            last, actual = source, source.get_samp_rate()
            if rate is not None and actual != rate:
                last = RateKeeper(len(channels(source)), actual, rate, self._port)
                self.share_status(last)
            for channel in channels(source):
                if last is not source:
                    self.connect((source, channel), (last, channel))
                self.connect((last, channel), (array, port))
                port += 1
        if self._sources:
            self.connect(self._starter, blocks.null_sink(gr.sizeof_gr_complex))

    def _connect_sinks(self, n_transmit: int) -> None:
        port, size = 0, self._port.item_bytes
        for sink in self._sinks:
            for channel in channels(sink):
                feed = (self, port)
                if port == n_transmit:  # a B210's fourth chain
                    feed = (blocks.null_source(size), 0)
                elif port and not channel and not self.input_wiring.has_lanes:
                    # A sink reads its own port 0's tags, and a sender writes ours.
                    sharer = blocks.tag_share(size, size)
                    self.connect(feed, (sharer, 0))
                    self.connect((self, 0), (sharer, 1))
                    feed = (sharer, 0)
                self.connect(feed, (sink, channel))
                port += 1


def _device_list(device: str | Sequence[str]) -> list[str]:
    devices = device.split(";") if isinstance(device, str) else device
    if not (isinstance(devices, Sequence) and devices and all(isinstance(d, str) for d in devices)):
        raise InputError(
            f"device is {shown(device)}; it must be UHD's arguments, or a list of them"
        )
    devices = [arguments.strip() for arguments in devices]
    if len(devices) > 1 and ("" in devices or len(set(devices)) < len(devices)):
        raise InputError(f"device is {shown(device)}; each entry must name a radio of its own")
    return devices


def _streams(numbers: Sequence[int], sample_format: str) -> Any:
    return uhd.stream_args(cpu_format=sample_format, channels=list(numbers))


def _check_channels(radio: Any, arguments: str) -> None:
    for channel in channels(radio):
        try:
            radio.get_antenna(channel)
        except (IndexError, RuntimeError) as error:
            raise InputError(
                f"device {arguments!r} has {channel} channels, and {len(channels(radio))} are "
                "asked of it; lower the number of antennas, or name more radios"
            ) from error


def _set_gains(radios: Sequence[Any], gain_db: float) -> None:
    for radio in radios:
        for channel in channels(radio):
            set_gain(radio, channel, gain_db)


@contextmanager
def _uhd_errors(what: str) -> Iterator[None]:
    """UHD's exceptions reach Python as RuntimeError, over several lines."""
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"UHD refused {what}: {' '.join(str(error).split())}") from error
