"""A radio that does everything wrong that a real one may, at random and on record."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES, Work, samples_per_buffer
from mmimo.blocks.base.messages import to_message
from mmimo.blocks.streams.plan_follower import plan_message
from mmimo.blocks.streams.port_clocks import RX_FREQ, RX_RATE, RX_TIME, time_tag
from mmimo.channels.impairments import Impairer
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.frame import FrameFormat
from mmimo.link.patterns import Pattern
from mmimo.plan import PilotPlan
from mmimo.studies.soak.troubles import PERIOD, schedule

PLAN = pmt.intern("plan")
RATE, FULL_SCALE = 1e6, 16.0
FIRST_FRAME = 1 << 46  # about today's Unix time
PIECE_FRAMES = 200
FAULTS = ("overflow", "repeated_tag", "retune", "nan", "clip", "plan_change", "bad_message")
FAULT_CHANCE = 0.15  # of each kind, in each piece
# What was done to a frame, as bits.
CUT, NAN, CLIPPED = 1, 2, 4


class FaultyRadio(Block):
    """Users send ``pattern`` over a slowly turning channel, which each retune draws anew.

    On top of the random faults come the lasting ones of ``troubles.schedule``.

    Attributes:
        damage: for each frame, what was done to it.
        faults: how many of each kind there were.
    """

    def __init__(
        self,
        plans: Sequence[PilotPlan],
        frame: FrameFormat,
        n_antennas: int,
        pattern: Pattern,
        n_frames: int,
        seed: int,
    ) -> None:
        super().__init__([], [SAMPLES] * n_antennas)
        self.reserve_output(samples_per_buffer(n_antennas))
        self.gateway.message_port_register_out(PLAN)
        self._plans, self._frame, self._n_antennas = plans, frame, n_antennas
        self._pattern, self._rng = pattern, generator(seed, Stream.SOAK_FAULTS)
        self.damage = np.full(n_frames, 0, np.uint8)
        self._seed, self._troubles = seed, schedule(n_frames)

    def begin(self) -> None:
        self.damage[:] = 0
        self.faults: Counter[str] = Counter()
        self._plan, self._made, self._frequency = 0, 0, 3.5e9
        self._pending = [np.empty(0, np.complex64)] * self._n_antennas
        self._draw_channel()

    def process(self, work: Work) -> None:
        if not any(map(len, self._pending)):
            self._make_piece()
        for port, samples in enumerate(self._pending):
            count = min(len(samples), work.space)
            work.output(port)[:count], self._pending[port] = samples[:count], samples[count:]
            self.gateway.produce(port, count)
        if self._made == len(self.damage) and not any(map(len, self._pending)):
            self.finish()

    def _draw_channel(self) -> None:
        """With orthogonal users, so that an undamaged frame cannot have a wrong bit."""
        drawn = complex_normal(self._rng, (self._n_antennas, self._pattern.n_users), 1.0)
        self._h = np.linalg.qr(drawn)[0] * np.sqrt(self._n_antennas * self._plans[0].gains)

    def _make_piece(self) -> None:
        count, rng = min(PIECE_FRAMES, len(self.damage) - self._made), self._rng
        faults = [fault for fault in FAULTS if rng.random() < FAULT_CHANCE]
        if not self._made or self._made + count == len(self.damage):
            faults = []  # a loss shows only between two frames that arrive
        impairer = self._impairer()
        if impairer:  # these would make the receiver learn the trouble anew, or miss it
            faults = [fault for fault in faults if fault not in ("retune", "overflow")]
        self.faults.update(faults)
        first = FIRST_FRAME + self._made
        if "plan_change" in faults:
            self._plan = (self._plan + 1) % len(self._plans)
            self.gateway.message_port_pub(PLAN, plan_message(self._plans[self._plan], first))
        if "bad_message" in faults:
            self.gateway.message_port_pub(PLAN, self._bad_message(first))
        if "retune" in faults:
            self._frequency = 7.1e9 - self._frequency
            self._draw_channel()
        if not self._made or {"retune", "repeated_tag"} & {*faults}:
            for port in range(self._n_antennas):
                self._tag(port, 0, first * self._frame.n_samples)

        frames, damage = self._received(first, count, impairer), self.damage[self._made :][:count]
        for fault, value, mark in (("nan", np.nan, NAN), ("clip", FULL_SCALE, CLIPPED)):
            if fault in faults:
                where = tuple(rng.integers((*frames.shape[:2], self._frame.uplink_end)))
                frames[where] = value
                damage[where[0]] |= mark
        self._pending = list(frames.swapaxes(0, 1).reshape(self._n_antennas, -1))
        if "overflow" in faults:
            self._overflow(first, damage)
        self._made += count

    def _impairer(self) -> Impairer | None:
        """For the next piece. Troubles begin and end between pieces."""
        for span, trouble in self._troubles[self._made // PERIOD :][:1]:
            if self._made == span.start:
                setting = self._plans[0], self._frame, self._n_antennas
                self._present = Impairer(
                    trouble.impairments, *setting, seed=self._seed + span.start
                )
            if self._made in span:
                return self._present
        return None

    def _received(self, first: int, count: int, impairer: Impairer | None) -> np.ndarray:
        plan, pattern = self._plans[self._plan], self._pattern
        pilots = plan.pilots.conj().T * plan.rotations_from(first, count).conj()[..., None]
        data = pattern.symbols[(first + np.arange(count)) % pattern.period]
        sent = np.concatenate([pilots, data * np.sqrt(plan.data_powers)[:, None]], axis=2)
        sent = np.pad(sent, ((0, 0), (0, 0), (0, self._frame.n_samples - sent.shape[2])))
        speeds = np.linspace(-0.02, 0.02, plan.n_users)
        sent *= np.exp(1j * np.outer(self._made + np.arange(count), speeds))[..., None]
        factors = impairer.factors(first, count) if impairer else None
        clean = ((self._h if factors is None else self._h * factors) @ sent).astype(np.complex64)
        noisy = clean + complex_normal(self._rng, clean.shape, plan.noise_var)
        return impairer.spoil(first, noisy) if impairer else noisy

    def _overflow(self, first: int, damage: np.ndarray) -> None:
        """On all ports alike, or on some, each with a gap of its own."""
        length, rng = self._frame.n_samples, self._rng
        alike, gap = rng.random() < 0.5, None
        for port in rng.permutation(self._n_antennas)[: None if alike else 3].tolist():
            if gap is None or not alike:
                begin = int(rng.integers(1, len(damage) * length // 2))
                begin -= max(begin % length - self._frame.uplink_end + 1, 0)  # a guard may be lost
                gap = begin, begin + int(2 ** rng.uniform(0, np.log2(len(damage) * length // 2)))
            self._pending[port] = np.delete(self._pending[port], slice(*gap))
            self._tag(port, gap[0], first * length + gap[1])
            damage[gap[0] // length : (gap[1] - 1) // length + 1] |= CUT

    def _tag(self, port: int, later: int, tick: int) -> None:
        offset = self.gateway.nitems_written(port) + later
        self.gateway.add_item_tag(port, offset, RX_TIME, time_tag(tick, RATE))
        self.gateway.add_item_tag(port, offset, RX_RATE, pmt.from_double(RATE))
        self.gateway.add_item_tag(port, offset, RX_FREQ, pmt.from_double(self._frequency))

    def _bad_message(self, first: int) -> object:
        other = self._plans[self._plan - 1]
        choices = [
            lambda: pmt.from_long(7),
            lambda: to_message(start_frame=first, plan_id="bad", plan=self._rng.bytes(50)),
            lambda: to_message(start_frame=first, plan_id="bad", plan='{"version": 1}'),
            lambda: to_message(start_frame=-1, plan_id="bad"),
            lambda: pmt.dict_add(
                plan_message(other, first), pmt.intern("version"), pmt.from_long(2)
            ),
        ]
        return choices[self._rng.integers(len(choices))]()
