"""String stability: the gain against frequency, and the growth along a long platoon."""

from collections.abc import Mapping
from itertools import chain, starmap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.plots import WIDTH_IN, Plot, literal, tidy
from cacc.tasks.highway.checks.check import RoadCheck
from cacc.tasks.highway.checks.corners import corners
from cacc.tasks.highway.checks.drive import Drive, drive_groups
from cacc.tasks.highway.checks.stability import REPEATS, cruising, swings
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario, reach, speeds_from

LONG_FOLLOWERS = 50

_CALMER = "Raise the least time gap or task.reward.amplification, or make the radio more reliable."


class Swings(NamedTuple):
    gains: Mapping[float, float]  # by frequency
    swinging: Drive | None  # where the gain is highest
    growth: float
    platoon: Drive  # where it grows most


class StringStability(RoadCheck[Swings]):
    is_long = True

    def run(self, team_for: PoliciesFor) -> Swings:
        return Swings(*swings(self.task, team_for), *long_platoons(self.task, team_for))

    def criteria(self, result: Swings) -> list[Criterion]:
        limits, gain = self.settings.limits, max(result.gains.values())
        along = f"Growth along {LONG_FOLLOWERS} followers"
        return [
            Criterion("String gain", gain, limits.string_gain, _CALMER, lambda: result.swinging),
            Criterion(along, result.growth, limits.growth, _CALMER, lambda: result.platoon),
        ]

    def plots(self) -> list[Plot]:
        name, first = next(iter(self.results.items()))
        limit = self.settings.limits.string_gain
        return [gains_plot(self.results, limit), time_space_plot(name, first.platoon)]

    def team_summary(self, result: Swings | None) -> dict[str, Any]:
        gains, most = (result.gains, growth(result.platoon)) if result else ({}, None)
        return {"string_gain": gains, "growth_in_the_worst_drive": most}


CHECK = StringStability


def long_platoons(task: Highway, team_for: PoliciesFor) -> tuple[float, Drive]:
    """The growth at the worst corner, and the one drive with the most.

    The leader slows by 2 m/s² for 4 s, then regains its speed by 1 m/s² or as the cars can.
    A car whose radio fails as it brakes has a higher peak, and among so many cars some will. So,
    like its string gain, its growth is taken over several draws of the losses.
    """
    s = task.settings
    rise = min(1.0, float(reach(s, cruising(task), 0)))
    passing_s = 30 + 1.2 * LONG_FOLLOWERS * s.time_gaps_s[1]
    intervals = (0, 2), (-2, 4), (0, 2), (rise, 8 / rise), (0, passing_s)
    accels = [accel for accel, seconds in intervals for _ in range(s.periods(seconds))]
    script = Scenario(speeds_from(cruising(task), accels, s), sensor_faults=False)
    groups = {car: [car.of(script)] * (REPEATS // 2) for car in corners(s, hills=False)}
    drives = drive_groups(task, team_for, groups, LONG_FOLLOWERS).values()
    return max(starmap(growth, drives)), max(chain(*drives), key=growth).alone()


def growth(platoon: Drive, *again: Drive) -> float:
    """The most that any later follower's RMS or peak acceleration is, over the first's."""
    if any(one.crashed for one in (platoon, *again)):
        return float("inf")
    each = [
        [one.accel.square().mean(0).sqrt(), one.accel.abs().amax(0)] for one in (platoon, *again)
    ]
    sizes = np.mean(each, 0)
    return float((sizes[:, 1:].max(1) / sizes[:, 0].clip(1e-9)).max())


def gains_plot(teams: Mapping[str, Swings], limit: float) -> Plot:
    figure = Figure((WIDTH_IN, 3.6), layout="constrained")
    by_frequency, along = figure.subplots(1, 2)
    for name, (gains, _, _, platoon) in teams.items():
        label = literal(f" {name}")
        by_frequency.semilogx(list(gains), list(gains.values()), marker=".", label=label)
        along.plot(range(1, platoon.task.followers + 1), platoon.accel.square().mean(0).sqrt())
    by_frequency.axhline(limit, color="black", linestyle="--", linewidth=1, label="limit")
    by_frequency.set(xlabel="frequency (Hz)", ylabel="string gain", ylim=(0, None))
    along.set(xlabel="follower", ylabel="RMS acceleration (m/s²)", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    tidy(by_frequency)
    tidy(along)
    caption = "Left: a sinusoid, from car to car. Right: one braking, along a long platoon."
    return Plot("String stability", caption, figure)


def time_space_plot(name: str, platoon: Drive) -> Plot:
    figure = Figure((WIDTH_IN, 4), layout="constrained")
    axes = figure.subplots()
    stride = max(platoon.task.settings.periods(1.0), 1)
    positions, speeds = (one[::stride].numpy() for one in (platoon.positions, platoon.speeds))
    time_s = np.arange(len(positions)) * stride * platoon.task.settings.period_s
    points = np.stack(np.broadcast_arrays(time_s[:, None], positions / 1000), -1)
    segments = np.stack([points[:-1], points[1:]], -2).reshape(-1, 2, 2)
    lines = LineCollection(list(segments), array=speeds[1:].ravel(), cmap="turbo_r", linewidth=0.6)
    axes.add_collection(lines)
    axes.autoscale()
    axes.set(xlabel="time (s)", ylabel="position (km)")
    figure.colorbar(lines, label="speed (m/s)")
    return Plot(
        "Time-space diagram", f"The long platoon under {name}: a line for each car.", figure
    )
