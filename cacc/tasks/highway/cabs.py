"""How a controller sits in a car: without a memory (format 1), or with one (format 2)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor, nn

from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.policy import Policy
from cacc.tasks.highway import following
from cacc.tasks.highway.baselines.teams import guarded_baselines, piloted_baselines
from cacc.tasks.highway.ideal import features
from cacc.tasks.highway.ideal.guard import Guarded
from cacc.tasks.highway.least_gap import guard_for
from cacc.tasks.highway.pilot import comfort, law
from cacc.tasks.highway.pilot.estimator import Estimated
from cacc.tasks.highway.pilot.layout import Estimates, Readings
from cacc.tasks.highway.pilot.pilot import Pilot
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal


class Stateless:
    """The pending commands are observed. While learning, the guard is part of the plant."""

    default_baselines: tuple[str, ...] = ("tuned:ploeg",)
    extra_outputs: tuple[Signal, ...] = (Signal("guard_active", "", 0.0, 1.0),)

    def __init__(self, settings: HighwaySettings) -> None:
        self.settings = s = settings
        self.guard = guard_for(s)
        self.pending = s.periods_over(s.vehicle.longest_delay_s)
        self.command = Signal("command", "m/s^2", -s.vehicle.max_brake, s.vehicle.max_accel)
        self.features: tuple[nn.Module, Sequence[Signal]] = features.Features(s), features.SIGNALS
        self.learned_action = replace(self.command, low=-s.vehicle.comfort_brake)

    def signals(self, learning: bool) -> tuple[Sequence[Signal], Sequence[Signal]]:
        pending = [replace(self.command, name=f"pending_{n + 1}") for n in range(self.pending)]
        return [*self._readings(), *pending], [self.command]

    def own_readings(self, state: State, time_gap_s: Tensor) -> Tensor:
        commands = state.get("commands", state["queue"])
        return commands[..., commands.shape[-1] - self.pending :]

    def for_learning(self, state: State) -> State:
        return state

    def commands(self, state: State, action: Tensor, guarded: bool) -> tuple[Tensor, Tensor, State]:
        """While learning: the command for an action, what is broadcast, and any new state."""
        command = action
        if guarded:
            observation = state["observation"]
            command = action.minimum(self.guard(observation.flatten(0, 1)).view(action.shape))
        return command[..., 0], command[..., 0], {}

    def true_features(self, state: State, truth: dict[int, Tensor]) -> Tensor:
        observation = state["observation"].clone()
        for column, values in truth.items():
            observation[..., column] = values
        radii = torch.tensor([signal.high for signal in features.SIGNALS])
        return self.features[0](observation) / radii

    def deployed(self, policy: nn.Module) -> nn.Module:
        return Guarded(policy, self.guard)

    def tunable(self) -> dict[str, Tunable]:
        return guarded_baselines(self.settings, self.guard)

    def observer(self, signals: Sequence[Signal]) -> Policy | None:
        return None

    def _readings(self) -> list[Signal]:
        s = self.settings
        speeds = "m/s", 0.0, s.vehicle.max_speed
        return [
            Signal("gap", "m", 0.0, s.radar.range_m),
            Signal("speed", *speeds),
            Signal("lead_speed", *speeds),
            *(replace(self.command, name=name) for name in ("accel", "lead_accel", "lead_command")),
            Signal("message_age", "s", 0.0, following.MAX_MESSAGE_AGE_S),
            Signal("set_speed", *speeds),
        ]


class Stateful(Stateless):
    """While learning, all of the file but its network is part of the plant.

    An observation is then what that network sees, and an action is its correction.
    """

    default_baselines = ("tuned:ploeg", "tuned:mpc")

    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__(settings)
        self.extra_outputs = (
            *Stateless.extra_outputs,
            Signal("takeover", "", 0.0, 1.0),
            replace(self.command, name="intent"),
        )
        self.features = law.Features(), law.SIGNALS
        self.learned_action = Signal(
            "correction", "m/s^2", -law.MOST_CORRECTION, law.MOST_CORRECTION
        )
        self._pilot = Pilot(settings)

    def signals(self, learning: bool) -> tuple[Sequence[Signal], Sequence[Signal]]:
        if learning:
            return [replace(self.command, name="advice"), *law.SIGNALS], [self.learned_action]
        time_gap = Signal("time_gap", "s", *self.settings.time_gaps_s)
        last_command = replace(self.command, name="last_command")
        return [*self._readings(), time_gap, last_command], [self.command]

    def own_readings(self, state: State, time_gap_s: Tensor) -> Tensor:
        last_command = state["commands"][..., -1]
        return torch.stack([time_gap_s.expand_as(last_command), last_command], -1)

    def for_learning(self, state: State) -> State:
        readings, estimator = state["observation"], self._pilot.estimator
        x = Readings(*readings.split(1, -1))
        engaging = torch.full_like(x.gap, "estimates" not in state, dtype=torch.bool)
        if "estimates" not in state:
            none = torch.zeros_like(x.gap)
            first = {
                "estimates": estimator.initial(readings, x),
                "holding": none,
                "cut_in": none,
            }
            state = state | first
        found = estimator(readings, x, state["estimates"])
        return state | {
            "observation": law.advice(self.settings, found.outlook),
            "readings": readings,
            "estimates": found.state,
            "holding": comfort.holding_until(self.settings, x, state["holding"], engaging),
            "new_target": found.new_target,
            "offset": found.now.offset[..., 0],
        }

    def commands(self, state: State, action: Tensor, guarded: bool) -> tuple[Tensor, Tensor, State]:
        s, x, count = (
            self.settings,
            Readings(*state["readings"].split(1, -1)),
            len(Estimates._fields),
        )
        *named, commands = state["estimates"].split([1] * count + [max(self.pending, 1)], -1)
        now, wanted = Estimates(*named), state["observation"][..., :1] + action
        command = comfort.comfortable(s, wanted, x, now, state["cut_in"])
        command, new = torch.where(state["holding"] > 0, comfort.holding_command(s), command), {}
        if guarded:
            found = Estimated(wanted, state["estimates"], now, commands, state["new_target"])
            engaged = (state["step"] > 0).view(-1, 1, 1)
            command, new["cut_in"], _ = self._pilot.guarded(
                command, x, found, state["cut_in"], engaged
            )
        return command[..., 0], comfort.intent(s, command, x, now)[..., 0], new

    def true_features(self, state: State, truth: dict[int, Tensor]) -> Tensor:
        """The correction acts through the estimates, so the critics need those and their errors."""
        if "estimates" not in state:  # only the shape is wanted
            return torch.zeros(*state["gap"].shape, len(law.SIGNALS) + 6)
        x, now = Readings(*state["readings"].unbind(-1)), state["estimates"].unbind(-1)
        estimates = Estimates(*now[: len(Estimates._fields)])
        errors = [
            (truth[following.LEAD_ACCEL] - x.lead_accel) / 2.5,
            (truth[following.LEAD_COMMAND] - x.lead_command) / 2.5,
            (state["committed"] - state["accel"]) / 1.5,
            (state["gain"] - self.settings.vehicle.usual_gain) * 2,
            estimates.pull / 2,
            (state["holding"][..., 0] > 0) / 2,
        ]
        radii = torch.tensor([signal.high for signal in law.SIGNALS])
        return torch.cat([state["observation"][..., 1:] / radii, torch.stack(errors, -1)], -1)

    def deployed(self, policy: nn.Module) -> nn.Module:
        return Pilot(self.settings, law.Corrected(policy, self.settings))

    def tunable(self) -> dict[str, Tunable]:
        return piloted_baselines(self.settings)

    def observer(self, signals: Sequence[Signal]) -> Policy | None:
        """Lets a format-1 file drive, with the pending commands that `Vehicle` would keep."""
        names = [signal.name for signal in signals]
        pending = [f"pending_{n + 1}" for n in range(len(names) - following.PENDING)]
        if names != [*Readings._fields[: following.PENDING], *pending]:
            return None
        return partial(_with_pending, [torch.zeros(1, len(pending))], signals[0].high)


def _with_pending(kept: list[Tensor], range_m: float, observation: Tensor, step: Tensor) -> Tensor:
    last, count = observation[:, -1:], kept[0].shape[1]
    before = kept[0] if step.any() else last.expand(-1, count)
    kept[0] = torch.cat([before, last], -1)[:, 1:]
    gap = observation[:, :1].clamp(max=range_m)  # such a file knows no infinite gap
    return torch.cat([gap, observation[:, 1 : following.PENDING], kept[0]], -1)
