"""The user's own model of the vehicle, an FMU. Radar and radio stay cacc's."""

from contextlib import ExitStack

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.evaluation.fmu_trials import run_up
from cacc.evaluation.vehicle_fmu import VehicleFmu
from cacc.sim.constants import GRAVITY
from cacc.tasks.highway.plant.model import VehicleModel
from cacc.tasks.highway.plant.vehicle import grade_accel


class FmuModel(VehicleModel):
    """An FMU cannot be copied, so it serves for rollouts alone."""

    def __init__(self, own: VehicleModel, fmu: VehicleFmu) -> None:
        super().__init__(own.settings, own.stage)
        self.fmu, self.is_real = fmu, own.is_real
        for name in ("start", "moved_on", "sensed", "felt"):
            setattr(self, name, getattr(own, name))

    def running(self, state: State) -> State:
        s, self._periods = self.settings, 0
        self._stacks = [ExitStack() for _ in state["speed"]]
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
        return new

    def move(self, old: State, command: Tensor) -> tuple[Tensor, State]:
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
        queue = torch.cat([old["queue"], command.unsqueeze(-1)], -1)[..., 1:]
        return moved, new | self.moved_on(old, command, moved) | {"queue": queue}

    def _motion(self) -> State:
        each = [[(max(one.speed, 0.0), one.accel) for one in row] for row in self._vehicles]
        speed, accel = torch.tensor(each).unbind(-1)
        return {"speed": speed, "accel": accel, "committed": accel}


def _grades(state: State) -> list[list[float]]:
    return (-grade_accel(state) / GRAVITY if "hill" in state else 0 * state["speed"]).tolist()
