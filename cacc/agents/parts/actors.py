"""Trained networks as policies in SI units: the modules that become controller files."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from cacc.agents.parts.networks import NONLINEARITIES, Mlp
from cacc.config.registry import agent_type
from cacc.config.schema import AgentSettings, RunSettings
from cacc.env.dynamics import bounds
from cacc.env.task import Task
from cacc_serve.contract import Signal

MEMORY_TIMES_S = (0.15, 3.0)


def saturated_share(actions: Tensor) -> float:
    """Of actions that are scaled into ±1, the share within 1% of a limit."""
    return float((actions.abs() > 0.99).float().mean())


class Scale(nn.Module):
    """Maps signals' ranges onto [-gain, gain], where all learning happens, and back."""

    low: Tensor
    high: Tensor
    centre: Tensor
    radius: Tensor

    def __init__(self, signals: Sequence[Signal], gain: float = 1.0) -> None:
        super().__init__()
        self.width = len(signals)
        low, high = bounds(signals)
        centre, radius = (high + low) / 2, (high - low) / 2 / gain
        parts = {"low": low, "high": high, "centre": centre, "radius": radius}
        for name, value in parts.items():
            self.register_buffer(name, value)

    def to_unit(self, value: Tensor) -> Tensor:
        return (value - self.centre) / self.radius

    def from_unit(self, value: Tensor) -> Tensor:
        return (self.centre + self.radius * value).clamp(self.low, self.high)


class Inputs(Scale):
    """The task's features of an observation, scaled."""

    def __init__(self, task: Task, gain: float) -> None:
        features, signals = task.features()
        super().__init__(signals, gain)
        self.features = features

    def to_unit(self, value: Tensor) -> Tensor:
        return super().to_unit(self.features(value))


class Actor(nn.Module):
    """One network for every step."""

    horizon: int | None = None

    def __init__(self, settings: AgentSettings, task: Task) -> None:
        super().__init__()
        self.observations = Inputs(task, settings.input_gain)
        self.actions = Scale(task.learned_actions())
        self.network = Mlp(settings.actor, self.observations.width, self.actions.width)

    def forward(self, observation: Tensor, step: Tensor | None = None) -> Tensor:
        return self.actions.from_unit(self.network(self.observations.to_unit(observation)).tanh())


class OwnActor(nn.Module):
    """A user's network for every step. Its actions lie in [-1, 1] already."""

    horizon: int | None = None

    def __init__(
        self, settings: AgentSettings, task: Task, network: Callable[..., nn.Module]
    ) -> None:
        super().__init__()
        self.observations = Inputs(task, settings.input_gain)
        self.actions = Scale(task.learned_actions())
        self.network = network(settings, self.observations.width, self.actions.width)

    def forward(self, observation: Tensor, step: Tensor | None = None) -> Tensor:
        return self.actions.from_unit(self.network(self.observations.to_unit(observation)))


class StepwiseActor(nn.Module):
    """One network for each step, stacked, so that a call reads only its own step's weights."""

    def __init__(self, settings: AgentSettings, task: Task) -> None:
        super().__init__()
        self.horizon: int = task.settings.horizon
        self.observations = Inputs(task, settings.input_gain)
        self.actions = Scale(task.learned_actions())
        blank = Mlp(settings.actor, self.observations.width, self.actions.width)
        self.activate = NONLINEARITIES[blank.activation]
        shapes = [weight.shape[::-1] for weight in blank.parameters() if weight.ndim == 2]
        self.weights = nn.ParameterList(torch.zeros(self.horizon, *shape) for shape in shapes)
        self.biases = nn.ParameterList(torch.zeros(self.horizon, 1, shape[1]) for shape in shapes)

    @torch.no_grad()
    def assign(self, steps: slice, network: Mlp) -> None:
        for layer, weights, biases in zip(network.layers, self.weights, self.biases, strict=True):
            weight, bias = layer.parameters()
            weights[steps], biases[steps] = weight.T.cpu(), bias.cpu()

    def forward(self, observation: Tensor, step: Tensor) -> Tensor:
        step = torch.where((step >= 0) & (step < self.horizon), step, 0)
        # Rows usually share a step, and then need no copy of the weights each.
        shared = not (torch.jit.is_tracing() or torch.compiler.is_exporting()) and bool(
            (step == step[0]).all()
        )
        x = self.observations.to_unit(observation).unsqueeze(1)
        for depth, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            weight = weights[int(step[0])] if shared else weights.index_select(0, step)
            x = (self.activate(x) if depth else x) @ weight + biases.index_select(0, step)
        return self.actions.from_unit(x.squeeze(1).tanh())


class GradientActor(nn.Module):
    """A network beside a linear law, and any memory: values that fade at rates from fast to slow.

    With a memory it maps an observation and a state to the action and the next state.
    """

    horizon: int | None = None
    rates: Tensor

    def __init__(self, settings: RunSettings, task: Task) -> None:
        super().__init__()
        self.state_size = memory = settings.gradient.memory
        self.observations = Inputs(task, settings.agent.input_gain)
        self.actions = Scale(task.learned_actions())
        inputs, outputs = self.observations.width + memory, self.actions.width + memory
        self.network = Mlp(settings.agent.actor, inputs, outputs)
        self.direct = nn.Linear(inputs, outputs, bias=False)
        with torch.no_grad():  # at first the memory listens, and is not listened to
            self.direct.weight[: self.actions.width] = 0
            for layer in (self.direct, self.network.layers[0]):
                layer.weight[:, self.observations.width :] = 0  # type: ignore[operator]
        times_s = torch.logspace(
            math.log10(MEMORY_TIMES_S[0]), math.log10(MEMORY_TIMES_S[1]), memory
        )
        self.register_buffer("rates", 1 - (-settings.task.period_s / times_s).exp())

    def forward(self, observation: Tensor, state: Tensor | None = None) -> Any:
        x = self.observations.to_unit(observation)
        if not self.state_size:
            return self.actions.from_unit((self.network(x) + self.direct(x)).tanh())
        assert state is not None
        x = torch.cat([x, state], -1)
        outputs = (self.network(x) + self.direct(x)).tanh()
        action, heard = outputs.split([self.actions.width, self.state_size], -1)
        return self.actions.from_unit(action), state + (heard - state) * self.rates


def blank_actor(settings: RunSettings, task: Task) -> Any:
    """A policy of the run's kind, ready for trained weights. Draws no random numbers."""
    with torch.random.fork_rng(devices=[]):
        if settings.agent.kind == "gradient":
            return GradientActor(settings, task).eval().requires_grad_(False)
        name = settings.agent.name
        if network := name and getattr(agent_type(name), "make_policy", None):
            return OwnActor(settings.agent, task, network).eval().requires_grad_(False)
        kind = StepwiseActor if settings.agent.kind == "finite-horizon" else Actor
        return kind(settings.agent, task).eval().requires_grad_(False)
