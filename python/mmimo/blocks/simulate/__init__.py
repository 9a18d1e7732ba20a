"""The air, known data, and probes."""
