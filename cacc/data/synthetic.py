"""A leader for runs without recordings, with the statistics of NGSIM I-80's smoothed events."""

import numpy as np
from scipy.signal import lfilter

from cacc.data.trace import Trace

# a[k+1] = 1.815 a[k] − 0.8965 a[k−1] + noise, which spreads by 0.84 m/s².
_AUTOREGRESSION = (1.0, -1.815, 0.8965)
_NOISE = 0.105  # m/s²
_FITTED_PERIOD_S = 0.1
_SETTLING_SAMPLES = 200
_SLOWEST = 4.0  # m/s


def synthetic_traces(count: int, samples: int, period_s: float, seed: int = 0) -> list[Trace]:
    time_s = np.arange(samples) * period_s
    fitted_time_s = np.arange(int(time_s[-1] / _FITTED_PERIOD_S) + 2) * _FITTED_PERIOD_S
    shape = count, _SETTLING_SAMPLES + len(fitted_time_s)
    accel = lfilter([1.0], _AUTOREGRESSION, np.random.default_rng(seed).normal(0, _NOISE, shape))
    speeds = accel[:, _SETTLING_SAMPLES:].cumsum(axis=1) * _FITTED_PERIOD_S
    speeds += _SLOWEST - speeds.min(axis=1, keepdims=True)
    names = (f"synthetic {number}" for number in range(1, count + 1))
    return [
        Trace(name, np.interp(time_s, fitted_time_s, speed), clock=name)
        for name, speed in zip(names, speeds, strict=True)
    ]
