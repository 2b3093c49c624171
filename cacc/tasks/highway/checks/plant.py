"""The highway with the user's own model, an FMU, in place of each of our cars."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.evaluation.fmu_trials import refuse_wrong_units, run_up
from cacc.evaluation.vehicle_fmu import VehicleFmu
from cacc.sim.constants import GRAVITY
from cacc.tasks.highway.checks.corners import Corner, corners
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.plant import vehicle as cars
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import HighwaySettings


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
            refuse_wrong_units(fmu, vehicle, s, s.vehicle.max_accel)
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
        limits = -s.vehicle.comfort_brake, s.vehicle.max_accel
        held = [
            [run_up(self.fmu, *one, s, limits) for one in zip(*platoon, strict=True)]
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
