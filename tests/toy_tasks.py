"""Tasks as a user would write them in a package of their own."""

import numpy as np
import torch

from cacc.baselines.linear import LinearProblem
from cacc.env.task import Task
from cacc_serve import Signal


class Reach(Task):
    """Two actions with unlike bounds. The episode truly ends where the position passes 1."""

    test_episodes = 16
    BEST = torch.tensor([1.0, 0.1])

    def signals(self):
        actions = [Signal("push", "m/s^2", -3.0, 2.0), Signal("steer", "rad", -0.25, 0.25)]
        return [Signal("position", "m", -1.0, 1.0)], actions

    def start(self):
        return {"observation": self.between(-1, 1, 1, 1)}

    def advance(self, state, action):
        position = state["observation"] + 0.1
        reward = -((action - self.BEST) / torch.tensor([2.5, 0.25])).square().sum(-1)
        return {"observation": position}, reward, position[:, 0, 0] > 1


class Regulator(Task):
    """A double integrator with a quadratic cost, whose limits the optimum never meets."""

    swept = slice(0, 2)
    A = np.array([[1.0, 0.5], [0.0, 1.0]])
    B = np.array([[0.0], [0.5]])

    def signals(self):
        observation = [Signal("position", "m", -1.0, 1.0), Signal("speed", "m/s", -1.0, 1.0)]
        return observation, [Signal("push", "m/s^2", -4.0, 4.0)]

    def start(self):
        return {"observation": self.between(-1, 1, 1, 2)}

    def place(self, own, step):
        return {"observation": own.unsqueeze(1)}

    def advance(self, state, action):
        x = state["observation"]
        moved = x @ torch.tensor(self.A.T).float() + action @ torch.tensor(self.B.T).float()
        reward = -(x.square().sum(-1) + action[..., 0].square())
        return {"observation": moved}, reward, torch.zeros(self.envs, dtype=torch.bool)

    def linear_problem(self):
        cost = np.eye(3)
        return LinearProblem(self.A, self.B, cost[:, :2], cost[:, 2:], -4, 4, self.settings.horizon)
