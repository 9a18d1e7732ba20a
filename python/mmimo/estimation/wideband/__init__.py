"""Estimators for wideband plans. They work on delay taps, which ``core/band.py`` explains."""
