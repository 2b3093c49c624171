"""One highway vehicle's memory, so that an integrator passes only what its sensors read."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from cacc_serve.contract import ContractError, Signal
from cacc_serve.controller import Controller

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


class Memory:
    """The pending commands, and the last message with its age. It works with any transport.

    In each control period, call `receive` for any message, then `observation`, then `commanded`.
    """

    _message: tuple[float, float]
    _age_s: float

    def __init__(self, observation: Sequence[Signal], period_s: float) -> None:
        signals = {signal.name: signal for signal in observation}
        if tuple(signals)[: len(_READINGS)] != _READINGS:
            raise ContractError("This needs a controller for the highway task.")
        self._period_s = period_s
        self._range_m, self._oldest_s = signals["gap"].high, signals["message_age"].high
        pending = len(signals) - len(_READINGS)
        self._pending = deque([0.0] * pending, pending)
        self.forget_leader()

    def receive(self, lead_accel: float, lead_command: float, age_s: float) -> None:
        """Take a message that the car ahead sent `age_s` ago. An overtaken one is ignored."""
        if 0 <= age_s <= self._age_s:
            self._message, self._age_s = (lead_accel, lead_command), age_s

    def forget_leader(self) -> None:
        """Call this when another car is ahead, since the last message was not from it."""
        self._message, self._age_s = (0.0, 0.0), self._oldest_s

    def observation(
        self,
        gap: float | None,
        speed: float,
        lead_speed: float | None,
        accel: float,
        set_speed: float,
    ) -> list[float]:
        """`gap` is None when no car is ahead, and `lead_speed` is then ignored."""
        if gap is None or self._range_m <= gap < float("inf"):
            gap, lead_speed = self._range_m, speed
        # A missing speed must end in an error, and never in a guess.
        lead_speed = float("nan") if lead_speed is None else lead_speed
        return [
            gap,
            speed,
            lead_speed,
            accel,
            *self._message,
            self._age_s,
            set_speed,
            *self._pending,
        ]

    def commanded(self, command: float) -> None:
        """End the period with the command that the actuators were given, whoever chose it."""
        self._pending.append(command)
        self._age_s = min(self._age_s + self._period_s, self._oldest_s)


class Command(NamedTuple):
    accel: float  # m/s²
    guard_active: bool
    out_of_range: tuple[str, ...]


class Vehicle(Memory):
    """A controller in process, with its memory. Call `step` once in each control period."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller.contract.observation, controller.contract.period_s)
        self._controller = controller

    def step(
        self,
        *,
        gap: float | None,
        speed: float,
        lead_speed: float | None,
        accel: float,
        set_speed: float,
    ) -> Command:
        """After an InputError, pass your fallback's command to `commanded`."""
        decision = self._controller.decide(
            self.observation(gap, speed, lead_speed, accel, set_speed)
        )
        command = float(decision.action[0])
        self.commanded(command)
        return Command(command, bool(decision.extras["guard_active"][0]), decision.out_of_range)
