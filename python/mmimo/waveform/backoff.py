"""How far users must scale their samples down to stay within a converter's range."""

import numpy as np

from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.ofdm import modulate

# Peaks between the samples count too: a fractional delay or the radio's own filter finds them.
OVERSHOOT = 2.0
OFDM_OVERSHOOT = 1.4
# The corner of any square QAM lies under sqrt(3) times its RMS value.
SYMBOL_CREST = 3**0.5
# 12 dB. A part of a Gaussian sample exceeds it with probability 1.5e-8.
OFDM_CREST = 4.0


def uplink_peak(plan: PilotPlan, frame: FrameFormat) -> float:
    """The largest magnitude that any user sends, at the most that power control may give it."""
    limits = plan.powers if plan.power_limits is None else plan.power_limits
    amplitudes = np.sqrt(limits / plan.n_pilots)
    pilot = float((amplitudes * 10 ** (plan.papr_db / 20)).max())
    if frame.fft_size is None:
        pilot, crest = OVERSHOOT * pilot, OVERSHOOT * SYMBOL_CREST
    else:
        ones = np.ones((1, frame.n_carriers, 1, 1), np.complex64)
        pilot *= OFDM_OVERSHOOT * float(abs(modulate(frame, ones)).max())
        crest = OFDM_CREST * (frame.n_carriers / frame.fft_size) ** 0.5
    others = max(crest if frame.n_uplink else 0.0, OVERSHOOT if frame.preamble else 0.0)
    return max(pilot, others * float(amplitudes.max()))


def backoff(peak: float, full_scale: float | None) -> float:
    """The factor on the samples. It never amplifies."""
    return 1.0 if full_scale is None else min(full_scale / peak, 1.0)
