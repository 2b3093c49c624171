"""The vehicle model that a highway task is handed: what moves its cars, and what they read."""

from torch import Tensor

from cacc.env.dynamics import Dynamics, State
from cacc.sim.longitudinal import delay, follow_command, roll
from cacc.tasks.highway.plant import radar
from cacc.tasks.highway.plant import vehicle as cars
from cacc.tasks.highway.plant.radar_errors import RadarErrors
from cacc.tasks.highway.scenarios.batch import ScenarioBatch
from cacc.tasks.highway.settings import HighwaySettings


class VehicleModel:
    """Cars with gains, power and delays, hills and late radar. Values are [env, follower]."""

    is_real = True  # enough for `fit` to end with the road checks

    def __init__(self, settings: HighwaySettings, stage: ScenarioBatch) -> None:
        self.settings, self.stage = settings, stage

    def start(self, task: Dynamics, state: State) -> State:
        """What it adds to the first state."""
        state = state | (drawn := cars.drawn(task, self.stage, state))
        return drawn | radar.at_the_start(task, self.stage, state)

    def running(self, state: State) -> State:
        """What it changes in that state, once all else is in place."""
        return {}

    def move(self, old: State, command: Tensor) -> tuple[Tensor, State]:
        """How far each car drives in a period, and its own state after that."""
        moved, new = self._lagged(old, cars.given(self.settings, old, command), old["delay_steps"])
        moved, new["speed"] = cars.rolled_back(old, moved, new["speed"], self.settings.period_s)
        return moved, new | self.moved_on(old, command, moved)

    def moved_on(self, old: State, command: Tensor, moved: Tensor) -> State:
        return cars.moved_on(old, command, moved)

    def sensed(
        self, task: Dynamics, state: State, step: Tensor, errors: RadarErrors | None
    ) -> tuple[Tensor, State]:
        return radar.sensed(task, self.stage, state, step, errors)

    def felt(self, accel: Tensor, speed: Tensor) -> Tensor:
        return cars.felt(accel, speed)

    def _lagged(self, old: State, asked: Tensor, delay_steps: Tensor) -> tuple[Tensor, State]:
        period_s = self.settings.period_s
        speed, moved = roll(old["speed"], old["accel"], period_s)
        queue, acting = delay(old["queue"], asked, delay_steps)
        return moved, {
            "speed": speed,
            "accel": follow_command(old["accel"], acting, old["lag_s"], period_s),
            "committed": follow_command(old["committed"], asked, old["lag_s"], period_s),
            "queue": queue,
        }
