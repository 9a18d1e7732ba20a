"""Frames, clocks, tags and messages, as blocks read and write them."""
