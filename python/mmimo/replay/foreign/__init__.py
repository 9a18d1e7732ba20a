"""Captures of other OFDM systems, whose pilot symbols are known."""
