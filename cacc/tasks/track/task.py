"""What racing is in any simulator: its signals, its reward, its controller and its baselines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

from torch import Tensor, nn

from cacc.env.policy import Explaining, Policies, Policy
from cacc.env.task import Task
from cacc.sim.constants import WHEELS
from cacc.support.errors import UserError
from cacc.tasks.track import features, racing
from cacc.tasks.track.blend import PARTS, Blended, Rules
from cacc.tasks.track.racing import OPPONENTS, SPEED
from cacc.tasks.track.settings import BlendSettings, TrackSettings
from cacc_serve.contract import Signal


class Racing(Task):
    settings: TrackSettings
    settings_type = TrackSettings
    default_baselines = ("tracker",)
    extra_outputs = tuple(
        Signal(f"{part}_{command}", "", -1.0, 1.0)
        for part in PARTS
        for command in ("steer", "accel")
    )
    open_ended = True
    tolerance = 1e-3  # the parts of the blend reach a hundred times the limit
    torcs_race = "cacc.tasks.track.torcs.report:race"

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        s, car = self.settings, self.settings.vehicle
        top = 1.1 * car.gear_speeds[-1]
        observation = [
            Signal("angle", "rad", -math.pi, math.pi),
            Signal("track_position", "", -1.0, 1.0),
            Signal("speed", "m/s", 0.0, top),
            Signal("lateral_speed", "m/s", -10.0, 10.0),
            *(Signal(f"wheel_{one}", "rad/s", 0.0, top / car.wheel_radius_m) for one in WHEELS),
            Signal("engine_speed", "rad/s", 0.0, 1.1 * car.max_rpm * math.tau / 60),
            *(Signal(f"edge_{n}", "m", 0.0, s.range_m) for n in range(len(s.range_finders_deg))),
            *(Signal(f"opponent_{n}", "m", 0.0, s.range_m) for n in range(len(racing.SECTORS_DEG))),
        ]
        return observation, [Signal("steer", "", -1.0, 1.0), Signal("accel", "", -1.0, 1.0)]

    def prepare(self) -> None:
        s = self.settings
        self.rules = Rules(asdict(s.blend), s.range_m, s.range_finders_deg)
        self._paper = Rules(asdict(BlendSettings()), s.range_m)

    def earned(self, observation: Tensor) -> Tensor:
        """The paper's reward: the speed along the track, scaled into [0, 2]."""
        angle, _, speed, slide = observation[..., : SPEED + 2].unbind(-1)
        onward = speed * angle.cos() + slide * angle.sin()
        return (onward / self.settings.reward_speed).clamp(0, 2)

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        if self.settings.features:
            return features.Features(
                self.settings.vehicle, self.settings.yaw_rate_from_wheels
            ), features.SIGNALS
        return features.OwnSensors(), self.observation_signals[: OPPONENTS.start]

    def deployed(self, policy: nn.Module) -> nn.Module:
        return Blended(policy, self.rules)

    def baselines(self) -> dict[str, Callable[[], Policies]]:
        """Each part alone, with the paper's gains."""
        return {
            "tracker": lambda: [lambda *inputs: self._paper.tracker(*inputs).clamp(-1, 1)],
            "field": lambda: [lambda *inputs: self._paper.field(*inputs).clamp(-1, 1)],
        }

    def hybrids(self) -> dict[str, Callable[[Policies], Policies]]:
        return {
            "learned": partial(_reblended, lambda _, learned: learned),
            "paper": partial(_reblended, lambda *inputs: self._paper(*inputs)[0]),
            "blend": partial(_reblended, lambda *inputs: self.rules(*inputs)[0]),
        }


def _reblended(blend: Callable[[Tensor, Tensor], Tensor], team: Policies) -> list[Policy]:
    """A controller's learned part, under other rules."""
    if not isinstance(policy := team[0], Explaining):
        raise UserError(
            "Only a run or a controller file tells its learned part. Name one of those."
        )
    return [
        lambda observation, step: blend(observation, policy.explain(observation, step)[1][:, :2])
    ]
