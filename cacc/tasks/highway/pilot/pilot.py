"""One step of a format-2 controller."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from cacc.tasks.highway.controller.stopping import StoppingGuard
from cacc.tasks.highway.pilot import comfort
from cacc.tasks.highway.pilot.estimator import Estimated, Estimator
from cacc.tasks.highway.pilot.layout import Estimates, Readings
from cacc.tasks.highway.pilot.screening import Screen
from cacc.tasks.highway.settings import HighwaySettings

FIRM_SHARE = 0.6  # of `comfort_brake`, with which it drops back from a car that has cut in
ANSWER, UNNOTICED = 4.0, 0.5  # the latter is m/s², and within the estimate's noise
SAFE_FOR_S = 2.0  # before the whole promise takes over again
LARGEST = 1e6  # no value of a true state comes near this

Law = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""From the outlook and its own state, the wanted acceleration and that state again."""


class Modes(NamedTuple):
    """The first values of the state."""

    tag: Tensor  # marks the file that the state is from
    holding_until: Tensor
    cut_in: Tensor  # 1 after a cut-in, falling to 0 once the gap is safe again
    lost: Tensor  # 1 while it remembers a target that radar has lost
    action: Tensor


class Guarded(NamedTuple):
    action: Tensor
    cut_in: Tensor
    hopeless: Tensor


class Pilot(nn.Module):
    """Maps an observation and a state to action, guard_active, takeover, intent and next_state."""

    def __init__(self, settings: HighwaySettings, law: Law | None = None) -> None:
        super().__init__()
        self.settings, self.law = settings, law
        self.screen, self.estimator = Screen(settings), Estimator(settings)
        self.guard = StoppingGuard(settings)
        self._sizes = [len(Modes._fields), self.estimator.state_size, getattr(law, "state_size", 0)]
        self.state_size = sum(self._sizes)
        self.tag = float(_digest(settings, law) % (int(LARGEST) - 1) + 1)

    def forward(self, observation: Tensor, state: Tensor) -> tuple[Tensor, ...]:
        assert self.law is not None
        s, holding = self.settings, comfort.holding_command(self.settings)
        sound = (state.abs() < LARGEST).float().sum(-1, keepdim=True) > self.state_size - 0.5
        engaged = sound & ((state[..., :1] - self.tag).abs() < 0.5)
        state = torch.where(engaged, state, 0.0)
        first, second = self._sizes[0], self._sizes[0] + self._sizes[1]
        modes, estimates = Modes(*state[..., :first].split(1, -1)), state[..., first:second]
        named = len(Estimates._fields)

        readings, usable, told = self.screen(observation)
        before = Estimates(*estimates[..., :named].split(1, -1))
        readings, lost = self.screen.with_lost_target(readings, before, modes.lost > 0.5, engaged)
        x = Readings(*readings.split(1, -1))
        estimates = torch.where(engaged, estimates, self.estimator.initial(readings, x))
        found = self.estimator(readings, x, estimates)

        wanted, own = self.law(found.outlook, state[..., second:])
        wanted = comfort.closing_up(s, wanted, x, self.guard.brake)
        until_m = comfort.holding_until(s, x, modes.holding_until, ~engaged)
        command = comfort.comfortable(s, wanted, x, found.now, modes.cut_in)
        command = torch.where(until_m > 0, holding, command)
        guarded = self.guarded(command, x, found, modes.cut_in, engaged)
        action = guarded.action
        modes_now = Modes(action * 0 + self.tag, until_m, guarded.cut_in, lost.float(), action)
        next_state = torch.cat([*modes_now, found.state, *[own] * bool(self._sizes[2])], -1)

        # With readings that cannot be used it slows, and its state learns only the commands.
        blind = modes.action.clamp(-s.vehicle.max_brake, holding)
        action = torch.where(usable, action, blind)
        kept = [state[..., : first - 1], blind, state[..., first : first + named]]
        kept += [state[..., first + named + 1 : second]] * (self._sizes[1] > named + 1)
        kept += [torch.where(told, x.last_command, modes.action)]
        kept += [state[..., second:]] * bool(self._sizes[2])
        next_state = torch.where(usable, next_state, torch.where(engaged, torch.cat(kept, -1), 0.0))
        return (
            action,
            (usable & (action < command)).float(),
            (guarded.hopeless | ~usable).float(),
            torch.where(usable, comfort.intent(s, action, x, found.now), blind),
            next_state,
        )

    def guarded(
        self, command: Tensor, x: Readings, found: Estimated, left: Tensor, engaged: Tensor
    ) -> Guarded:
        """The command under the guard, whose promise is weaker for a while after a cut-in."""
        guard, comfort_brake = self.guard, self.settings.vehicle.comfort_brake
        firm = (-FIRM_SHARE * comfort_brake - found.now.pull).clamp(min=-comfort_brake)
        pending = found.commands if self.estimator.pending else found.commands[..., :0]
        motion = guard.motion(x.speed, x.accel, pending, command)
        whole = guard.limit(motion, x.gap, x.lead_speed)
        weaker = guard.limit_after_cut_in(motion, x.gap, x.lead_speed)
        # On engaging, the whole promise holds wherever full braking can still keep it.
        begins = found.new_target & (whole.cap < firm) & (engaged | whole.hopeless)
        goes_on = (left > 0) & (found.now.lead_accel > -guard.cut_in_brake)
        cut_in = begins | goes_on
        left = torch.where(whole.cap < 0, 1.0, left - self.settings.period_s / SAFE_FOR_S)
        # Any braking of the new leader's is answered at once, and several times over.
        dropping_back = firm + ANSWER * (found.now.lead_accel + UNNOTICED).clamp(max=0.0)
        cap = torch.where(cut_in, whole.cap.maximum(weaker.cap.minimum(dropping_back)), whole.cap)
        hopeless = whole.hopeless & (weaker.hopeless | ~cut_in)
        return Guarded(torch.minimum(command, cap), torch.where(cut_in, left, 0.0), hopeless)


def _digest(settings: HighwaySettings, law: Law | None) -> int:
    digest = zlib.crc32(repr(settings).encode())
    for values in law.state_dict().values() if isinstance(law, nn.Module) else ():
        digest = zlib.crc32(values.numpy().tobytes(), digest)
    return digest
