"""The highway controller's step as it was released, on today's."""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.legacy.estimator import Estimated, Estimator
from cacc.legacy.layout import Readings
from cacc.legacy.screening import Screen
from cacc.sim.columns import Layout, blank, pack
from cacc.tasks.highway.controller import standstill
from cacc.tasks.highway.controller.residual import policy_inputs
from cacc.tasks.highway.controller.state import State as Memory
from cacc.tasks.highway.controller.step import Law, LongitudinalController
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.ideal.stopping import StoppingGuard
from cacc.tasks.highway.settings import HighwaySettings

RANGE_EDGE_M, UNSEEN_PER_M = 1e-5, 1e9  # of the ideal car's guard
ANSWER, FIRM_SHARE, SAFE_FOR_S, UNNOTICED = 4.0, 0.6, 2.0, 0.5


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


class Pilot(LongitudinalController):
    """Today's controller, with the parts that it was once made of."""

    def __init__(self, settings: HighwaySettings, law: Law | None = None) -> None:
        super().__init__(settings, law)
        self.screen, self.estimator = Screen(settings), Estimator(settings)
        self.guard = StoppingGuard(settings)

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


@torch.no_grad()
def holding_until(s: HighwaySettings, x: Readings, before: Tensor, engaging: Tensor) -> Tensor:
    state = Layout(first := blank(Memory)).unpack(pack(first).expand(*before.shape[:-1], -1))
    state = state._replace(command=x.last_command - 1, hold=state.hold._replace(until_m=before))
    return standstill.updated(s, x, state, engaging, torch.zeros_like(engaging)).until_m


def advice(s: HighwaySettings, outlook: Tensor) -> Tensor:
    return policy_inputs(s, outlook)


def observed(task: Highway, state: State, step: Tensor) -> State:
    return task._observed(state, step)
