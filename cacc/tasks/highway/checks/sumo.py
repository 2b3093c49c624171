"""An outside check: a platoon in Eclipse SUMO, among cars that merge into it from ramps."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.simulator import CAR_LENGTH_M, simulation
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks.check import no_crashes
from cacc.tasks.highway.checks.sumo_bridge import CARS
from cacc.tasks.highway.checks.sumo_bridge import FOLLOWERS as FOLLOWERS
from cacc.tasks.highway.checks.trip import InSumo, Trip, our_type
from cacc.tasks.highway.env import Highway

DURATION_S = 150.0
SPEED_MPS = 25.0
EMERGENCY_AT_S, EMERGENCY_S = 100.0, 12.0
RAMPS, RAMP_S, BETWEEN_RAMPS_S = 6, 8.0, 7.0  # lengths, at the leader's speed
MERGING_SHARE = 0.8  # of our cars meet another at each ramp
LOOK_EVERY_S = 0.5


class _Verdict(NamedTuple):
    collisions: int  # that full braking could have avoided
    least_gap_m: float
    rms_accel: float  # m/s²
    mean_speed_mps: float
    cut_ins: int


class Verdict(_Verdict):
    unavoidable = 0  # the other collisions


class Merging(InSumo[Verdict]):
    def run(self, team_for: PoliciesFor) -> Verdict:
        return drive_in_sumo(self.task, team_for)

    def add_references(self, brief: bool) -> None:
        for model in () if brief else ("ACC", "CACC"):
            self.results[f"SUMO's {model}"] = drive_in_sumo(self.task, model)

    def criteria(self, result: Verdict) -> list[Criterion]:
        no_room = "No car found room to merge. Raise task.time_gap_s."
        return [
            no_crashes("Collisions in SUMO", result.collisions),
            Criterion("SUMO runs with no cut-in", int(not result.cut_ins), 0, no_room),
        ]

    def tables(self) -> list[Table]:
        return [table(self.results)]

    def summary(self) -> dict[str, Any]:
        return {"sumo": {name: one._asdict() | vars(one) for name, one in self.results.items()}}


CHECK = Merging


def drive_in_sumo(task: Highway, driver: PoliciesFor | str) -> Verdict:
    """`driver` is a contender, or the name of one of SUMO's own models, ACC or CACC.

    The platoon follows a dawdling car past the ramps. That car then stops as hard as the guard
    allows for, and pulls away.
    """
    s, random = task.settings, np.random.default_rng(0)
    with simulation(_scenario(task, driver), s.period_s) as sumo:
        trip, met = Trip(sumo, task, driver), set[str]()
        sumo.vehicle.setLaneChangeMode("leader", 0)
        for step in range(s.periods(DURATION_S)):
            if step == s.periods(EMERGENCY_AT_S):
                sumo.vehicle.setDecel("leader", s.guard.lead_brake)
                sumo.vehicle.setSpeed("leader", 0)
            elif step == s.periods(EMERGENCY_AT_S + EMERGENCY_S):
                sumo.vehicle.setSpeed("leader", -1)
            trip.step()
            if step % s.periods_over(LOOK_EVERY_S) == 0:
                _send_mergers(sumo, trip, met, random)
    avoidable, unavoidable = trip.collisions()
    verdict = Verdict(
        avoidable,
        min(sight.gap_m for row in trip.sights for sight in row),
        float(np.sqrt(np.mean((np.diff(trip.speeds, axis=0) / s.period_s) ** 2))),
        float(np.mean(trip.speeds)),
        trip.cut_ins(),
    )
    verdict.unavoidable = unavoidable
    return verdict


def table(teams: Mapping[str, Verdict]) -> Table:
    header = ["", "Avoidable collisions", "Least gap (m)", "RMS accel (m/s²)", "Mean speed (m/s)"]
    header += ["Cut-ins", "Other collisions"]
    rows = [[name, *one, one.unavoidable] for name, one in teams.items()]
    return Table("In SUMO", header, rows, ["", "d", ".2f", ".3f", ".1f", "d", "d"])


def _send_mergers(sumo: Any, trip: Trip, met: set[str], random: np.random.Generator) -> None:
    """As one of ours reaches a ramp, a car comes down it, level with the gap ahead.

    SUMO's own lane changing decides whether and when it merges. It leaves before the next ramp.
    """
    for car, speed, sight in zip(CARS, trip.speeds[-1], trip.sights[-1], strict=True):
        road = sumo.vehicle.getRoadID(car)
        if not road.startswith("ramp") or (name := f"{road} beside {car}") in met:
            continue
        met.add(name)
        ahead_m = CAR_LENGTH_M + random.uniform(0.3, 0.7) * max(
            min(sight.gap_m, 60) - CAR_LENGTH_M, 0
        )
        speed = np.clip(speed + random.uniform(-2, 1), 0, sumo.lane.getMaxSpeed(f"{road}_0"))
        if random.random() < MERGING_SHARE:
            place_m = sumo.vehicle.getLanePosition(car) + ahead_m
            sumo.vehicle.add(
                name, road, "merging", departLane=0, departPos=place_m, departSpeed=speed
            )


def _scenario(task: Highway, driver: PoliciesFor | str) -> dict[str, str]:
    s = task.settings
    speed = min(SPEED_MPS, 0.625 * s.vehicle.max_speed)
    spacing_m = CAR_LENGTH_M + s.standstill_m + s.time_gap_alone_s * speed + 0.5
    start_m = (FOLLOWERS + 1) * spacing_m
    lengths = {"start": start_m + 10}
    for ramp in range(RAMPS):
        lengths[f"ramp{ramp}"] = max(RAMP_S * speed, 100)
        lengths[f"after{ramp}"] = BETWEEN_RAMPS_S * speed
    lengths["end"] = 2 * DURATION_S * speed
    ends = np.cumsum([0, *lengths.values()])
    nodes = "".join(f'<node id="n{at}" x="{x}" y="0"/>' for at, x in enumerate(ends))
    edges = "".join(
        f'<edge id="{name}" from="n{at}" to="n{at + 1}" speed="{1.3 * speed}" '
        f'numLanes="{1 + name.startswith("ramp")}"/>'
        for at, name in enumerate(lengths)
    )
    connections = "".join(  # a ramp is the right lane, which ends
        f'<connection from="{one}" to="{then}" fromLane="{int(one.startswith("ramp"))}" '
        f'toLane="{int(then.startswith("ramp"))}"/>'
        for one, then in pairwise(lengths)
    )
    merges = "".join(f'<route id="ramp{at}" edges="ramp{at} after{at}"/>' for at in range(RAMPS))
    platoon = "".join(
        f'<vehicle id="{car}" type="{"ours" if number else "slow"}" route="road" depart="0" '
        f'departPos="{start_m - number * spacing_m}" departSpeed="{speed}" insertionChecks="none"/>'
        for number, car in enumerate(["leader", *CARS])
    )
    routes = f"""<routes>
      {our_type(task, driver)}
      <vType id="slow" sigma="0.5" accel="1.5" maxSpeed="{speed}" speedDev="0"/>
      <vType id="merging" length="{CAR_LENGTH_M}" sigma="0.5" tau="0.6" minGap="1.5" speedDev="0"
        lcAssertive="5" emergencyDecel="{s.guard.lead_brake}"/>
      <route id="road" edges="{" ".join(lengths)}"/>{merges}{platoon}
    </routes>"""
    return {
        "nodes": f"<nodes>{nodes}</nodes>",
        "edges": f"<edges>{edges}</edges>",
        "connections": f"<connections>{connections}</connections>",
        "routes": routes,
    }
