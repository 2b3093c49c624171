"""The highway with the user's own model, an FMU, in place of each of our cars."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any, Self

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.evaluation.vehicle_fmu import Instance, VehicleFmu
from cacc.sim.constants import GRAVITY
from cacc.support.errors import UserError
from cacc.tasks.highway.checks.corners import Corner, corners
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.plant import vehicle as cars
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import HighwaySettings

LONGEST_RUN_UP_S, LONGEST_SETTLING_S, SETTLED_S = 400.0, 60.0, 2.0
SPEED_GAIN, INTEGRAL_GAIN = 0.4, 0.05  # gentle enough for a second of delay and lag


@cache
def over(model: type[Highway], own: type[Highway]) -> Any:
    """The class in which `model` moves the cars, and all else is as in the task's `own` class."""
    if issubclass(model, own):
        return model
    return own if issubclass(own, model) else type(model.__name__, (model, own), {})


class OnPlant(Highway):
    """Radar and radio stay cacc's. An FMU cannot be copied, so it serves for rollouts alone."""

    def __init__(
        self, settings: HighwaySettings, fmu: VehicleFmu, scripts: Sequence[Scenario]
    ) -> None:
        self._built = False  # until then, a first state is drawn only for its shapes
        super().__init__(settings, len(scripts), scripts=scripts)
        self.fmu, self._built = fmu, True

    @classmethod
    def like(cls, task: Highway, fmu: VehicleFmu) -> Self:
        """Drives one vehicle first, so that a wrong signal or unit shows at once."""
        s = task.settings
        with fmu.vehicle(s.period_s) as vehicle:
            _refuse_wrong_units(fmu, vehicle, s)
        return over(cls, type(task))(s, fmu, [Scenario(torch.zeros(s.horizon + 1).numpy())])

    def playing(self, scripts: Sequence[Scenario], followers: int) -> Self:
        return type(self)(self.settings_for(scripts, followers), self.fmu, scripts)

    def corners(self) -> list[Corner]:
        """The model has its own response, so only the hills and the time gaps vary."""
        every = corners(self.settings, hills="grade" in self.fmu.ports)
        return list(dict.fromkeys(Corner(None, None, None, *one[3:]) for one in every))

    def levelled(self, script: Scenario) -> Scenario:
        """With no hills, if the model takes none."""
        has_none = "grade" not in self.fmu.ports and not self.settings.ideal
        return replace(script, grade=0.0) if has_none else script

    def _engaged(self, state: State) -> State:
        own = super()._engaged(state)
        if not self._built:
            return own
        s, self._periods = self.settings, 0
        self._stacks = [ExitStack() for _ in range(self.envs)]
        self._vehicles = [
            [stack.enter_context(self.fmu.vehicle(s.period_s)) for _ in range(s.followers)]
            for stack in self._stacks
        ]
        held = [
            [_run_up(self.fmu, *one, s) for one in zip(*platoon, strict=True)]
            for platoon in zip(self._vehicles, state["speed"].tolist(), _grades(state), strict=True)
        ]
        new = self._motion()
        if "commands" in state:
            new["commands"] = torch.tensor(held).unsqueeze(-1).expand_as(state["commands"])
        return own | new

    def _move(self, old: State, command: Tensor) -> tuple[Tensor, State]:
        self._periods += 1
        ends = self.stage.steps[old["script"]].tolist()
        platoons = self._vehicles, command.tolist(), _grades(old), ends, self._stacks
        for vehicles, commands, grades, end, stack in zip(*platoons, strict=True):
            if self._periods <= end:
                for vehicle, asked, grade in zip(vehicles, commands, grades, strict=True):
                    vehicle.step(asked, grade)
            if self._periods == end:
                stack.close()
        new = self._motion()
        moved = (old["speed"] + new["speed"]) * (self.settings.period_s / 2)
        if not self.stage.ideal:
            new |= cars.moved_on(old, command, moved)
        queue = torch.cat([old["queue"], command.unsqueeze(-1)], -1)[..., 1:]
        return moved, new | {"queue": queue}

    def _motion(self) -> State:
        each = [[(max(one.speed, 0.0), one.accel) for one in row] for row in self._vehicles]
        speed, accel = torch.tensor(each).unbind(-1)
        return {"speed": speed, "accel": accel, "committed": accel}


def _grades(state: State) -> list[list[float]]:
    return (-cars.pull(state) / GRAVITY if "hill" in state else 0 * state["speed"]).tolist()


def _run_up(
    fmu: VehicleFmu, vehicle: Instance, speed: float, grade: float, s: HighwaySettings
) -> float:
    """Bring a vehicle to a steady speed by its own commands. Returns the one that holds it."""

    def limited(command: float) -> float:
        return min(max(command, -s.vehicle.comfort_brake), s.vehicle.max_accel)

    for _ in range(s.periods(LONGEST_RUN_UP_S)):
        if abs(error := speed - vehicle.speed) < 1:
            break
        vehicle.step(limited(SPEED_GAIN * error), 0.0)
    else:
        raise UserError(
            f"{fmu.path} reaches only {vehicle.speed:.1f} m/s on the level, and a check starts at "
            f"{speed:.1f}. Train with a lower task.vehicle.max_speed, or check fmu.speed_unit."
        )
    holding, steady = GRAVITY * grade, 0
    for _ in range(s.periods(LONGEST_SETTLING_S)):
        error = speed - vehicle.speed
        holding = limited(holding + INTEGRAL_GAIN * error * s.period_s)
        vehicle.step(command := limited(holding + SPEED_GAIN * error), grade)
        steady = (steady + 1) * (abs(error) < 0.1 and abs(vehicle.accel) < 0.03)
        if steady * s.period_s >= SETTLED_S:
            break
    return command


def _refuse_wrong_units(fmu: VehicleFmu, vehicle: Instance, s: HighwaySettings) -> None:
    """Speed up gently, then brake, and compare the command, the acceleration and the speed."""
    asked = min(0.5, s.vehicle.max_accel)
    for command, seconds in ((asked, 25), (-1.0, 2)):
        for _ in range(s.periods(seconds)):
            vehicle.step(command, 0.0)
    before, told = vehicle.speed, 0.0
    for _ in range(steps := s.periods(1.5) or 1):
        vehicle.step(-1.0, 0.0)
        told -= vehicle.accel / steps
    braking = (before - vehicle.speed) / (steps * s.period_s)
    if not 0.4 < braking < 2.5:
        raise UserError(
            f"{fmu.path} slows by {braking:.2f} m/s² when it is asked for 1, with "
            f"{fmu.describe()}. Check the fmu.* keys for these signals and their units."
        )
    if not 0.7 < told / braking < 1.4:
        raise UserError(
            f"{fmu.path} reports braking of {told:.2f} m/s², but slows by {braking:.2f}. "
            "Check fmu.accel, fmu.speed and their units."
        )
