"""The one step that training, the baselines, the checks and the exported file all take."""

import zlib
from collections.abc import Callable

import torch
from torch import Tensor, nn

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller import limits
from cacc.tasks.highway.controller.columns import Layout, blank, pack
from cacc.tasks.highway.controller.guard import Guard
from cacc.tasks.highway.controller.link import is_up, time_gap_in_use, update_link
from cacc.tasks.highway.controller.observer import Observer
from cacc.tasks.highway.controller.own_motion import promised_distance
from cacc.tasks.highway.controller.state import LinkedOutputs, Outputs, Situation, State, Target
from cacc.tasks.highway.controller.tracker import needs_the_driver, track
from cacc.tasks.highway.controller.validation import InputValidation
from cacc.tasks.highway.settings import HighwaySettings

Law = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""From a prediction's columns and its own state, the wanted acceleration and that state again."""


class LongitudinalController(nn.Module):
    """From an observation and a state to `Outputs`. In training, an agent acts between halves."""

    def __init__(self, settings: HighwaySettings, law: Law | None = None) -> None:
        super().__init__()
        self.settings, self.law = settings, law
        self.validation, self.observer = InputValidation(settings), Observer(settings)
        self.safety = Guard(settings)
        self.layout = Layout(blank(State, commands=settings.remembered_commands))
        self.state_size = self.layout.width + getattr(law, "state_size", 0)
        self.tag = float(_digest(settings, law) % (int(c.LARGEST) - 1) + 1)

    def forward(self, observation: Tensor, state: Tensor) -> Outputs | LinkedOutputs:
        assert self.law is not None
        state, width = self.own_or_zeros(state), self.layout.width
        now = self.observe(observation, state[..., :width])
        wanted, memory = self.law(now.prediction, state[..., width:])
        outputs = self.act(now, wanted)
        if self.state_size == width:
            return outputs
        return outputs._replace(next_state=torch.cat([outputs.next_state, memory], -1))

    def own_or_zeros(self, state: Tensor) -> Tensor:
        """A state that is damaged, or another file's, engages afresh."""
        sound = (state.abs() < c.LARGEST).float().sum(-1, keepdim=True) > self.state_size - 0.5
        return torch.where(sound & ((state[..., :1] - self.tag).abs() < 0.5), state, 0.0)

    def observe(self, observation: Tensor, state: Tensor) -> Situation:
        s, before = self.settings, self.layout.unpack(state)
        engaged = before.tag > 0
        x, usable, claim = self.validation(observation, before)
        target, sighting = track(s, x, usable.leader, before, engaged)
        waiting = target.mode == Target.WAITING
        x = x._replace(
            gap=target.gap,
            lead_speed=target.lead_speed,
            message_age=torch.where(waiting, c.MAX_MESSAGE_AGE_S, x.message_age),
        )
        link = before.link
        if claim:
            link = update_link(s, x, claim, target, before, sighting.new_target & engaged)
            x = x._replace(time_gap=time_gap_in_use(s, x.time_gap, link))
            # Engaged behind a partner that has yet to speak, it is as close as after a cut-in.
            paired = claim.lead_brake >= c.LEAST_PARTNER_BRAKE
            sighting = sighting._replace(
                cut_in=sighting.cut_in | (~engaged & paired & ~is_up(link))
            )
        estimates, prediction = self.observer(x, before.estimates, engaged, sighting.new_target)
        holding_until = limits.holding_until(s, x, before.holding_until, ~engaged)
        now = before._replace(
            holding_until=holding_until, track=target, estimates=estimates, link=link
        )
        return Situation(x, usable, ~engaged, sighting, prediction, now)

    def act(
        self, now: Situation, wanted: Tensor, *, guarded: bool = True
    ) -> Outputs | LinkedOutputs:
        """Gradients are taken with `guarded=False`, as the guard would hide a policy's mistakes."""
        s, x, state = self.settings, now.readings, now.state
        wanted = limits.closing_up(s, wanted, x, self.safety.bound.brake)
        if s.linked:
            ahead = x.lead_command.relu()  # it keeps up with a partner who speeds up
            gently = limits.joining(s, wanted - ahead, x, self.safety.bound.brake) + ahead
            wanted = torch.where(is_up(state.link), gently, wanted)
        command = limits.comfortable(s, wanted, x, state.estimates, state.worst.promise)
        command = torch.where(state.holding_until > 0, limits.holding_command(s), command)
        sighted = now.usable.leader & now.usable.speed
        command = torch.where(sighted, command, limits.slowing(s, state.command.detach()))

        # It engages only once it has had a gap and both speeds to go on from.
        engaged = sighted | ~now.engaging
        action, worst = command, state.worst
        takeover = ~now.usable.all | needs_the_driver(state.track)
        if guarded:
            cap, hopeless, worst = self.safety(command, now)
            action = torch.where(engaged, torch.minimum(command, cap), command)
            takeover = takeover | hopeless
        state = state._replace(tag=engaged.float() * self.tag, command=action, worst=worst)
        outputs = Outputs(
            action,
            (action < command).float(),
            takeover.float(),
            torch.where(engaged, limits.intent(s, action, x, state.estimates), action),
            pack(state) * engaged.float(),
        )
        if not s.linked:
            return outputs
        linked = (is_up(state.link) & engaged).float()
        return LinkedOutputs(*outputs[:-1], promised_distance(s, now, worst), linked, outputs[-1])


def _digest(settings: HighwaySettings, law: Law | None) -> int:
    digest = zlib.crc32(repr(settings).encode())
    for values in law.state_dict().values() if isinstance(law, nn.Module) else ():
        digest = zlib.crc32(values.numpy().tobytes(), digest)
    return digest
