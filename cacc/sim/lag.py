"""A first-order lag over a whole series of samples."""

import numpy as np
from scipy.signal import lfilter


def lagged(values: np.ndarray, share: float) -> np.ndarray:
    """From rest at 0, each sample closes this share of the gap to its value."""
    return lfilter([share], [1, share - 1], values)
