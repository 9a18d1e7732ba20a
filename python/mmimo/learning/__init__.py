"""What the paper takes as known, measured: gains and noise, and new pilots when they change."""

from mmimo.learning.gains import estimate_gains, estimate_profiles

__all__ = ["estimate_gains", "estimate_profiles"]
