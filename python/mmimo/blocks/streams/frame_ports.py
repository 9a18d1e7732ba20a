"""The item types of the frame streams."""

import numpy as np

from mmimo.blocks.base.buffers import Port
from mmimo.frame import FrameFormat
from mmimo.waveform.noise import quiet_span

NOISE = Port((), np.float32)


def pilots_port(frame: FrameFormat, n_antennas: int) -> Port:
    return Port(frame.shape(n_antennas, frame.n_pilots))


def data_port(frame: FrameFormat, n_antennas: int) -> Port:
    return Port(frame.shape(n_antennas, frame.n_uplink))


def channel_port(frame: FrameFormat, n_antennas: int, n_users: int) -> Port:
    return Port(frame.shape(n_antennas, n_users))


def variance_port(frame: FrameFormat, n_users: int) -> Port:
    return Port(frame.shape(n_users), np.float32)


def quiet_port(frame: FrameFormat, n_antennas: int) -> Port:
    begin, end = quiet_span(frame) or (0, 0)
    return Port((n_antennas, end - begin))


def gathered_ports(frame: FrameFormat, n_antennas: int) -> list[Port]:
    """Y; the data, if the frame has any; the noise and its samples, if it can be measured."""
    ports = [pilots_port(frame, n_antennas)]
    ports += [data_port(frame, n_antennas)] if frame.n_uplink else []
    return ports + ([NOISE, quiet_port(frame, n_antennas)] if quiet_span(frame) else [])
