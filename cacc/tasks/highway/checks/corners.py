"""The cars at the ends of a vehicle's ranges, and manoeuvres fitted to what it can do."""

import math
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cacc.tasks.highway.least_gap import least_time_gaps
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre
from cacc.tasks.highway.scenarios.scenario import Scenario, reach, top_speed
from cacc.tasks.highway.settings import HighwaySettings

SETTLED_S = 5.0  # at the end of a manoeuvre, over which the gap error is averaged
REGAINED_MPS = 2.5  # about what a longer time gap or a sensor's fault costs in speed


class Corner(NamedTuple):
    """A field left at None is the task's own."""

    lag_s: float | None = None
    delay_s: float | None = None
    gain: float | None = None
    grade: float | None = None
    time_gap_s: float | None = None

    def of(self, script: Scenario) -> Scenario:
        """What the script has fixed itself stays."""
        own: dict[str, Any] = self._asdict()
        return replace(script, **{k: one for k, one in own.items() if getattr(script, k) is None})

    def without(self, row: Manoeuvre) -> "Corner":
        """Less what the row fixes itself."""
        fixed = [key for key in ("grade", "time_gap_s") if getattr(row, key) is not None]
        return self._replace(**dict.fromkeys(fixed))

    def __str__(self) -> str:
        forms = "lag {:g} s", "delay {:g} s", "gain {:g}", "grade {:+.0%}", "time gap {:g} s"
        return ", ".join(
            form.format(one) for form, one in zip(forms, self, strict=True) if one is not None
        )


def corners(s: HighwaySettings, *, hills: bool = True) -> list[Corner]:
    vehicle, steepest = s.vehicle, s.road.max_grade * hills
    longest_s = s.periods_over(vehicle.longest_delay_s) * s.period_s
    timings = zip(s.driven_lags_s, (vehicle.delay_s, longest_s), strict=True)
    ranges = (vehicle.min_gain, vehicle.max_gain), (0.0 - steepest, steepest), s.time_gaps_s
    return list(
        dict.fromkeys(Corner(*timing, *rest) for timing, *rest in product(timings, *ranges))
    )


def slowest_corner(s: HighwaySettings, grade: float | None = None) -> Corner:
    """The car that stops last, at the least time gap."""
    vehicle = s.vehicle
    longest_s = s.periods_over(vehicle.longest_delay_s) * s.period_s
    return Corner(vehicle.lags_s[1], longest_s, vehicle.min_gain, grade, s.time_gaps_s[0])


def guarded_gap_m(s: HighwaySettings, speed: float) -> float:
    """Any closer at that speed, the guard must brake."""
    least = least_time_gaps(s)
    return s.standstill_m + speed * float(np.interp(speed, list(least), list(least.values())))


def fitted(row: Manoeuvre, s: HighwaySettings, grade: float | None) -> Manoeuvre:
    """The row within the vehicle's top speed and time gaps, with the time that its power needs."""
    grade, (least_s, most_s) = grade or 0.0, s.time_gaps_s
    speeds = [
        row.speed_mps,
        row.lead_speed_mps,
        row.ends_at_mps,
        *(e.speed_mps for e in row.events),
    ]
    fastest = max(one or 0 for one in speeds) + row.swing_mps
    share = min(top_speed(s, grade) / max(fastest, 1e-9), 1)

    def slowed(speed: float | None) -> Any:
        return None if speed is None else min(speed * share, s.vehicle.max_speed)

    def selectable(time_gap_s: float | None) -> float | None:
        return None if time_gap_s is None else min(max(time_gap_s, least_s), most_s)

    keys = "speed_mps", "lead_speed_mps", "set_speed_mps", "ends_at_mps"
    events = [
        replace(
            e,
            speed_mps=slowed(e.speed_mps),
            set_speed_mps=slowed(e.set_speed_mps),
            time_gap_s=selectable(e.time_gap_s),
        )
        for e in row.events
    ]
    row = replace(
        row,
        events=events,
        time_gap_s=selectable(row.time_gap_s),
        **{k: slowed(getattr(row, k)) for k in keys},
    )
    if row.ends_within_m is not None and s.radar.gap_noise_share:
        # No controller knows the gap better than the mean of its sensor's readings does.
        noise_m = s.radar.gap_noise_share * (s.standstill_m + most_s * row.speed_mps)
        noise_m *= math.sqrt(2 * max(s.radar.noise_lasts_s, s.period_s) / SETTLED_S)
        row = replace(row, ends_within_m=row.ends_within_m + NOISE_CUTOFF * noise_m)
    if row.comfortable and row.gap_m is not None:
        # Safety comes before comfort.
        row = replace(row, gap_m=max(row.gap_m, guarded_gap_m(s, row.speed_mps)))
    if row.ends_within_m is not None and (row.events or row.faults) and s.vehicle.power_w_per_kg:
        spare_accel = max(float(reach(s, row.speed_mps, grade)), 0.02)
        row = replace(row, duration_s=row.duration_s + round(REGAINED_MPS / spare_accel))
    if (row.ends_at_mps or 0) <= row.speed_mps:
        return row
    on_the_way = np.linspace(row.speed_mps, row.ends_at_mps or 0, 50)
    needed_s = np.mean(np.ptp(on_the_way) / np.maximum(reach(s, on_the_way, grade), 0.02))
    last_event_s = max((event.at_s for event in row.events), default=0)
    return replace(
        row, duration_s=max(row.duration_s, min(last_event_s + 1.5 * needed_s + 15, 300))
    )
