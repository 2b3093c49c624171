"""The platoon's quadratic problem for each follower, and LQR and the optimum on it."""

import numpy as np
import torch
from torch import Tensor

from cacc.baselines.linear import Clairvoyant, LinearProblem, Lqr
from cacc.env.policy import Policies
from cacc.sim.longitudinal import driveline_gain, follow_command
from cacc.tasks.platoon.settings import PlatoonSettings

GAP_ERROR, SPEED_ERROR, ACCEL, LEAD_ACCEL, LEAD_COMMAND = range(5)
PENDING = 5  # where a problem's state goes on with the commands that have yet to act


def follower_problem(s: PlatoonSettings, place: int, lead_pending: int = 0) -> LinearProblem:
    """Its state is the paper's five, its own pending commands, and then its predecessor's.

    `lead_command` is the one that acts now, and the predecessor's next command is w.
    """
    t, weight = s.period_s, s.reward
    own, lead = (driveline_gain(s.lag_of(one), t) for one in (place, place - 1))
    command = PENDING + s.pending + lead_pending  # the column after the state's
    queue = [*range(PENDING, PENDING + s.pending), command]
    lead_queue = [LEAD_COMMAND, *range(PENDING + s.pending, command)]
    plant, penalised = np.zeros((command, command + 1)), np.zeros((4, command + 1))
    plant[GAP_ERROR, [GAP_ERROR, SPEED_ERROR, ACCEL]] = 1, t, -s.time_gap_s * t
    plant[SPEED_ERROR, [SPEED_ERROR, ACCEL, LEAD_ACCEL]] = 1, -t, t
    plant[ACCEL, [ACCEL, queue[0]]] = 1 - own, own
    plant[LEAD_ACCEL, [LEAD_ACCEL, LEAD_COMMAND]] = 1 - lead, lead
    plant[queue[:-1], queue[1:]] = plant[lead_queue[:-1], lead_queue[1:]] = 1
    penalised[[0, 1, 2], [GAP_ERROR, SPEED_ERROR, command]] = 1
    penalised[3, [ACCEL, queue[0]]] = -own, own
    cost = np.diag([1.0, weight.speed_error, weight.command, weight.jerk]) ** 0.5 @ penalised
    a, b, c, d = *np.hsplit(plant, [command]), *np.hsplit(cost, [command])
    return LinearProblem(a, b, c, d, s.min_accel, s.max_accel, s.horizon)


def lqr(s: PlatoonSettings, place: int, width: int) -> Lqr:
    """On a prediction of the state from an observation of that width.

    The predecessor is taken to have kept the command last heard, for the mean age of a message.
    """
    problem = follower_problem(s, place, s.pending * (place > 0))
    estimate, own = np.zeros((len(problem.a), width)), 3 + s.pending
    estimate[[GAP_ERROR, SPEED_ERROR, ACCEL, *range(PENDING, PENDING + s.pending)], range(own)] = 1
    if s.heard and s.radio.loss < 1:
        age = s.periods(s.radio.latency_s) + s.radio.loss / (1 - s.radio.loss)
        left = problem.a[LEAD_ACCEL, LEAD_ACCEL] ** age
        estimate[LEAD_ACCEL, [own, own + 1]] = left, 1 - left
        estimate[[LEAD_COMMAND, *range(PENDING + s.pending, len(estimate))], own + 1] = 1
    return Lqr(problem, estimate)


def clairvoyant(s: PlatoonSettings, lead: Tensor) -> Policies:
    """`lead` is the first predecessor's acceleration and acting command [episode, step + 1, 2]."""
    episodes, team = len(lead), []
    own = torch.tensor(s.start, dtype=torch.float32).expand(episodes, 3)
    idle = torch.zeros(episodes, s.pending)
    for place in range(s.first_place, s.first_place + s.followers):
        problem = follower_problem(s, place)
        disturbance = np.zeros((episodes, s.horizon, len(problem.a)))
        disturbance[..., LEAD_COMMAND] = lead[:, 1:, 1].numpy()
        start = torch.cat([own, lead[:, 0], idle], -1).double().numpy()
        team.append(Clairvoyant(problem, start, disturbance))
        acting, accel = torch.cat([idle, team[-1].commands[..., 0]], 1), [own[:, ACCEL]]
        for command in acting.T[: s.horizon]:
            accel.append(follow_command(accel[-1], command, s.lag_of(place), s.period_s))
        acting = torch.cat([acting[:, : s.horizon], accel[-1].unsqueeze(1)], 1)
        lead = torch.stack([torch.stack(accel, 1), acting], -1)
    return team
