"""The soak's flowgraph, its long run and its restarts."""

import threading
import time
from typing import Any

import numpy as np
from tqdm import tqdm

from gnuradio import gr
from mmimo.blocks.base.supervision import run
from mmimo.blocks.receive.uplink_receiver import uplink_receiver
from mmimo.core.randomness import Stream, generator
from mmimo.design import design_pilots
from mmimo.frame import FrameFormat
from mmimo.link.patterns import Pattern
from mmimo.plan import PilotPlan
from mmimo.studies.bench.measuring import resident_megabytes
from mmimo.studies.soak.faulty_radio import FULL_SCALE, FaultyRadio
from mmimo.studies.soak.ledger import Ledger
from mmimo.studies.soak.troubles import audit

N_ANTENNAS, GAINS, NOISE_VAR = 8, (1.0, 0.7, 0.5, 0.3), 1e-4
FRAME = FrameFormat(4, 21, guard=4)
N_PLANS = 5
HANG_SECONDS = 30.0


def _plans(seed: int) -> list[PilotPlan]:
    """Orthogonal hopping pilots, each plan in another basis."""
    made, rng = [], generator(seed, Stream.SOAK_PLANS)
    for number in range(N_PLANS):
        plan = design_pilots(GAINS, FRAME.n_pilots, NOISE_VAR, hopping=True, seed=number)
        basis = np.linalg.qr(rng.standard_normal((FRAME.n_pilots,) * 2))[0]
        made.append(
            PilotPlan(basis @ plan.pilots, plan.gains, plan.powers, NOISE_VAR, hops=plan.hops)
        )
    return made


class Soak(gr.top_block):
    def __init__(self, n_frames: int, estimator: str, seed: int) -> None:
        super().__init__("soak")
        plans, pattern = _plans(seed), Pattern(FRAME, len(GAINS), "uplink", "qpsk", seed)
        self._n_frames, self._rng = n_frames, generator(seed, Stream.SOAK_RESTARTS)
        self.radio = FaultyRadio(plans, FRAME, N_ANTENNAS, pattern, n_frames, seed)
        self.station = uplink_receiver(
            plans[0],
            FRAME,
            N_ANTENNAS,
            estimator,
            "irc",
            constellation="qpsk",
            track_phase=True,
            timing="clock",
            full_scale=FULL_SCALE,
        )
        self.ledger = Ledger(pattern, n_frames)
        for antenna in range(N_ANTENNAS):
            self.connect((self.radio, antenna), (self.station, antenna))
        for user in range(len(GAINS)):
            self.connect((self.station, user), (self.ledger, user))
        self.msg_connect(self.radio, "plan", self.station, "plan")
        self.msg_connect(self.station, "status", self.ledger, "reports")

    def endure(self) -> dict[str, Any]:
        """Memory is the most that is held in the second quarter of the frames, and in the last."""
        memory, moved = np.zeros(5), time.monotonic()
        with tqdm(
            total=self._n_frames, desc="soaking", unit=" frames", leave=False, disable=None
        ) as bar:

            def watch() -> None:
                nonlocal moved
                quarter = 4 * self.ledger.reached // self._n_frames
                memory[quarter] = max(memory[quarter], resident_megabytes())
                if self.ledger.reached > bar.n:
                    bar.update(self.ledger.reached - bar.n)
                    moved = time.monotonic()
                elif time.monotonic() - moved > HANG_SECONDS:
                    raise TimeoutError(f"no frame has come for {HANG_SECONDS:g} s")

            start = time.monotonic()
            run(self, poll=watch)
        return {
            "frames": self._n_frames,
            "seconds": time.monotonic() - start,
            "faults": dict(self.radio.faults),
            "troubles": audit(self._n_frames, self.ledger.warnings),
            "fates": self.ledger.balance(self.radio.damage),
            "messages_refused": self.station.count("plan_refused"),
            "megabytes_early": memory[1] or np.nan,
            "megabytes_late": memory[3] or np.nan,
        }

    def start_and_stop(self, times: int) -> dict[str, Any]:
        """Stops at random moments, some before the first frame, and every tenth time after it."""
        frames = wrong = 0
        slowest = 0.0
        for number in tqdm(range(times), desc="restarting", leave=False, disable=None):
            self.ledger.delivered.clear()
            self.start()
            if number % 10 == 0 and not self.ledger.delivered.wait(HANG_SECONDS):
                self.stop()
                raise TimeoutError(f"no frame has come within {HANG_SECONDS:g} s of a restart")
            time.sleep(self._rng.uniform(0, 0.5) ** 2)
            start = time.monotonic()
            self.stop()
            waiting = threading.Thread(
                target=gr.top_block_wait_unlocked, args=[self._impl], daemon=True
            )
            waiting.start()
            waiting.join(HANG_SECONDS)
            if waiting.is_alive():
                raise TimeoutError(f"the flowgraph did not stop within {HANG_SECONDS:g} s")
            slowest = max(slowest, time.monotonic() - start)
            frames += self.ledger.reached
            wrong += self.ledger.n_wrong + self.station.count("failure")
        return {
            "restarts": times,
            "frames": frames,
            "wrong": wrong,
            "slowest_stop_seconds": slowest,
        }
