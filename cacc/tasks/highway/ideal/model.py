"""The ideal car, which has a gain of 1, a level road and instant radar."""

from collections.abc import Sequence

from torch import Tensor

from cacc.env.dynamics import Dynamics, State
from cacc.tasks.highway.plant import radar
from cacc.tasks.highway.plant.model import VehicleModel
from cacc.tasks.highway.plant.radar_errors import RadarErrors
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import HighwaySettings


class IdealModel(VehicleModel):
    is_real = False

    def start(self, task: Dynamics, state: State) -> State:
        return {}

    def move(self, old: State, command: Tensor) -> tuple[Tensor, State]:
        return self._lagged(old, command, self.stage.delay_steps[old["script"], None])

    def moved_on(self, old: State, command: Tensor, moved: Tensor) -> State:
        return {}

    def sensed(
        self, task: Dynamics, state: State, step: Tensor, errors: RadarErrors | None
    ) -> tuple[Tensor, State]:
        return radar.with_errors(task, self.stage, state, step, errors, radar.noise(task, state, 2))

    def felt(self, accel: Tensor, speed: Tensor) -> Tensor:
        return accel


def model_for(s: HighwaySettings, scripts: Sequence[Scenario]) -> type[VehicleModel]:
    def is_ideal(one: Scenario) -> bool:
        return one.gain in (None, 1) and not (one.grade or one.latency_s or one.max_brake)

    return IdealModel if s.ideal and all(map(is_ideal, scripts)) else VehicleModel
