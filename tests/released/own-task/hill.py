# hill.py
from dataclasses import dataclass

import torch

from cacc.schema import TaskSettings, positive
from cacc.tasks.base import Task
from cacc_serve import Signal


@dataclass
class HillSettings(TaskSettings):
    max_grade: float = positive(0.08)  # rad


class Hill(Task):
    settings_type = HillSettings
    yardsticks = ("proportional",)  # the baselines that every run is set beside

    def signals(self):
        grade = self.settings.max_grade
        observation = [Signal("speed_error", "m/s", -3, 3), Signal("grade", "rad", -grade, grade)]
        return observation, [Signal("command", "m/s^2", -2, 2)]

    def start(self):
        # An observation is [env, follower, signal]. Any other key is state that you keep.
        ranges = torch.tensor([3, self.settings.max_grade])
        return {"observation": ranges * self.between(-1, 1, 1, 2)}

    def advance(self, state, action):
        error, grade = state["observation"].unbind(-1)
        error = error - self.settings.period_s * (action[..., 0] - 9.81 * grade.sin())
        ended = torch.zeros(self.envs, dtype=torch.bool)
        return {"observation": torch.stack([error, grade], -1)}, -error.square(), ended

    def baselines(self):
        return {"proportional": lambda: [lambda observation, step: observation[:, :1]]}
