"""Gather one contender's evidence, and turn it into checks that pass or fail."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import torch

from cacc.config.schema import Limits, RoadSettings
from cacc.data.platoons import RecordedPlatoon
from cacc.env.task import TeamFor
from cacc.tasks.highway.checks import stability
from cacc.tasks.highway.checks.drive import Drive, drive
from cacc.tasks.highway.checks.followers import Beside, beside_recorded
from cacc.tasks.highway.checks.plant import OnPlant
from cacc.tasks.highway.checks.radio import OnLog, on_each_log
from cacc.tasks.highway.checks.ring import Lap, drive_the_ring
from cacc.tasks.highway.checks.suite import Outcome, run_suite
from cacc.tasks.highway.checks.sumo import Verdict, drive_in_sumo
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.reward import TERMS
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre
from cacc.tasks.highway.scenarios.scenario import Scenario, within_reach

WHOLE_TRACE_FOLLOWERS = 8
PLANT_FOLLOWERS = 2  # each is an instance of the user's model, which may be slow


class Check(NamedTuple):
    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


@dataclass
class Evidence:
    """A part that was skipped stays empty."""

    test: Sequence[Drive]
    whole: Sequence[Drive] = ()
    manoeuvres: Mapping[str, Outcome] = field(default_factory=dict)
    gains: Mapping[float, float] = field(default_factory=dict)
    platoon: Drive | None = None
    cells: Sequence[stability.Cell] = ()
    sumo: Verdict | None = None
    swinging: Drive | None = None  # where the string gain is highest
    growth: float | None = None
    stops: Sequence[stability.Stop] = ()
    radio: Sequence[OnLog] = ()
    ring: Lap | None = None
    followers: Beside = field(default_factory=dict)

    def costs(self) -> dict[str, float]:
        """Each term's mean cost for a step of one follower, on the test episodes."""
        means = torch.cat([one["terms"] for one in self.test]).mean((0, 1)).tolist()
        return {"total": sum(means), **dict(zip(TERMS, means, strict=True))}

    def checks(self, settings: RoadSettings) -> list[Check]:
        limits, ride = settings.limits, measure(self.test, settings)
        checks = [
            Check("Crashes on the test episodes", ride["crashes"], 0),
            Check(
                "Share of steps past the comfort limits",
                ride["uncomfortable"],
                limits.uncomfortable,
            ),
            Check("RMS spacing error (m)", ride["rms_gap_error_m"], limits.rms_gap_error_m),
            Check("Share of steps with the guard acting", ride["guarded"], limits.guarded),
        ]
        if self.whole:
            whole = measure(self.whole, settings)
            checks += [
                Check("Crashes behind whole recordings", whole["crashes"], 0),
                Check(
                    "RMS spacing error behind them (m)",
                    whole["rms_gap_error_m"],
                    limits.rms_gap_error_m,
                ),
                Check(
                    "Share of those steps with the guard acting", whole["guarded"], limits.guarded
                ),
            ]
        if self.manoeuvres:
            checks.append(
                Check("Failed manoeuvres", sum(one.failed for one in self.manoeuvres.values()), 0)
            )
        if self.gains:
            checks.append(Check("String gain", max(self.gains.values()), limits.string_gain))
        if self.platoon:
            growth = self.growth or stability.growth(self.platoon)
            checks.append(
                Check(f"Growth along {stability.LONG_FOLLOWERS} followers", growth, limits.growth)
            )
        if self.sumo:
            checks.append(Check("Collisions in SUMO", self.sumo.collisions, 0))
            checks.append(Check("SUMO runs with no cut-in", int(not self.sumo.cut_ins), 0))
        if self.radio:
            checks.append(
                Check("Crashes with radio logs", sum(one.crashes for one in self.radio), 0)
            )
        if self.ring:
            checks.append(Check("Collisions on the ring", self.ring.collisions, 0))
        if self.followers:
            crashes = sum(one.crashes for kind in self.followers.values() for one in kind.values())
            checks.append(Check("Crashes in recorded followers' places", crashes, 0))
        return checks


def gather(
    task: Highway,
    team_for: TeamFor,
    test: Sequence[Drive],
    whole: Sequence[Scenario],
    rows: Mapping[str, Manoeuvre],
    parts: Iterable[str],
    limits: Limits | None = None,
    plant: OnPlant | None = None,
    platoons: Sequence[RecordedPlatoon] = (),
) -> Evidence:
    evidence, s = Evidence(test), task.settings
    for part in parts:
        if part == "recordings":
            leaders = within_reach(list(whole), s, always=True)
            scripts = [
                replace(one, time_gap_s=gap_s)
                for gap_s in dict.fromkeys(s.time_gaps_s)
                for one in leaders
            ]
            if plant:
                scripts = [plant.levelled(one) for one in scripts]
            followers = PLANT_FOLLOWERS if plant else WHOLE_TRACE_FOLLOWERS
            evidence.whole = drive(plant or task, team_for, scripts, followers)
        elif part == "manoeuvres":
            cars = plant.corners() if plant else ()
            evidence.manoeuvres = run_suite(plant or task, team_for, rows, limits, cars)
        elif part == "string":
            evidence.gains, evidence.swinging = stability.swings(task, team_for)
            evidence.growth, evidence.platoon = stability.long_platoons(task, team_for)
        elif part == "map":
            evidence.cells = stability.robustness_map(task, team_for)
            evidence.stops = stability.stopping_map(task, team_for)
        elif part == "sumo":
            evidence.sumo = drive_in_sumo(task, team_for)
        elif part == "radio":
            evidence.radio = on_each_log(task, team_for)
        elif part == "ring":
            evidence.ring = drive_the_ring(task, team_for)
        elif part == "followers":
            evidence.followers = beside_recorded(task, team_for, platoons)
    return evidence


def measure(drives: Sequence[Drive], settings: RoadSettings) -> dict[str, float]:
    """Safety, comfort and spacing, over all steps of all followers."""
    limits = settings.limits
    accel, jerk, gap_error, guarded = (
        torch.cat([getattr(one, name).flatten() for one in drives])
        for name in ("accel", "jerk", "gap_error", "guarded")
    )
    uncomfortable = (
        (accel > limits.accel + 1e-4) | (-accel > limits.brake + 1e-4) | (jerk.abs() > limits.jerk)
    )
    return {
        "crashes": sum(one.crashed for one in drives),
        "least_gap_m": min(one.least_gap_m for one in drives),
        "least_time_to_collision_s": min(one.least_time_to_collision_s for one in drives),
        "rms_accel": float(accel.square().mean().sqrt()),
        "hardest_brake": float((-accel).max().relu()),
        "rms_jerk": float(jerk.square().mean().sqrt()),
        "uncomfortable": float(uncomfortable.float().mean()),
        "rms_gap_error_m": float(gap_error.square().mean().sqrt()),
        "guarded": float(guarded.float().mean()),
    }
