"""A sensor's errors, drawn beforehand or taken from logs, so that a step only looks them up."""

import math
from dataclasses import astuple, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

from cacc.config.schema import ReadSettings
from cacc.data.read import versions
from cacc.env.dynamics import Dynamics
from cacc.support.errors import UserError
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF, VALID_S, RadarSettings
from cacc.tasks.highway.scenarios.scenario import FAR_M

DRAWN_FRAMES = 2**16
OUTLIER_SHARES = (0.15, 1.0)  # of the gap
GHOST_FACTORS = (0.3, 0.8), (0.0, 0.8)  # on the gap, and on the leader's speed
FALSE_SPEEDS_MPS = (1.0, 8.0)  # of either sign
LEAST_REPLAYED_S = 5.0


class Frame(NamedTuple):
    """A reading is linear in the truth. `near` is the gap, but at most the sensor's range."""

    gap_offset: Tensor
    gap_factor: Tensor
    gap_per_near: Tensor
    speed_offset: Tensor
    speed_factor: Tensor
    speed_per_near: Tensor


class RadarErrors:
    """A loop of frames with faults, and one without. Each vehicle has its own place in one."""

    def __init__(self, faulty: np.ndarray, calm: np.ndarray, starts: np.ndarray) -> None:
        self._frames = torch.from_numpy(np.concatenate([faulty, calm], 1).T.copy()).float()
        ends = np.cumsum([faulty.shape[1], calm.shape[1]])
        following = np.arange(ends[1]) + 1
        following[ends - 1] = 0, ends[0]
        self._next, self._starts = torch.from_numpy(following), torch.from_numpy(starts)
        self._calm = torch.arange(*ends)

    def start(self, task: Dynamics, with_faults: Tensor) -> Tensor:
        """Places [env, follower]. No episode begins in a fault."""
        chance = task.chance(task.settings.followers)
        faulty, calm = (
            one[(chance.double() * len(one)).long()] for one in (self._starts, self._calm)
        )
        return faulty.where(with_faults.unsqueeze(-1), calm)

    def read(
        self, place: Tensor, gap: Tensor, lead_speed: Tensor, range_m: float
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The next place, and the readings of the gap and of the leader's speed."""
        e, near = Frame(*self._frames[place].unbind(-1)), gap.clamp(max=range_m)
        return (
            self._next[place],
            e.gap_offset.addcmul(e.gap_factor, gap).addcmul(e.gap_per_near, near),
            e.speed_offset.addcmul(e.speed_factor, lead_speed).addcmul(e.speed_per_near, near),
        )


def errors_for(radar: RadarSettings, period_s: float) -> RadarErrors | None:
    """None for plain white noise. The checks build many tasks, which share the result."""
    if not (radar.log or radar.rough or radar.noise_lasts_s):
        return None
    logs = (radar.log,) if isinstance(radar.log, str) else tuple(radar.log or ())
    with torch.inference_mode(False):  # training may use what a check has built
        return _errors(astuple(replace(radar, log=None)), period_s, logs, versions(logs))


@lru_cache(maxsize=8)
def _errors(fields: tuple, period_s: float, logs: tuple[str, ...], _: object) -> RadarErrors:
    radar, random = RadarSettings(*fields), np.random.default_rng(0)
    calm = _noise(radar, period_s, random)
    frames, faulty = (
        _replayed(logs, period_s) if logs else _with_faults(calm, radar, period_s, random)
    )
    soon = np.any([np.roll(faulty, -ahead) for ahead in range(_valid_frames(period_s))], 0)
    return RadarErrors(frames, calm, np.flatnonzero(~soon | soon.all()))


def _noise(radar: RadarSettings, period_s: float, random: np.random.Generator) -> np.ndarray:
    """In the order of `Frame`, as a first-order Gauss-Markov process."""
    kept = math.exp(-period_s / radar.noise_lasts_s) if radar.noise_lasts_s else 0.0
    white, before = random.normal(size=(2, DRAWN_FRAMES)), random.normal(size=(2, 1))
    lasting = lfilter([math.sqrt(1 - kept**2)], [1, -kept], white, zi=kept * before)[0]
    gap, speed = lasting.clip(-NOISE_CUTOFF, NOISE_CUTOFF)
    ones = np.ones(DRAWN_FRAMES)
    of_gap = radar.gap_noise_m * gap, ones, radar.gap_noise_share * gap
    return np.stack([*of_gap, radar.speed_noise_mps * speed, ones, radar.speed_noise_per_m * speed])


def _with_faults(
    calm: np.ndarray, radar: RadarSettings, period_s: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The frames, and which of them are faulty."""
    frames, faulty = calm.copy(), np.zeros(DRAWN_FRAMES, bool)
    if not (rates := radar.fault_rates):
        return frames, faulty
    e, total = Frame(*frames), sum(rates.values())
    longest, valid = math.floor(radar.fault_s / period_s + 1e-6), _valid_frames(period_s)
    spare = max(1 / (total * period_s) - valid - (longest + 1) / 2, 0)
    count = math.ceil(1.5 * total * period_s * DRAWN_FRAMES) + 10
    kinds = random.choice(list(rates), count, p=np.array(list(rates.values())) / total)
    lengths = random.integers(1, longest + 1, count)
    stops = np.cumsum(valid + random.exponential(spare, count).round() + lengths)
    for kind, length, stop in zip(kinds, lengths, stops[stops <= DRAWN_FRAMES], strict=False):
        interval = slice(int(stop) - length, int(stop))
        faulty[interval] = True
        if kind == "outlier":
            e.gap_factor[interval] += _mostly_small(OUTLIER_SHARES, random)
        elif kind == "loss":
            e.gap_offset[interval] = FAR_M
        elif kind == "ghost":  # which shows on a free road too
            frames[:, interval] = 0
            e.gap_per_near[interval] = random.uniform(*GHOST_FACTORS[0])
            e.speed_factor[interval] = random.uniform(*GHOST_FACTORS[1])
        else:
            e.speed_offset[interval] += random.choice([-1, 1]) * _mostly_small(
                FALSE_SPEEDS_MPS, random
            )
    return frames, faulty


def _mostly_small(sizes: tuple[float, float], random: np.random.Generator) -> float:
    """As the faults of real cameras are."""
    return math.exp(random.uniform(*np.log(sizes)))


def _replayed(names: tuple[str, ...], period_s: float) -> tuple[np.ndarray, np.ndarray]:
    """All the following in the logs, end to end, and the frames in which the leader is lost."""
    from cacc.data import sensor  # pandas is imported only once there is a file to read

    try:
        logs = sensor.read_sensor_logs(names, ReadSettings(), period_s)
    except UserError as error:
        raise UserError(
            f"task.radar.log: {error}\nThe data keys do not apply to it, so name its columns "
            "time_s, speed_mps, gap_m and lead_speed_mps."
        ) from None
    errors = [sensor.errors_of(log) for log in logs]
    share, speed = np.concatenate([np.stack(one[:2])[:, one.following] for one in errors], 1)
    if len(share) * period_s < LEAST_REPLAYED_S:
        raise UserError(
            f"task.radar.log has under {LEAST_REPLAYED_S:g} s with a leader "
            f"{sensor.FOLLOWING_M[0]:g} to {sensor.FOLLOWING_M[1]:g} m ahead, at over "
            f"{sensor.FOLLOWING_MPS:g} m/s. Name a log with more following."
        )
    lost, zeros = np.isinf(share), np.zeros(len(share))
    factor = np.where(lost, 1, 1 + share)
    return np.stack([FAR_M * lost, factor, zeros, speed, zeros + 1, zeros]), lost


def _valid_frames(period_s: float) -> int:
    return math.ceil(VALID_S / period_s - 1e-6)
