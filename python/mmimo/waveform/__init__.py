"""Between symbols and samples: OFDM, the preamble and the beacon, and time."""
