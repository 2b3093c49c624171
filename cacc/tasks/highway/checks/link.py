"""Four linked vehicles at their shortest gap: calm driving, V2V outages, stops and changes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.plots import WIDTH_IN, Plot, tidy
from cacc.evaluation.tables import Table
from cacc.sim.constants import GRAVITY
from cacc.tasks.highway.checks.check import TIGHTER, TRAIN_LONGER, RoadCheck
from cacc.tasks.highway.checks.convoy import (
    SECOND,
    SWING_RAD_S,
    THIRD,
    VEHICLES,
    Convoy,
    Trial,
    over,
    steady,
)
from cacc.tasks.highway.checks.corners import SETTLED_S
from cacc.tasks.highway.checks.drive import Drive, intervals, played
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.least_gap import free_road_speed
from cacc.tasks.highway.plant.radio import logs_of
from cacc.tasks.highway.scenarios.scenario import FAR_M, reach, top_speed
from cacc.tasks.highway.settings import HighwaySettings

MOST_GAP_ERROR_M, MOST_UNLINKED, LEAST_GAP_M = 1.0, 0.01, 0.5
MOST_HARD_BRAKINGS = 1  # commands beyond `comfort_brake`, for each follower
ORDERS = [(False,) * 4, (True,) * 4, (False, True) * 2, (True, False) * 2]  # which are slow
SPARE_MPS = 2.0  # below the top speed, so that a follower can close up
SWING_MPS = 1.0  # or what half of the spare power gives
EVENT_S = 6.0  # by when the controllers have settled
AROUND_S = 2.0  # either side of a stop's start, a V2V outage begins at every step
LATER_EVERY_S = 0.5  # and this often in the rest of the stop
LATE_S = 0.1, 0.25, 1.0  # the most that disordered messages are held up
NOTICED_S = 1.0  # by when a link that is no longer true must have ended
ARRIVING_S = 30.0  # for a join, beyond the time at its highest closing speed
ON_LOG_S, LOG_REPEATS = 20.0, 8  # before the stop; each repeat begins elsewhere in the log
DRAWS = 8  # of noise and losses, since chance moves one drive's growth by a few percent

# These are keys in metrics.json.
CALM, OUTAGE, STOP = "calm driving", "the radio fails for good", "a stop and a silence"
DISORDER, OVERCLAIM = "a stop with disordered messages", "a stop after a false claim"
SINGLY = "calm driving, with messages lost singly"
JOIN, LEAVE, CUT_IN = "the last joins", "the second leaves", "a car cuts in"

_WIDER = "Raise task.link.min_time_gap_s, or narrow the vehicle's ranges, and train again."
_LINKED_FILE = "Train it with these task.link.* and task.vehicle.* settings."


class Situation(NamedTuple):
    platoons: int
    least_gap_m: float
    hardest_brake: float  # of the followers, as felt
    linked: float  # the share of their steps
    guarded: float


class Linked(NamedTuple):
    speed_mps: float
    situations: Mapping[str, Situation]
    criteria: list[Criterion]
    shown: Mapping[str, Drive]  # a join, an outage and a stop


class Link(RoadCheck[Linked]):
    def applies(self) -> bool:
        return self.task.settings.linked

    def run(self, team_for: PoliciesFor) -> Linked:
        s = self.task.settings
        # Outages are scripted here, and a log is judged by itself.
        modelled = replace(s.radio, log=None, outage_every_s=None)
        found: dict[str, list[Drive]] = {}
        cruising = cruises(s)
        for trials in (cruising, stops(s)):
            found |= drive_trials(self.task, modelled, team_for, trials)
        # A chance run of losses jolts one vehicle, which says nothing of growth along the platoon.
        singly = replace(modelled, burst_s=s.period_s, loss=min(s.radio.loss, 0.5))
        found |= drive_trials(self.task, singly, team_for, {SINGLY: cruising[CALM] * DRAWS})
        for log in logs_of(s.radio.log) if s.radio.log else ():
            trials = {f"a stop on {log.path.name}": _stopping(s, ON_LOG_S) * LOG_REPEATS}
            found |= drive_trials(self.task, replace(s.radio, log=str(log.path)), team_for, trials)
        shown = {
            "A join": found[JOIN][-1],
            "A V2V outage": max(found[OUTAGE], key=_hardest_brake),
            "A stop, with a V2V outage": min(found[STOP], key=lambda one: one.least_gap_m),
        }
        return Linked(
            platoon_speed(s),
            {name: _measured(drives) for name, drives in found.items()},
            self._judged(found),
            {name: one.alone() for name, one in shown.items()},
        )

    def criteria(self, result: Linked) -> list[Criterion]:
        return result.criteria

    def tables(self) -> list[Table]:
        header = ["", "Situation", "Platoons", "Least gap (m)", "Followers' braking (m/s²)"]
        rows = [
            [team, name, *one]
            for team, result in self.results.items()
            for name, one in result.situations.items()
        ]
        formats = ["", "", "d", ".2f", ".2f", ".1%", ".1%"]
        return [Table(self._title(), [*header, "Linked", "Guard"], rows, formats)]

    def plots(self) -> list[Plot]:
        team, result = next(iter(self.results.items()))
        caption = (
            f"{team}: a join, the V2V outage with the hardest braking, and the stop with the least "
            "gap. A dotted line marks a vehicle that is not linked."
        )
        return [Plot(self._title(), caption, figure_of(result.shown))]

    def team_summary(self, result: Linked | None) -> dict[str, Any]:
        situations = result.situations if result else {}
        return {"link": {name: one._asdict() for name, one in situations.items()}}

    def _title(self) -> str:
        speed = next(iter(self.results.values())).speed_mps
        gap_s = self.task.settings.link.min_time_gap_s
        return f"Four linked vehicles at {gap_s:g} s and {speed:.0f} m/s"

    def _judged(self, found: Mapping[str, list[Drive]]) -> list[Criterion]:
        s, limits = self.task.settings, self.settings.limits
        settled, noticed = s.periods(EVENT_S), s.periods(EVENT_S + NOTICED_S)

        def worst(
            name: str, of: list[Drive], figure: Callable[[Drive], Any], limit: float, remedy: str
        ) -> Criterion:
            one = max(of, key=figure).alone()
            return Criterion(f"Linked: {name}", float(figure(one)), limit, remedy, lambda: one)

        def count(name: str, failed: list[Drive], remedy: str) -> Criterion:
            one = min(failed, key=lambda one: one.least_gap_m).alone() if failed else None
            return Criterion(f"Linked: {name}", len(failed), 0, remedy, lambda: one)

        def calm(curves: Tensor) -> Tensor:
            return curves[min(settled, len(curves) - 1) :].float()

        def gap_error(one: Drive) -> Tensor:
            return calm(_gap_error(one)).abs().mean()

        def unlinked(one: Drive) -> Tensor:
            return calm(~_linked(one))[:, SECOND:].mean()

        def guarded(one: Drive) -> Tensor:
            return calm(one.guarded)[:, SECOND:].mean()

        def hard_brakings(one: Drive) -> int:
            hard = calm(one.command)[:, SECOND:] < -s.vehicle.comfort_brake - 1e-3
            return sum(len(intervals(column.numpy(), 1)) for column in hard.T)

        def closed_up(one: Drive) -> bool:
            error_m = _gap_error(one)[-s.periods(SETTLED_S) :].mean(0).abs().max()
            return bool(error_m <= MOST_GAP_ERROR_M)

        close = [one for group in found.values() for one in group if one.least_gap_m < LEAST_GAP_M]
        apart = [one for one in found[JOIN] + found[LEAVE] if not closed_up(one)]
        misled = [one for one in found[OVERCLAIM] if _linked(one)[noticed:, SECOND].any()]
        misled += [one for one in found[CUT_IN] if _linked(one)[noticed:, THIRD].any()]
        calm_steps = sum(calm(one.command)[:, SECOND:].numel() for one in found[CALM])
        harshest = min(found[CALM], key=lambda one: float(calm(one.command).min())).alone()
        growth = _growth(torch.stack([calm(one.accel) for one in found[SINGLY]]))
        growing = found[SINGLY][int(growth.argmax())].alone()
        lossy = f"{_LINKED_FILE} If it was, the radio loses too many messages in a row."
        return [
            worst("mean gap error (m)", found[CALM], gap_error, MOST_GAP_ERROR_M, TIGHTER),
            worst("share of steps with no link", found[CALM], unlinked, MOST_UNLINKED, lossy),
            worst("share of steps under the guard", found[CALM], guarded, limits.guarded, _WIDER),
            Criterion(
                "Linked: hard brakings in ten calm minutes",
                sum(map(hard_brakings, found[CALM])) * s.periods(600) / calm_steps,
                MOST_HARD_BRAKINGS,
                _WIDER,
                lambda: harshest,
            ),
            Criterion(
                "Linked: growth of acceleration",
                float(growth.max()),
                limits.growth,
                f"{TRAIN_LONGER}, or change task.reward.spacing or task.link.min_time_gap_s.",
                lambda: growing,
            ),
            worst(
                "braking in a silence (m/s²)", found[OUTAGE], _hardest_brake, limits.brake, _WIDER
            ),
            count(f"platoons closer than {LEAST_GAP_M:g} m", close, _LINKED_FILE),
            count("platoons that do not close up", apart, TIGHTER),
            count("false links that go on", misled, _LINKED_FILE),
        ]


CHECK = Link


def platoon_speed(s: HighwaySettings) -> float:
    highest = min(top_speed(s, 0), free_road_speed(s))
    return max(highest - SPARE_MPS, highest / 2)


def cruises(s: HighwaySettings) -> dict[str, list[Trial]]:
    speed, at, descent = platoon_speed(s), s.periods(EVENT_S), -s.road.max_grade
    spare_accel = float(reach(s, speed, 0))
    swing_mps = min(SWING_MPS, spare_accel / 2 / SWING_RAD_S)
    climb = min(s.road.max_grade, (spare_accel - swing_mps * SWING_RAD_S) / GRAVITY)
    least_s = s.selectable_time_gaps_s[0]
    to_close_m = max(s.time_gaps_s[0] - least_s, least_s) * speed + s.standstill_m
    seconds = EVENT_S + ARRIVING_S + to_close_m / SPARE_MPS
    calm = [replace(one, swing_mps=swing_mps) for one in _corners(s, seconds, descent, 0, climb)]
    level = _corners(s, seconds, descent, 0)
    quarters = [at + s.periods(quarter * np.pi / 2 / SWING_RAD_S) for quarter in range(4)]
    return {
        CALM: calm,
        OUTAGE: [replace(one, silent=slice(step, None)) for one in calm for step in quarters],
        JOIN: [replace(one, join=at) for one in level],
        LEAVE: [replace(one, leave=at) for one in level],
        CUT_IN: [replace(one, cut_in=at) for one in level],
    }


def stops(s: HighwaySettings) -> dict[str, list[Trial]]:
    at, around, usual = s.periods(EVENT_S), s.periods(AROUND_S), _stopping(s, EVENT_S)
    later = range(at + around, len(usual[0].lead_speed), s.periods_over(LATER_EVERY_S))
    moments = [*range(at - around, at + around), *later]
    return {
        STOP: [replace(one, silent=slice(step, None)) for one in usual for step in moments],
        DISORDER: [
            replace(one, most_late=s.periods_over(late_s)) for one in usual for late_s in LATE_S
        ],
        OVERCLAIM: [
            replace(one, overclaim=at, stop=at + s.periods(after_s))
            for one in usual
            for after_s in (0, NOTICED_S / 2, AROUND_S)
        ],
    }


def drive_trials(
    task: Highway, radio: Any, team_for: PoliciesFor, groups: Mapping[str, Sequence[Trial]]
) -> dict[str, list[Drive]]:
    """In one batch, with that radio."""
    trials = [one for group in groups.values() for one in group]
    settings = replace(task.settings_for(trials, VEHICLES), radio=radio)
    drives = iter(played(over(Convoy, type(task))(settings, len(trials), scripts=trials), team_for))
    return {name: [next(drives) for _ in group] for name, group in groups.items()}


def figure_of(shown: Mapping[str, Drive]) -> Figure:
    figure = Figure((WIDTH_IN, 5.5), layout="constrained")
    grid = figure.subplots(3, len(shown), sharex="col")
    for column, (title, one) in zip(grid.T, shown.items(), strict=True):
        time_s = np.arange(1, len(one.accel) + 1) * one.task.settings.period_s
        gap = one["gap"].where(torch.arange(VEHICLES) > 0, torch.nan)
        solid = _linked(one) | (torch.arange(VEHICLES) == 0)
        for axes, curves in zip(column, (gap, one["speed"], one.accel), strict=True):
            for place in range(VEHICLES):
                colour, curve = "k" if place == 0 else f"C{place - 1}", curves[:, place]
                axes.plot(time_s, curve, ":", color=colour, linewidth=1.2)
                linked = curve.where(solid[:, place], torch.nan)
                axes.plot(time_s, linked, color=colour, linewidth=1.2, label=f"vehicle {place + 1}")
            tidy(axes)
        column[0].set(title=title, ylim=(0, None))
        column[-1].set_xlabel("time (s)")
    for axes, label in zip(grid[:, 0], ("gap (m)", "speed (m/s)", "accel (m/s²)"), strict=True):
        axes.set_ylabel(label)
    grid[0, 0].plot([], ":", color="grey", label="not linked")
    legend = grid[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=VEHICLES + 1, frameon=False)
    return figure


def _corners(s: HighwaySettings, seconds: float, *grades: float) -> list[Trial]:
    gains = s.vehicle.min_gain, s.vehicle.max_gain
    usual = Trial(
        steady(s, platoon_speed(s), seconds),
        gap_m=FAR_M,
        leader_has_radio=False,
        time_gap_s=s.link.min_time_gap_s,
        sensor_faults=False,
    )
    return [
        replace(usual, slow=slow, gain=gain, grade=grade)
        for grade, gain, slow in dict.fromkeys(product(grades, gains, ORDERS))
    ]


def _stopping(s: HighwaySettings, at_s: float) -> list[Trial]:
    braking_s = platoon_speed(s) / (s.vehicle.max_brake - s.road.max_pull)
    seconds = at_s + braking_s + (VEHICLES - 1) * s.selectable_time_gaps_s[0] + SETTLED_S
    return [
        replace(one, stop=s.periods(at_s)) for one in _corners(s, seconds, -s.road.max_grade, 0)
    ]


def _linked(one: Drive) -> Tensor:
    return one["flags"][..., 2] > 0


def _gap_error(one: Drive) -> Tensor:
    """From the linked gap, whether or not the link is up."""
    s = one.task.settings
    assert s.link.min_time_gap_s is not None
    return (one["gap"] - s.standstill_m - s.link.min_time_gap_s * one["speed"])[:, SECOND:]


def _growth(accel: Tensor) -> Tensor:
    """Each corner's largest ratio of RMS accelerations, from [drive, step, vehicle]."""
    sizes = accel.unflatten(0, (DRAWS, -1)).square().mean((0, 2)).sqrt().clamp(min=1e-6)
    return (sizes[:, 1:] / sizes[:, :-1]).amax(-1)


def _hardest_brake(one: Drive) -> float:
    return float(-one.accel[:, SECOND:].min())


def _measured(drives: Sequence[Drive]) -> Situation:
    flags = torch.cat([one["flags"][:, SECOND:] for one in drives]).mean((0, 1))
    least_gap_m = min(one.least_gap_m for one in drives)
    hardest = max(map(_hardest_brake, drives))
    return Situation(len(drives), least_gap_m, hardest, float(flags[2]), float(flags[0]))
