"""The setting of Bogale and Le's simulations."""

import numpy as np

# Their equation (17), column by column.
PAPER_GAINS = np.array(
    [
        [0.0450, 0.7040, 0.0775, 0.5925, 0.6737, 0.3940, 0.0218, 0.6327],
        [0.7400, 0.2965, 0.7410, 0.6363, 0.2419, 0.4115, 0.9238, 0.7537],
        [0.8191, 0.0823, 0.1251, 0.5327, 0.7205, 0.1497, 0.6326, 0.7697],
        [0.2608, 0.8754, 0.4437, 0.2087, 0.4000, 0.8782, 0.0669, 0.0697],
    ]
).ravel()
PAPER_GAINS.flags.writeable = False

PAPER_ANTENNAS = 128
PAPER_PILOTS = 16
PAPER_SNR_DB = 10.0
