"""The columns of the observation, the state, and what a law is shown."""

from typing import NamedTuple

from torch import Tensor

from cacc.tasks.highway.signals import Readings as Readings


class Estimates(NamedTuple):
    """The estimator's part of the state. The latest commands follow it, oldest first."""

    gap: Tensor  # this and the next two are as of the radar's last look
    lead_speed: Tensor
    lead_accel: Tensor
    drive: Tensor  # the acceleration that the usual car's driveline would give
    pull: Tensor  # what hills and a wrong gain add to that, slowly
    mismatch: Tensor  # what is still left over, quickly
    offset: Tensor  # m, by which the wanted gap is shifted while it is approached gently
    settling: Tensor  # 1 on engaging or a new set speed, and 0 some seconds later
    time_gap: Tensor
    set_speed: Tensor

    @property
    def disturbance(self) -> Tensor:
        return self.pull


class Outlook(NamedTuple):
    """How things will stand when the next command begins to act."""

    gap: Tensor  # less the offset
    speed: Tensor
    lead_speed: Tensor
    accel: Tensor
    lead_accel: Tensor  # this and the next fade from the message into radar's estimate
    lead_command: Tensor
    message_age: Tensor
    set_speed: Tensor
    last_intent: Tensor
    time_gap: Tensor
    trust: Tensor  # in the message, from 1 to 0
    radar_accel: Tensor  # the leader's
    radar_surprise: Tensor  # m/s, in the leader's speed
    mismatch: Tensor
    pull: Tensor
