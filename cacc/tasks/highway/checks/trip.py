"""A platoon's trip among SUMO's own cars: each step of it, and who is to blame for a collision."""

from typing import Any

import numpy as np

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Result
from cacc.evaluation.findings import EvaluationContext
from cacc.evaluation.simulator import CAR_LENGTH_M, NOT_RUN, Sight, is_installed, sight_of
from cacc.tasks.highway.checks.check import RoadCheck
from cacc.tasks.highway.checks.corners import Corner
from cacc.tasks.highway.checks.suite import crashes_under_full_braking
from cacc.tasks.highway.checks.sumo_bridge import CARS, SumoBridge
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario

AFTERWARDS_S = 10.0  # in a replay, for which the car that was hit goes on as it did


class InSumo(RoadCheck[Result]):
    def prepare(self, context: EvaluationContext, notes: list[str]) -> bool:
        if not is_installed() and NOT_RUN not in notes:
            notes.append(NOT_RUN)
        return is_installed()


class Trip:
    """`driver` is a contender, or the name of one of SUMO's own models."""

    def __init__(self, sumo: Any, task: Highway, driver: PoliciesFor | str) -> None:
        from traci.constants import VAR_LEADER, VAR_SPEED

        self._sumo, self._task, self._keys = sumo, task, (VAR_SPEED, VAR_LEADER)
        self._bridge = None if isinstance(driver, str) else SumoBridge(task, driver)
        self.speeds: list[list[float]] = []
        self.sights: list[list[Sight]] = []
        self._hits: dict[tuple[str, str], int] = {}  # who hit whom, and at which step
        sumo.simulationStep()
        for car in CARS:
            reach = {VAR_LEADER: ("d", task.settings.radar.range_m)}
            sumo.vehicle.subscribe(car, self._keys, parameters=reach)
            sumo.vehicle.setLaneChangeMode(car, 0)
            if self._bridge:
                sumo.vehicle.setSpeedMode(car, 0)  # SUMO's own safety is off

    def step(self) -> None:
        sumo, step, (speed_key, leader_key) = self._sumo, len(self.speeds), self._keys
        told = [sumo.vehicle.getSubscriptionResults(car) for car in CARS]
        self.speeds.append([one[speed_key] for one in told])
        reach = self._task.settings.radar.range_m, self._task.settings.standstill_m
        self.sights.append([sight_of(one[leader_key], *reach, self._speed_of) for one in told])
        if self._bridge:
            speeds = self._bridge.next_speeds(step, self.speeds[-1], self.sights[-1])
            for car, speed in zip(CARS, speeds, strict=True):
                sumo.vehicle.setSpeed(car, speed)
        sumo.simulationStep()
        for one in sumo.simulation.getCollisions():
            pair = one.collider, one.victim
            if set(pair) & set(CARS) and pair[::-1] not in self._hits:
                self._hits.setdefault(pair, step)

    def cut_ins(self) -> int:
        """How often a car came in ahead of one of ours, at less than the wanted gap."""
        s = self._task.settings
        return sum(
            now.car not in (before.car, *CARS)
            and now.gap_m < min(before.gap_m - 1, s.standstill_m + s.time_gap_alone_s * speed)
            for rows in zip(self.sights, self.sights[1:], self.speeds[1:], strict=False)
            for before, now, speed in zip(*rows, strict=True)
        )

    def collisions(self) -> tuple[int, int]:
        """Those that full braking could have avoided, and the rest.

        That is braking from the moment at which the car that was hit came in ahead.
        """
        replays = [
            (self._replay(CARS.index(collider), victim, step), 1)
            for (collider, victim), step in self._hits.items()
            if collider in CARS and self.sights[step][CARS.index(collider)].car == victim
        ]
        avoidable = crashes_under_full_braking(self._task, replays, 1).count(False)
        return avoidable, len(self._hits) - avoidable

    def _replay(self, number: int, victim: str, hit: int) -> Scenario:
        sights, first = [row[number] for row in self.sights[: hit + 1]], hit
        while first and sights[first - 1].car == victim:
            first -= 1
        lead_speed = [one.speed for one in sights[first:]]
        script = Scenario(
            np.pad(lead_speed, (0, self._task.settings.periods(AFTERWARDS_S)), mode="edge"),
            speed=self.speeds[first][number],
            gap_m=sights[first].gap_m,
        )
        return (self._bridge.corner(number) if self._bridge else Corner(grade=0.0)).of(script)

    def _speed_of(self, car: str) -> float:
        """By subscription, which spares a call to SUMO in every step."""
        vehicles, speed_key = self._sumo.vehicle, self._keys[0]
        if not vehicles.getSubscriptionResults(car):
            vehicles.subscribe(car, [speed_key])
        return vehicles.getSubscriptionResults(car)[speed_key]


def our_type(task: Highway, driver: PoliciesFor | str) -> str:
    s, vehicle = task.settings, task.settings.vehicle
    return f"""<vType id="ours" carFollowModel="{driver if isinstance(driver, str) else "Krauss"}"
      length="{CAR_LENGTH_M}" minGap="{s.standstill_m}" tau="{s.time_gap_alone_s}"
      sigma="0" speedDev="0" accel="{vehicle.max_accel}" decel="{vehicle.comfort_brake}"
      emergencyDecel="{vehicle.max_brake}" collisionMinGapFactor="0"/>"""
