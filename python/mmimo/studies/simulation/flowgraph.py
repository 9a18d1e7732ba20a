"""Users, channel and station in one flowgraph, with probes."""

from typing import Any

import numpy as np
from tqdm import tqdm

from gnuradio import gr
from mmimo.blocks.base.supervision import run
from mmimo.blocks.receive.channel_estimator import channel_estimator
from mmimo.blocks.receive.downlink_receiver import downlink_receiver
from mmimo.blocks.receive.frame_gatherer import frame_gatherer
from mmimo.blocks.receive.packet_receiver import packet_receiver
from mmimo.blocks.receive.uplink_receiver import uplink_receiver
from mmimo.blocks.simulate.array_channel import array_channel
from mmimo.blocks.simulate.downlink_channel import downlink_channel
from mmimo.blocks.simulate.error_probe import error_probe
from mmimo.blocks.simulate.simulated_users import simulated_users
from mmimo.blocks.simulate.symbol_probe import symbol_probe
from mmimo.blocks.simulate.symbol_source import symbol_source
from mmimo.blocks.transmit.downlink_precoder import downlink_precoder
from mmimo.blocks.transmit.packet_sender import packet_sender
from mmimo.frame import FrameFormat
from mmimo.packets.encoder import PacketEncoder
from mmimo.plan import PilotPlan
from mmimo.studies.traffic import Load, packet_results


class Simulation(gr.top_block):
    """Each direction for which the frame has data is simulated.

    The station sends with the power of all users' data together.

    Args:
        channel: options of ``array_channel``.
        load: packets for the uplink, in place of known symbols. They start after ``skip``.
        skip: the first frames, which the averages leave out.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        n_frames: int,
        *,
        estimator: str = "lmmse",
        detector: str = "mmse",
        precoder: str = "rzf",
        constellation: str = "qpsk",
        array_shape: tuple[int, int] | None = None,
        track_phase: bool = False,
        channel: dict[str, Any] | None = None,
        load: Load | None = None,
        skip: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__("simulation")
        self._plan, self._frame, self._counted = plan, frame, range(skip, n_frames)
        setting, n_users = (plan, frame, n_antennas), plan.n_users
        options: dict[str, Any] = {"constellation": constellation, "array_shape": array_shape}
        self._probes: dict[str, symbol_probe] = {}

        def probe(direction: str) -> symbol_probe:
            made = symbol_probe(frame, n_users, direction, constellation, seed=seed, skip=skip)
            return self._probes.setdefault(direction, made)

        station: Any
        if load is not None:
            station = packet_receiver(*setting, estimator, detector, array_shape=array_shape)
            estimate, error_var, self._links = (station, 1), (station, 2), station.links
        elif frame.n_uplink:
            station = uplink_receiver(
                *setting, estimator, detector, track_phase=track_phase, **options
            )
            estimate, error_var = (station, n_users + 1), (station, n_users + 2)
            self._connect_all(station, probe("uplink"), n_users)
        else:
            estimating = channel_estimator(*setting, estimator, **options)
            station = frame_gatherer(frame, n_antennas)
            estimate, error_var = (estimating, 0), (estimating, 1)
            self.connect(station, estimating)
        air = array_channel(
            *setting, seed=seed, downlink_h=bool(frame.n_downlink), **(channel or {})
        )
        self._encoders: list[PacketEncoder] = []
        if load is None:
            users = simulated_users(plan, frame, constellation, n_frames=n_frames, seed=seed)
            self._connect_all(users, air, n_users)
        else:
            for user in range(n_users):
                self.connect(self._packet_sender(load, user, seed), (air, user))
        self._connect_all(air, station, n_antennas)
        self._errors = error_probe(*setting, skip=skip)
        for port, stream in enumerate([estimate, (air, n_antennas), error_var]):
            self.connect(stream, (self._errors, port))

        if frame.n_downlink:
            power = float(plan.data_powers.sum()) or 1.0
            sender = downlink_precoder(*setting, precoder, total_power=power)
            data = symbol_source(frame, n_users, "downlink", constellation, seed=seed)
            back, counter = downlink_channel(*setting, seed=seed), probe("downlink")
            self._connect_all(data, sender, n_users)
            self.connect(estimate, (sender, n_users))
            self.connect(error_var, (sender, n_users + 1))
            self._connect_all(sender, back, n_antennas)
            self.connect((air, n_antennas + 1), (back, n_antennas))
            for user in range(n_users):
                self.connect((back, user), downlink_receiver(frame, user), (counter, user))

    def _packet_sender(self, load: Load, user: int, seed: int) -> packet_sender:
        counted, setting = self._counted, (self._plan, self._frame, user, load.schemes[user])
        sender = packet_sender(*setting, n_frames=counted.stop, settling_frames=counted.start)
        self._encoders.append(sender.packet_feeds[0].encoder)
        if self._plan.active[user]:
            sender.send(load.packets(self._encoders[-1], counted, seed))
        return sender

    def _connect_all(self, source: Any, sink: Any, n_ports: int) -> None:
        for port in range(n_ports):
            self.connect((source, port), (sink, port))

    def measure(self, label: str = "simulating") -> dict[str, Any]:
        """Runs to the end, with a progress bar if standard error is a terminal."""
        with tqdm(
            total=self._counted.stop, desc=label, unit=" frames", leave=False, disable=None
        ) as bar:

            def show_progress() -> None:
                bar.update(self._errors.seen - bar.n)

            run(self, poll=show_progress)
        errors, plan = self._errors, self._plan
        predicted = errors.predicted_nmse[plan.active]
        result: dict[str, Any] = {
            "frames": errors.seen,
            "frames_counted": errors.frames,
            "wsmse": errors.wsmse,
            "standard_error": errors.standard_error,
            "wsmse_theory": float(predicted.mean()) if predicted.size else 0.0,
            "bound": plan.bound,
            "nmse": np.where(plan.active, errors.nmse, np.nan),
            "nmse_theory": np.where(plan.active, errors.predicted_nmse, np.nan),
        }
        for direction, probe in self._probes.items():
            result[direction] = {
                "frames_counted": probe.frames,
                "bit_error_rate": probe.bit_error_rate,
                "spectral_efficiency": probe.spectral_efficiency,
                "share": probe.share,
                "bit_error_rates": probe.bit_error_rates,
            }
        if self._encoders:
            result["packets"] = packet_results(
                self._frame, self._encoders, self._links, self._counted
            )
        return result
