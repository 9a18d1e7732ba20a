"""The largest sizes accepted. Anything beyond them is refused before memory is spent on it."""

MAX_ANTENNAS = 4096
MAX_USERS = 4096
MAX_PILOTS = 1024
MAX_FFT_SIZE = 8192
MAX_FRAME_SAMPLES = 1 << 22
MAX_HOPS = 1024
MAX_WORKERS = 1024
MAX_FRAME_INDEX = (1 << 63) - 1

# One frame of all antennas, and one GNU Radio buffer.
MAX_FRAME_BYTES = 1 << 29
MAX_BUFFER_BYTES = (1 << 31) - 1

# Gains, powers and noise. Their roots and products must fit single-precision samples.
MIN_LEVEL = 1e-30
MAX_LEVEL = 1e30
