"""The highway with the user's own model, an FMU, in place of each of our cars."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import torch

from cacc.evaluation.fmu_trials import refuse_wrong_units
from cacc.evaluation.vehicle_fmu import VehicleFmu
from cacc.tasks.highway.checks.corners import Corner, corners
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.plant.fmu import FmuModel
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import HighwaySettings


class OnPlant(Highway):
    """It plays a task's episodes with an FMU as their vehicle model."""

    def __init__(
        self, settings: HighwaySettings, fmu: VehicleFmu, scripts: Sequence[Scenario]
    ) -> None:
        super().__init__(settings, len(scripts), scripts=scripts)
        self.fmu, self.model = fmu, FmuModel(self.model, fmu)
        self._kind: type[Highway] = Highway

    @classmethod
    def like(cls, task: Highway, fmu: VehicleFmu) -> Self:
        """Drives one vehicle first, so that a wrong signal or unit shows at once."""
        s = task.settings
        with fmu.vehicle(s.period_s) as vehicle:
            refuse_wrong_units(fmu, vehicle, s, s.vehicle.max_accel)
        plant = cls(s, fmu, [Scenario(torch.zeros(s.horizon + 1).numpy())])
        plant._kind = type(task)
        return plant

    def playing(self, scripts: Sequence[Scenario], followers: int) -> Any:
        task = self._kind(self.settings_for(scripts, followers), len(scripts), scripts=scripts)
        task.model, task.fusible = FmuModel(task.model, self.fmu), False  # type: ignore[misc]
        return task

    def corners(self) -> list[Corner]:
        """The model has its own response, so only the hills and the time gaps vary."""
        every = corners(self.settings, hills="grade" in self.fmu.ports)
        return list(dict.fromkeys(Corner(None, None, None, *one[3:]) for one in every))

    def levelled(self, script: Scenario) -> Scenario:
        """With no hills, if the model takes none."""
        return script if "grade" in self.fmu.ports else replace(script, grade=0.0)
