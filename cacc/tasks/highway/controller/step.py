"""The one step that training, the baselines, the checks and the exported file all take."""

import zlib
from collections.abc import Callable

import torch
from torch import Tensor, nn

from cacc.safety import guard, v2v
from cacc.safety.inputs import is_number, own_or_zeros, readings_among
from cacc.safety.plausible import LARGEST, MAX_MESSAGE_AGE_S
from cacc.safety.requirements import Guarantee
from cacc.sim.columns import Layout, blank, pack, places
from cacc.tasks.highway import signals
from cacc.tasks.highway.controller import caution, comfort, standstill
from cacc.tasks.highway.controller.link import is_up, time_gap_in_use, update_link
from cacc.tasks.highway.controller.observer import Observer
from cacc.tasks.highway.controller.state import LinkedOutputs, Outputs, Situation, State, Target
from cacc.tasks.highway.controller.tracker import needs_the_driver, track
from cacc.tasks.highway.controller.validation import validated
from cacc.tasks.highway.settings import HighwaySettings

Law = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""From a prediction's columns and its own state, the wanted acceleration and that state again."""


class LongitudinalController(nn.Module):
    """From an observation and a state to `Outputs`. In training, an agent acts between halves."""

    def __init__(self, settings: HighwaySettings, law: Law | None = None) -> None:
        super().__init__()
        self.settings, self.law, self.observer = settings, law, Observer(settings)
        self.assumptions, self.observed = settings.assumptions, list(signals.table(settings))
        first = blank(State, commands=settings.remembered_commands)
        first = first._replace(guard=guard.blank_state(self.assumptions))
        self.layout = Layout(first)
        self.state_size = self.layout.width + getattr(law, "state_size", 0)
        columns = places(first)
        self.state_fields = {
            name if settings.linked else name.replace("link.", "unused."): len(places)
            for name, places in columns.items()
        }
        self.guard_fields = {name: columns[f"guard.{name}"][0] for name in ("guarantee", "rule")}
        self.tag = float(_digest(settings, law) % (int(LARGEST) - 1) + 1)

    def forward(self, observation: Tensor, state: Tensor) -> Outputs | LinkedOutputs:
        assert self.law is not None
        state, width = own_or_zeros(state, self.tag), self.layout.width
        now = self.observe(observation, state[..., :width])
        wanted, memory = self.law(now.prediction, state[..., width:])
        return self.act(now, wanted, memory if self.state_size > width else None)

    def observe(self, observation: Tensor, state: Tensor) -> Situation:
        s, before = self.settings, self.layout.unpack(state)
        engaged = before.tag > 0
        x, usable, partner_brake = validated(s, observation, before)
        held = before.hold.until_m > 0
        x = x._replace(speed=self.observer.own_speed(x, before, engaged, held))
        target, sighting = track(s, x, usable.leader, before, engaged)
        waiting = target.mode == Target.WAITING
        x = x._replace(
            gap=target.gap,
            lead_speed=target.lead_speed,
            message_age=torch.where(waiting, MAX_MESSAGE_AGE_S, x.message_age),
        )
        link = before.link
        if partner_brake is not None:
            link = update_link(s, x, partner_brake, target, before, sighting.new_target & engaged)
            x = x._replace(time_gap=time_gap_in_use(s, x.time_gap, link))
        estimates, prediction = self.observer(
            x, before.estimates, engaged, sighting.new_target, held
        )
        lately = before.command.maximum(comfort.mean_command(s, estimates)).detach()
        now = before._replace(
            seen_command=torch.where(
                target.unseen_s < 1.5 * s.period_s, lately, before.seen_command
            ),
            hold=standstill.updated(s, x, before, ~engaged, waiting),
            track=target,
            estimates=estimates,
            link=link,
        )
        # The guard takes its readings as they came.
        raw = dict(zip(self.observed, observation.detach().split(1, -1), strict=True))
        for_the_guard = readings_among(raw)
        return Situation(x, usable, ~engaged, sighting, prediction, for_the_guard, now)

    def act(
        self, now: Situation, wanted: Tensor, memory: Tensor | None = None, *, guarded: bool = True
    ) -> Outputs | LinkedOutputs:
        """Gradients are taken with `guarded=False`.

        The guard and caution would hide a policy's mistakes, and the hysteresis its noise.
        """
        s, a, x, state = self.settings, self.assumptions, now.readings, now.state
        too_close = state.guard.guarantee == Guarantee.REDUCED
        request, withheld_mps = comfort.request(s, now, wanted, too_close, hysteresis=guarded)
        # It engages only once it has had a gap and both speeds to go on from.
        engaged = (now.usable.leader & now.usable.speed) | ~now.engaging
        action, takeover = request, ~now.usable.settings | needs_the_driver(state.track)
        if guarded:
            found = guard.assess(a, now.for_the_guard, state.guard)
            highest, kept = caution.highest_request(s, now, found)
            request = request.minimum(torch.where(engaged, highest, request))
            # A runtime's minimum may drop a NaN, so the law's own answer is what counts.
            request = torch.where(is_number(wanted), request.clamp(min=-a.max_brake), LARGEST)
            action, unsafe, decided = guard.decide(a, found, request)
            takeover = takeover | unsafe | caution.needs_the_driver(s, now, found)
            state = state._replace(guard=decided, caution=kept)

        tag, _, *own = state._replace(command=action, withheld_mps=withheld_mps)
        own_state = pack((*own, *[memory] * (memory is not None)))
        if guarded:  # no fault of the controller's may spoil the state, and so reset the guard
            own_state = torch.where(is_number(own_state), own_state, 0.0)
        next_state = pack((tag * 0 + self.tag, state.guard, own_state)) * engaged.float()
        intent = torch.where(engaged, comfort.intent(s, action, x, state.estimates), action)
        flags = (action < request).float(), takeover.float()
        if not s.linked:
            return Outputs(action, *flags, intent, next_state)
        if guarded:
            promised = guard.promised(a, found, decided)
        else:
            accel, commands = x.accel - a.accel_error, state.estimates.commands
            promised = v2v.promised(a, x.speed, x.speed, accel, commands).distance_m.detach()
        linked = (is_up(state.link) & engaged).float()
        return LinkedOutputs(action, *flags, intent, promised, linked, next_state)


def _digest(settings: HighwaySettings, law: Law | None) -> int:
    digest = zlib.crc32(repr(settings).encode())
    for values in law.state_dict().values() if isinstance(law, nn.Module) else ():
        digest = zlib.crc32(values.numpy().tobytes(), digest)
    return digest
