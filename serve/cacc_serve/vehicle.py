"""One highway vehicle's memory, so that an integrator passes only what its sensors read."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from cacc_serve.client import UdpClient
from cacc_serve.contract import GUARD_FIELDS, LINK_OBSERVATIONS, REQUEST, ContractError, Signal
from cacc_serve.controller import Controller, InputError, restarted
from cacc_serve.packet import names_digest
from cacc_serve.pairing import HARDEST, ROUNDING_S, Message, Pairing

CLOCK_SKEW_S = 0.05  # by which a message may seem to come from the future

_READINGS = (
    "gap",
    "speed",
    "lead_speed",
    "accel",
    "lead_accel",
    "lead_command",
    "message_age",
    "set_speed",
)
_FORMAT_2 = (*_READINGS, "time_gap", "last_command")
_LINKED = (*_FORMAT_2, *LINK_OBSERVATIONS)
_GUARD = (*_READINGS[:4], "last_command", REQUEST)
_LINKED_GUARD = (*_READINGS[:4], "message_age", "last_command", *LINK_OBSERVATIONS, REQUEST)
_WITH_STATE = _FORMAT_2, _LINKED, _GUARD, _LINKED_GUARD
_OLDEST_S = 10.0  # a message's age, for a file that takes none
_NOT_HIGHWAY = "This needs a controller for the highway task."


class Memory:
    """The latest commands, and the last message with its age. It works with any transport.

    In each control period, call `receive` for any message, then `observation`, then `commanded`.
    """

    _message: tuple[float, float]
    _age_s: float
    _pairing: Pairing | None
    _observed: Pairing | None = None  # the pairing of this period's observation

    def __init__(self, observation: Sequence[Signal], period_s: float) -> None:
        signals = {signal.name: signal for signal in observation}
        self._has_state = tuple(signals) in _WITH_STATE
        if tuple(signals)[: len(_READINGS)] != _READINGS and not self._has_state:
            raise ContractError(_NOT_HIGHWAY)
        self._period_s, self._signals, self._range_m = period_s, signals, signals["gap"].high
        self._oldest_s = signals["message_age"].high if "message_age" in signals else _OLDEST_S
        self._has_link = tuple(signals) in (_LINKED, _LINKED_GUARD)
        kept = 1 if self._has_state else len(signals) - len(_READINGS)
        self._pending = deque([0.0] * kept, kept)
        self.forget_leader()

    def receive(self, lead_accel: float, lead_command: float, age_s: float) -> None:
        """Take a message that the car ahead sent `age_s` ago, unless unusable or overtaken.

        While paired, only `hear` takes messages: this one would make an old claim look new.
        """
        usable = abs(lead_accel) <= HARDEST and abs(lead_command) <= HARDEST
        if usable and not self._pairing and -CLOCK_SKEW_S <= age_s <= self._age_s:
            self._message, self._age_s = (lead_accel, lead_command), max(age_s, 0.0)

    def pair(self, partner: Hashable, clock_error_s: float = CLOCK_SKEW_S) -> None:
        """The car that radar follows is the sender `partner`. Each call starts the link afresh.

        `clock_error_s` is the most by which the two clocks differ. It is added to every age.
        """
        if not self._has_link:
            raise ContractError("This controller has no link. Train one with task.link.*.")
        if not 0 <= clock_error_s < 1:
            raise InputError(f"clock_error_s={clock_error_s:g} must be from 0 to under 1 s")
        self.forget_leader()
        self._pairing = Pairing(partner, clock_error_s)

    @property
    def partner(self) -> Hashable:
        """None while unpaired."""
        return self._pairing.partner if self._pairing else None

    def unpair(self) -> None:
        """Leave the platoon. The gap opens gently."""
        self._pairing = None

    def hear(self, sender: Hashable, message: Sequence[float], age_s: float) -> None:
        """Take a `Message`, if it is the partner's newest, usable, and sent since pairing.

        `age_s` runs from the sender's readings to the readings of the coming step.
        """
        if pairing := self._pairing:
            heard, age_s = Message(*message), age_s + pairing.clock_error_s
            if pairing.admits(sender, heard, age_s) and age_s < self._age_s - ROUNDING_S:
                self._message, self._age_s = (heard.accel, heard.intent), max(age_s, 0.0)
                pairing.claim = heard.stop_distance, heard.brake

    def forget_leader(self) -> None:
        """Call this when another car is ahead, since the last message was not from it."""
        self.unpair()
        self._message, self._age_s = (0.0, 0.0), self._oldest_s

    def observation(
        self,
        gap: float | None,
        speed: float,
        lead_speed: float | None,
        accel: float,
        set_speed: float = math.nan,
        time_gap: float | None = None,
        request: float = math.nan,
    ) -> list[float]:
        """`gap` is None when no car is ahead, and `lead_speed` is then ignored."""
        if gap is None or gap >= self._range_m:
            gap, lead_speed = self._range_m, speed
        # A missing value must end in an error or a takeover, and never in a guess.
        lead_speed, time_gap = (math.nan if one is None else one for one in (lead_speed, time_gap))
        readings = gap, speed, lead_speed, accel, *self._message, self._age_s, set_speed
        self._observed = pairing = self._pairing
        claim = pairing.claim if pairing and pairing.announced else (0.0, 0.0)
        if not self._has_state:
            return [*readings, *self._pending]
        named = zip(
            (*_LINKED, REQUEST), (*readings, time_gap, *self._pending, *claim, request), strict=True
        )
        return [value for name, value in named if name in self._signals]

    def commanded(self, command: float) -> None:
        """End the period with the command that the actuators were given, whoever chose it."""
        self._pending.append(command)
        self._age_s = min(self._age_s + self._period_s, self._oldest_s)
        if self._pairing:
            self._pairing.lasted_s += self._period_s
            self._pairing.announced |= self._observed is self._pairing


class _Command(NamedTuple):
    accel: float  # m/s²
    guard_active: bool
    out_of_range: tuple[str, ...]


class Command(_Command):
    """It unpacks into those three. The rest are read by name."""

    takeover = False  # the driver or emergency braking must act
    intent = 0.0  # m/s²; broadcast it as the next car's `lead_command`
    restarted = False  # the service has another file now, so the controller engaged afresh
    linked = False  # the short time gap is in use
    guarantee: str | None = None  # full, reduced or none; None for a file that does not say
    rule: str | None = None  # the guard's that acted, or none


class Vehicle(Memory):
    """A controller, in process or behind a client, with its memory. Call `step` in each period."""

    message: Message | None = None
    """To send after each step of a linked vehicle. None where it could not vouch for one."""

    def __init__(self, controller: Controller | UdpClient) -> None:
        self._controller = controller
        if isinstance(controller, UdpClient):
            period_s, size, digest, self.time_gap, ranges = controller.describe()
            pending = [f"pending_{n + 1}" for n in range(len(ranges) - len(_READINGS))]
            known = _WITH_STATE if size else [(*_READINGS, *pending)]
            if not (names := next((one for one in known if names_digest(one) == digest), None)):
                raise ContractError(_NOT_HIGHWAY)
            signals = [Signal(name, "", *ends) for name, ends in zip(names, ranges, strict=True)]
            self._link = controller.describe_link() if "lead_brake" in names else None
            self._guard_fields = controller.describe_guard() if size else ()
        else:
            signals, period_s = list(controller.contract.observation), controller.contract.period_s
            self.time_gap = controller.contract.vehicle.get("time_gap_s", 0.0)
            self._link = controller.contract.link
            self._guard_fields = controller.contract.guard_fields
        super().__init__(signals, period_s)
        if self._has_link and not self._link:
            raise ContractError(
                "This linked controller does not say how hard it brakes. "
                "Export it again, and upgrade any service that runs it."
            )
        self._recorded_s: float | None = None  # for how long the state has had every command
        self._state: Sequence[float] = ()
        self._knows_command = False

    def step(
        self,
        *,
        gap: float | None,
        speed: float,
        lead_speed: float | None = None,
        accel: float,
        set_speed: float | None = None,
        time_gap: float | None = None,
        request: float | None = None,
    ) -> Command:
        """`time_gap` holds until another is given. The guard alone takes `request` for those two.

        After any exception, pass your fallback's command to `commanded`.
        """
        recorded_s, self._recorded_s, self.message = self._recorded_s, None, None
        self._check(set_speed, time_gap, request)
        self.time_gap = self.time_gap if time_gap is None else time_gap
        if self._has_state and not self._knows_command:
            self._pending.append(accel)  # the best guess at what the driver was asking for
        set_speed, request = (math.nan if one is None else one for one in (set_speed, request))
        readings = gap, speed, lead_speed, accel, set_speed, self.time_gap, request
        values = self.observation(*readings)
        before = self._state
        try:
            action, extras, state = self._ask(values)
            if self._pairing and restarted(before, state):  # as in `resume`
                self.unpair()
                values = self.observation(*readings)
                action, extras, state = self._ask(values)
            self._state = state
        except BaseException:
            self._observed = None  # the controller did not see it
            raise
        pairs = zip(self._signals.values(), values, strict=True)
        outside = [
            one.name for one, value in pairs if not one.low - 1e-6 <= value <= one.high + 1e-6
        ]
        command = Command(action, bool(extras[0]), tuple(outside))
        command.intent = action
        if REQUEST in self._signals:  # its outputs are the flags, two words and a distance
            heard = self._age_s < 1 and self._has_link and values[-2] > 0
            extras = [*extras[:2], action, *extras[4:], heard]
        if self._has_state:
            command.takeover, command.intent = bool(extras[1]), extras[2]
            command.restarted = restarted(before, self._state)
        for (name, words), place in zip(GUARD_FIELDS.items(), self._guard_fields, strict=False):
            setattr(command, name, words[int(self._state[place])])
        if self._link:
            command.linked = bool(extras[4])
            engaged_before = len(before) > 0 and before[0] != 0 and not command.restarted
            unbroken = engaged_before and recorded_s is not None
            self._recorded_s = (recorded_s or 0.0) + self._period_s if unbroken else 0.0
            # The stop distance counts on the commands under way, so none of them may be a guess.
            message = Message(accel, command.intent, extras[3], self._link.hardest_brake)
            if message.usable and self._recorded_s >= self._link.delay_s - ROUNDING_S:
                self.message = message
        self.commanded(action)
        return command

    def commanded(self, command: float) -> None:
        super().commanded(command)
        self._knows_command = True

    def overridden(self, command: float | None = None) -> None:
        """After `step`: the actuators were given `command`, and not what it returned.

        Where that is not known, as with a foot on a pedal, the next step engages afresh.
        """
        if command is None:
            self.resume()
            self._knows_command, self.message = False, None
        elif self._pending:
            self._pending[-1] = command
            # The stop distance holds whatever is commanded from its step on.
            self.message = self.message and self.message._replace(intent=command)

    def resume(self) -> None:
        """The driver engages again. This lets go of a target that radar has lost, and unpairs."""
        self._state = ()
        self.unpair()  # with no memory, it could not notice that another car is ahead by now

    def _check(
        self, set_speed: float | None, time_gap: float | None, request: float | None
    ) -> None:
        if REQUEST in self._signals:
            if request is None:
                raise InputError("this file is the guard alone, so give it your law's request")
            return
        if set_speed is None or request is not None:
            raise InputError("this file has a law of its own, so give it set_speed and no request")
        if (top := self._signals["set_speed"].high) + 1e-4 < set_speed:
            raise InputError(
                f"set_speed={set_speed:g} is beyond this vehicle's top speed of {top:g} m/s. "
                "If it is in km/h, divide it by 3.6"
            )
        if not (self._has_state or time_gap is None or abs(time_gap - self.time_gap) < 1e-4):
            raise InputError(
                f"this controller holds a time gap of {self.time_gap:g} s, and no other"
            )

    def _ask(self, values: list[float]) -> tuple[float, Sequence[float], Sequence[float]]:
        """The command, the extra outputs and the next state."""
        controller = self._controller
        if isinstance(controller, UdpClient):
            if not self._has_state:
                reply = controller.decide(values)
                return reply.action[0], reply.extras, ()
            # A reading that no float32 holds must still reach the controller, as unusable.
            fitting = [math.inf * one if abs(one) > 1e38 else one for one in values]
            reply, state = controller.advance(fitting, self._state)
            return reply.action[0], reply.extras, state
        outputs, _ = controller.answer(values, 0, self._state)
        extras = 1 + len(controller.contract.extra_outputs)
        return outputs[0], outputs[1:extras], outputs[extras:]
