"""What the paper takes as known, measured: gains and noise, and new pilots when they change."""

from mmimo.learning.gains import estimate_gains

__all__ = ["estimate_gains"]
