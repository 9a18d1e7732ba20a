"""Calibrates USRPs over the air: each antenna sends in turn, while the others listen.

An antenna is deaf while a burst is under way on it, zeros included, and the channels of one sink
share their bursts. So each antenna gets a sink of its own for this. It repeats one OFDM symbol
without a prefix: the radios' delay then only turns each subcarrier, alike in both directions.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio import blocks, gr
from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES, Port, Work
from mmimo.blocks.base.supervision import run
from mmimo.blocks.radio.boards import channels
from mmimo.blocks.radio.stream_starter import StreamStarter
from mmimo.blocks.streams.port_clocks import PortClocks, time_tag
from mmimo.blocks.transmit.burst_writer import PACKET_LEN, TX_TIME
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.link import Calibration, calibrate
from mmimo.waveform.ofdm import demodulate, modulate

AVERAGED_SAMPLES = 4096
# Before and behind those: over the longest filter delay, 160 samples, and a switch's settling.
MARGIN_SAMPLES = 512
LEAD_SECONDS = 3  # the receivers start within 1.3 s, and the sinks open their streams meanwhile
TIMEOUT_SECONDS = 60.0
CLIPPING_LEVEL = 0.98  # of full scale
# Without OFDM, the two subcarriers beside DC stand for the flat channel. DC has an offset.
FLAT_FFT_SIZE = 64


class SoundingListener(Block):
    """Adds up the symbols that start at ``ticks``, (M senders, repeats). Its output stays empty.

    Attributes:
        soundings: (S, M listeners, M senders).
    """

    def __init__(self, symbol: FrameFormat, ticks: np.ndarray, port: Port) -> None:
        super().__init__([port] * len(ticks), [SAMPLES])
        self._symbol = symbol
        self._windows = deque((m, tick) for m, row in enumerate(ticks.tolist()) for tick in row)
        self.soundings = np.zeros((symbol.n_carriers, len(ticks), len(ticks)), complex)
        self.reserve_input(2 * symbol.symbol_samples + AVERAGED_SAMPLES)

    def begin(self) -> None:
        self._clocks = PortClocks(self, self.soundings.shape[1], "required")

    def needs(self, n_inputs: int) -> list[int]:
        return self._clocks.needs

    def process(self, work: Work) -> None:
        clocks, length = self._clocks, self._symbol.symbol_samples
        if clocks.open(work):
            while self._windows:
                sender, tick = self._windows[0]
                if tick < clocks.lo:
                    raise InputError("samples were lost in the calibration; lower the sample rate")
                if tick + length <= clocks.hi:
                    self._add(sender, tick)
                    self._windows.popleft()
                elif not clocks.release(tick, tick + length):
                    break
        clocks.close()
        if not self._windows:
            self.finish()

    def _add(self, sender: int, tick: int) -> None:
        samples = np.empty((1, self.soundings.shape[1], self._symbol.symbol_samples), np.complex64)
        self._clocks.read(np.array([tick]), samples)
        samples[0, sender] = 0
        peaks = abs(samples[0].view(np.float32)).max(axis=1)
        if peaks.max() > CLIPPING_LEVEL:
            raise InputError(
                f"antenna {peaks.argmax()} clips when antenna {sender} sends; "
                "calibrate with a lower amplitude"
            )
        fractions = self._clocks.fractions_from(tick)[0]
        heard = demodulate(self._symbol, samples, fractions=fractions)
        self.soundings[..., sender] += heard[0, ..., 0]


def calibrate_radios(
    sources: Sequence[Any], sinks: Sequence[Any], frame: FrameFormat, amplitude: float, heard: Port
) -> Calibration:
    """``sinks`` has a block of one channel for each channel of ``sources``. None may be running.

    The sources give ``heard``, and the sinks take floats.
    """
    fft_size = frame.fft_size or FLAT_FFT_SIZE
    symbol = FrameFormat(1, fft_size=fft_size, n_subcarriers=frame.n_subcarriers or 2)
    n_averaged, n_spare = (-(-n // fft_size) for n in (AVERAGED_SAMPLES, MARGIN_SAMPLES))
    once = modulate(symbol, np.ones((1, symbol.n_carriers, 1, 1), np.complex64))[0, 0]
    burst = np.tile(once * (amplitude / abs(once).max()), n_averaged + 2 * n_spare)

    rate = sources[0].get_samp_rate()
    second = math.floor(sources[0].get_time_now(0).get_real_secs()) + LEAD_SECONDS
    starts = round(second * rate) + (len(burst) + MARGIN_SAMPLES) * np.arange(len(sinks))
    ticks = starts[:, None] + fft_size * (n_spare + np.arange(n_averaged))
    top, listener = gr.top_block(), SoundingListener(symbol, ticks, heard)
    ports = [(source, channel) for source in sources for channel in channels(source)]
    for antenna, (port, sink, start) in enumerate(zip(ports, sinks, starts.tolist(), strict=True)):
        tags = _tag(PACKET_LEN, pmt.from_long(len(burst))), _tag(TX_TIME, time_tag(start, rate))
        top.connect(blocks.vector_source_c(burst.tolist(), False, 1, tags), sink)
        top.connect(port, (listener, antenna))
    for block in (listener, StreamStarter(sources)):
        top.connect(block, blocks.null_sink(gr.sizeof_gr_complex))
    try:
        run(top, timeout=TIMEOUT_SECONDS)
    finally:
        top.disconnect_all()
        for source, channel in ports:  # GNU Radio has stored this run's buffer as the largest
            source.set_max_output_buffer(channel, -1)
    found = calibrate(listener.soundings)
    return found if frame.fft_size else Calibration(found.coefficients.mean(axis=0))


def _tag(key: Any, value: Any) -> Any:
    tag = gr.tag_t()
    tag.offset, tag.key, tag.value = 0, key, value
    return tag
