"""The consecutive frames of a recording that are examined."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.recordings.recording import Recording
from mmimo.replay.framing import Frames, Framing
from mmimo.replay.schedule import StoredSchedule
from mmimo.waveform.excerpts import REACH, ExcerptLayout

MOST_BYTES = 64 << 20
LEAST_FRAMES = 12  # for the receiver's first two checks


@dataclass(frozen=True)
class Stretch:
    """``n_frames`` frames from index ``first`` on, sent with ``plan``, with no gap among them.

    Attributes:
        samples: (M, any), with ``margin`` samples before the first frame and after the last.
            Where the recording has none, they are zero.
    """

    plan: PilotPlan
    frame: FrameFormat
    first: int
    n_frames: int
    samples: np.ndarray
    margin: int

    def frames(self, delay: int = 0) -> np.ndarray:
        """(F, M, n_samples), as a receiver that is ``delay`` samples late would cut them."""
        begin, length = self.margin + delay, self.n_frames * self.frame.n_samples
        cut = self.samples[:, begin : begin + length]
        return cut.reshape(len(cut), self.n_frames, -1).swapaxes(0, 1)

    def within(self, delays: list[int]) -> "Stretch":
        """Without the frames at either end that those delays would move beyond the recording."""
        period = self.frame.n_samples
        before, after = (-(-max(0, *(sign * d for d in delays)) // period) for sign in (-1, 1))
        count = max(self.n_frames - before - after, 1)
        samples = self.samples[:, before * period :]
        return replace(self, first=self.first + before, n_frames=count, samples=samples)

    def turned(self, frequency: float) -> "Stretch":
        """With a frequency offset, in cycles a sample, taken out."""
        turns = np.exp(-2j * np.pi * frequency * np.arange(self.samples.shape[1]))
        return replace(self, samples=self.samples * turns.astype(np.complex64))

    def on_grid(self, fractions: tuple[float, ...] | None) -> "Stretch":
        """As the FFT window's stage would leave it. Without OFDM the fractions stay."""
        if fractions is None or self.frame.fft_size is None:
            return self
        length, samples = self.samples.shape[1], self.samples.copy()
        bins = scipy.fft.fftfreq(scipy.fft.next_fast_len(length))
        for row, fraction in zip(samples, fractions, strict=True):
            spectrum = scipy.fft.fft(row, len(bins)) * np.exp(-2j * np.pi * fraction * bins)
            row[:] = scipy.fft.ifft(spectrum)[:length]
        return replace(self, samples=samples)


def frames_that_fit(plan: PilotPlan, frame: FrameFormat, n_antennas: int, wanted: int) -> int:
    least = max(ExcerptLayout(plan, frame).n_measured, LEAST_FRAMES)
    return min(wanted, max(MOST_BYTES // (8 * n_antennas * frame.n_samples), least))


def longest_run(
    framing: Framing, plan: PilotPlan, skip: int, most: int
) -> tuple[Frames, PilotPlan] | None:
    """The first ``most`` whole frames without a gap, retune or new plan; or else the most.

    The length of ``skip`` frames is left out at the start.
    """
    period, schedule = framing.frame.n_samples, StoredSchedule(plan, framing)
    breaks = np.array([s.start for s in framing.recording.segments[1:]] + [np.inf])
    run: Frames | None = None
    best: tuple[Frames, PilotPlan] | None = None
    for found in framing.frames(most):
        for f in range(found.n_frames):
            position, before = found.position + f * period, schedule.plan
            schedule.advance(found.first + f, schedule.hear(position, 1))
            if position < skip * period or position + framing.frame.uplink_end > found.end:
                continue
            if (
                run is None
                or schedule.plan is not before
                or position != run.position + run.n_frames * period
                or breaks[breaks.searchsorted(run.position, "right")] < position + period
            ):
                run = found._replace(first=found.first + f, position=position, n_frames=0)
            run = run._replace(n_frames=run.n_frames + 1)
            if best is None or run.n_frames > best[0].n_frames:
                best = run, schedule.plan
            if run.n_frames == most:
                return best
    return best


def read_stretch(recording: Recording, frame: FrameFormat, run: Frames, plan: PilotPlan) -> Stretch:
    """NaNs and infinities are still in it."""
    margin, length = max(REACH, 2 * frame.cp_len, frame.n_samples), run.n_frames * frame.n_samples
    samples = np.zeros((recording.n_antennas, length + 2 * margin), np.complex64)
    begin = max(run.position - margin, 0)
    end = min(run.position + length + margin, run.end)
    samples[:, begin - run.position + margin :][:, : end - begin] = recording.read(
        begin, end - begin
    )
    return Stretch(plan, frame, run.first, run.n_frames, samples, margin)
