"""From radio logs to the settings of the radio's model."""

import math
from collections.abc import Sequence

import numpy as np

from cacc.data.messages import PAUSE_S, MessageLog
from cacc.identification.vehicle_file import Line

EVIDENCE = 6.0  # in log-likelihood, which outages must add to be told from long bursts


def radio_lines(logs: Sequence[MessageLog], period_s: float) -> list[Line]:
    """A period with no new message counts as a loss, so a slow radio is a lossy one."""
    ages = np.concatenate([one for log in logs for one in log.arrivals(period_s)])
    if not ages.any():
        return [Line("radio.loss", 1.0, "measured: no message arrived")]
    silences = np.concatenate([log.silences(period_s) for log in logs])
    outage = np.maximum(_outage_chances(silences), silences * period_s > PAUSE_S)
    in_outages, in_bursts = float(outage @ silences), float((1 - outage) @ silences)
    latency_s = np.median(np.concatenate([log.latencies_s for log in logs]))
    lines = [
        Line(
            "radio.latency_s",
            round(math.ceil(np.median(ages[ages > 0])) * period_s, 6),
            f"measured: {1000 * latency_s:.1f} ms, in whole periods",
        ),
        Line(
            "radio.loss",
            round(in_bursts / (len(ages) - in_outages), 3),
            f"measured: {np.mean(ages == 0):.1%} of the periods brought no message",
        ),
    ]
    if in_bursts:
        burst_s = period_s * in_bursts / float((1 - outage).sum())
        lines.append(Line("radio.burst_s", round(burst_s, 3), "measured"))
    if not in_outages:
        return [*lines, Line("radio.outage_every_s", None, "measured: the log shows no outages")]
    every_s, outage_s = period_s * np.array([len(ages) - in_outages, in_outages]) / outage.sum()
    return [
        *lines,
        Line("radio.outage_every_s", round(float(every_s), 1), "measured"),
        Line("radio.outage_s", round(float(outage_s), 2), "measured"),
    ]


def _outage_chances(silences: np.ndarray) -> np.ndarray:
    """For each silence, by expectation-maximisation over two geometric distributions."""
    none = np.zeros(len(silences))
    if len(silences) < 5 or silences.max() <= 3 * silences.mean():
        return none

    def log_density(weights: np.ndarray) -> np.ndarray:
        ending = min(weights.sum() / (weights @ silences), 1 - 1e-9)
        return np.log(weights.mean() * ending) + (silences - 1) * np.log1p(-ending)

    outage = (silences > 3 * silences.mean()).astype(float)
    for _ in range(200):
        short, long = log_density(1 - outage), log_density(outage)
        both = np.logaddexp(short, long)
        outage = np.exp(long - both)
    return outage if both.sum() - log_density(none + 1).sum() > EVIDENCE else none
