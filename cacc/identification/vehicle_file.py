"""From an estimate to a vehicle file, in which each line says where its value is from."""

import json
import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from cacc import config
from cacc.config.assignments import Assignment
from cacc.identification.estimate import Estimate
from cacc.sim.constants import GRAVITY
from cacc.tasks.highway import at_rest, least_gap
from cacc.tasks.highway.settings import HighwaySettings

LOAD_SHARE = 0.05  # by which a gain is taken to differ on another day

_WRITTEN = {
    "": "name memory period_s standstill_m time_gap_s min_time_gap_s max_time_gap_s",
    "vehicle.": "delay_s max_delay_s lag_s min_lag_s max_lag_s min_gain max_gain accel_noise "
    "max_accel comfort_brake max_brake max_speed power_w_per_kg",
    "road.": "max_grade",
    "radar.": "range_m latency_s gap_noise_m speed_noise_mps",
    "guard.": "lead_brake margin_m",
}


class Line(NamedTuple):
    key: str  # below `task`
    value: Any
    origin: str  # it begins with measured, assumed, derived or given


def vehicle_lines(
    found: Estimate | None,
    base: Sequence[Assignment],
    typed: Sequence[Assignment],
    radio: Sequence[Line] = (),
    sensor: Sequence[Line] = (),
) -> list[Line]:
    """What the user typed stands. The base gives all that a log cannot show."""
    given = [one.key.removeprefix("task.") for one in typed]
    changes = {one.key: one for one in (*radio, *sensor)}

    def settings() -> HighwaySettings:
        ours = [Assignment(f"task.{one.key}", one.value) for one in changes.values()]
        return config.resolve([*base, *ours, *typed]).task

    if found:
        changes |= {one.key: one for one in _measured(found, settings())}
    changes |= {one.key: one for one in _top_speed(settings())}
    changes |= {one.key: one for one in _gap_at_rest(settings(), given)}
    changes |= {one.key: one for one in _time_gaps(settings(), given)}
    final, keys = (
        settings(),
        [part + key for part, keys in _WRITTEN.items() for key in keys.split()],
    )
    keys += [one.key for one in (*radio, *sensor)]
    keys += [
        one.key.removeprefix("task.") for one in (*base, *typed) if one.key.startswith("task.")
    ]
    sections = [key.rpartition(".")[0] for key in keys]
    keys.sort(key=lambda key: sections.index(key.rpartition(".")[0]))
    origins = {key: one.origin for key, one in changes.items()} | dict.fromkeys(given, "given")
    return [
        Line(key, attrgetter(key)(final), origins.get(key, "assumed"))
        for key in dict.fromkeys(keys)
    ]


def as_yaml(lines: Sequence[Line], duration_s: float | None, following_s: float = 0.0) -> str:
    sources = [f"{duration_s:.0f} s of driving"] if duration_s else []
    sources += [f"{following_s:.0f} s of its sensor's readings"] if following_s else []
    source = " and ".join(sources) or "its radio's log alone"
    text = [f"# A vehicle, identified from {source}. Check each assumed value.", "task:"]
    for section in dict.fromkeys(one.key.rpartition(".")[0] for one in lines):
        text += [f"  {section}:"] * bool(section)
        for key, value, origin in lines:
            if key.rpartition(".")[0] == section:
                indent = "    " if section else "  "
                text.append(
                    f"{indent}{key.rpartition('.')[2]}: {shown(value)}".ljust(28) + f"  # {origin}"
                )
    return "\n".join(text) + "\n"


def shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) and value.isalpha() else json.dumps(value)


def _measured(found: Estimate, s: HighwaySettings) -> list[Line]:
    (delay_s, lag_s, gain), low, high = found.response, found.low, found.high
    # Where the log leaves the delay open, the lag is shorter by as much, and its range covers that.
    sure_s = min(
        high.delay_s,
        max(one.response.delay_s + one.deviations.delay_s for one in found.fits.values()) + 0.02,
    )
    usual, longest = s.periods(delay_s), s.periods_over(sure_s - 0.005)
    least_pull, most_pull = found.pulls
    grade = _up(max(-least_pull, most_pull) / GRAVITY)
    seen = f"the grade acceleration was {least_pull:+.2f} to {most_pull:+.2f} m/s²"
    sides = "driving and braking" if len(found.fits) == 3 else "the fit's uncertainty"
    lines = [
        Line(
            "vehicle.delay_s",
            round(usual * s.period_s, 6),
            f"measured: {delay_s:.2f} s, in whole periods",
        ),
        Line(
            "vehicle.max_delay_s",
            min(round(max(usual, longest) * s.period_s, 6), 2),
            f"measured: covers {sides}",
        ),
        Line("vehicle.lag_s", round(lag_s, 3), "measured"),
        Line("vehicle.min_lag_s", max(_down(low.lag_s), 0.0), "measured"),
        # In steps of a period, a lag acts like one that is half a period shorter.
        Line(
            "vehicle.max_lag_s",
            min(_up(high.lag_s + s.period_s / 2), 3),
            "measured, plus half a period",
        ),
        Line(
            "vehicle.min_gain",
            max(_down(min(low.gain, gain * (1 - LOAD_SHARE))), 0.3),
            f"measured: the gain was {gain:.2f}",
        ),
        Line("vehicle.max_gain", min(_up(max(high.gain, gain * (1 + LOAD_SHARE))), 3), "measured"),
        Line(
            "vehicle.max_brake",
            s.vehicle.max_brake,
            f"assumed: the log's hardest was {max(found.hardest_brake, 0):.1f}, so test this",
        ),
        Line("road.max_grade", min(grade, 0.3), f"measured: {seen}")
        if grade > s.road.max_grade
        else Line(
            "road.max_grade", s.road.max_grade, f"assumed: {seen}, as on a grade of {grade:g}"
        ),
    ]
    if found.noise is not None:
        lines.append(Line("vehicle.accel_noise", min(_up(found.noise), 2), "measured"))
    return lines


def _top_speed(s: HighwaySettings) -> list[Line]:
    speed = least_gap.free_road_speed(s)
    line = Line(
        "vehicle.max_speed",
        max(math.floor(speed), 5),
        "derived: it can stop within the radar's range",
    )
    return [line] * (speed < s.vehicle.max_speed - 0.5)


def _time_gaps(s: HighwaySettings, given: Sequence[str]) -> list[Line]:
    least_s, most_s = s.time_gaps_s
    # Behind a usual vehicle, the slowest in the range acts late on its messages, and would swing.
    car = s.vehicle
    later_s = car.lags_s[1] + car.longest_delay_s - car.lag_s - car.delay_s
    needs = {
        "the guard": least_gap.advised_time_gap_s(s),
        "string stability over these ranges": math.ceil(10 * (1 + 2 * later_s) - 1e-6) / 10,
    }
    reason = max(needs, key=needs.__getitem__)
    needed_s = min(needs[reason], 5)
    if needed_s <= least_s or any(key.endswith("time_gap_s") for key in given):
        return []
    origin = f"derived: what {reason} needs"
    return [
        Line("time_gap_s", max(s.time_gap_s, needed_s), origin),
        Line("min_time_gap_s", needed_s, origin),
        Line("max_time_gap_s", min(round(needed_s + most_s - least_s, 1), 5), "assumed"),
    ]


def _gap_at_rest(s: HighwaySettings, given: Sequence[str]) -> list[Line]:
    needed_m = at_rest.advised_gap_m(s)
    if needed_m == s.standstill_m or any(key.endswith("standstill_m") for key in given):
        return []
    return [Line("standstill_m", needed_m, "derived: what the guard needs")]


def _up(value: float) -> float:
    return math.ceil(100 * value) / 100


def _down(value: float) -> float:
    return math.floor(100 * value) / 100
