"""Thin GNU Radio shells, by their place on the signal's way. Each is named as its file."""
