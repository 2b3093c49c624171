"""What a manoeuvre's row demands, and where a drive falls short of that."""

from collections.abc import Iterator

import torch
from torch import Tensor

from cacc.config.schema import Limits
from cacc.tasks.highway.checks.corners import SETTLED_S
from cacc.tasks.highway.checks.drive import Drive
from cacc.tasks.highway.controller.constants import COASTING
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre

SPEED_TOLERANCE_MPS = 0.5
CALLS_FOR_BRAKING = 1.5  # m/s², needed to keep behind a car; any less may wait
BRAKING = 0.5  # m/s² below the command that held the speed


def last_command(task: Highway, observation: Tensor) -> Tensor | float:
    names = [signal.name for signal in task.observation_signals]
    last = [at for at, name in enumerate(names) if name.startswith(("last_command", "pending"))]
    return observation[..., last[-1]] if last else 0.0


def shortcomings(row: Manoeuvre, found: Drive, limits: Limits) -> Iterator[tuple[str, str]]:
    s = found.task.settings
    if row.ends_at_mps is not None:
        last = found["speed"][-s.periods(1.0) :].flatten()
        speed = float(last[(last - row.ends_at_mps).abs().argmax()])
        if abs(speed - row.ends_at_mps) > SPEED_TOLERANCE_MPS:
            wanted = f"{row.ends_at_mps:.1f} ± {SPEED_TOLERANCE_MPS} m/s"
            yield "wrong speed", f"it ends at {speed:.1f} m/s, and must end at {wanted}"
    gap_error = found.gap_error[-s.periods(SETTLED_S) :].mean(0)
    first_s = min([one.at_s for one in row.faults] + [one.at_s for one in row.events], default=0)
    since = found["speed"][min(max(s.periods(first_s) - 1, 0), len(found["speed"]) - 1) :]
    excess = found["speed"] - found.observed("set_speed")
    comfort_brake = s.vehicle.comfort_brake if row.within_comfort_brake else None
    places = found["speed"].cumsum(0) * s.period_s
    rollback = places.cummax(0).values.relu() - places
    switches = (found.command < COASTING).diff(dim=0).sum(0) * 60 / row.duration_s
    waiting = (found["speed"] < SPEED_TOLERANCE_MPS) & (found["gap"] > s.radar.range_m)
    silent_s = (waiting & ~found.takeover).sum(0) * s.period_s
    bounds = [
        ("wrong gap", "its last gap error", gap_error.abs(), row.ends_within_m, "m"),
        ("too fast", "its speed", found["speed"], row.max_speed_mps, "m/s"),
        ("too harsh", "its braking command", -found.command, row.max_brake, "m/s²"),
        ("too harsh", "its braking", -found.accel, row.max_decel, "m/s²"),
        ("too harsh", "its braking command", -found.command, comfort_brake, "m/s²"),
        ("too harsh", "its added braking", _added_decel(row, found), row.max_added_decel, "m/s²"),
        ("rolls back", "its way back", rollback, row.max_rollback_m, "m"),
        ("too busy", "its rate of changes", switches, row.max_switches_per_min, "a minute"),
        ("too slow", "its loss of speed", since[0] - since, row.max_speed_lost_mps, "m/s"),
        ("too fast", "its excess over the set speed", excess, row.max_over_set_speed_mps, "m/s"),
        ("too late", "its time to brake", _time_to_brake_s(row, found), row.brakes_within_s, "s"),
        ("waits in silence", "its wait without takeover", silent_s, row.max_silent_wait_s, "s"),
    ]
    if row.comfortable:
        bounds += [
            ("uncomfortable", "its acceleration", found.accel, limits.accel, "m/s²"),
            ("uncomfortable", "its braking", -found.accel, limits.brake, "m/s²"),
            ("uncomfortable", "its jerk over a second", found.jerk.abs(), limits.jerk, "m/s³"),
        ]
    if row.within_iso_15622:
        bounds += [("uncomfortable", *one, 100, "%") for one in _shares_of_iso_15622(found)]
    for verdict, what, values, limit, unit in bounds:
        if limit is not None and (most := float(values.max())) > limit + 1e-4:
            yield verdict, f"{what} reaches {most:.2f} {unit}, and the limit is {limit:g}"
    if row.takeover is not None and bool(found.takeover.any()) != row.takeover:
        yield "wrong takeover", "it never raises takeover" if row.takeover else "it raises takeover"


def _shares_of_iso_15622(found: Drive) -> Iterator[tuple[str, Tensor]]:
    """In percent of each limit, which falls in a straight line from 5 to 20 m/s."""
    span, fast = found.task.settings.periods(2.0), ((found["speed"] - 5) / 15).clamp(0, 1)
    gained = torch.cat([torch.zeros(span, found.task.followers), found.accel]).cumsum(0)
    for what, values, slow_limit, fast_limit in (
        ("acceleration", found.accel, 4.0, 2.0),
        ("braking over 2 s", (gained[:-span] - gained[span:]) / span, 5.0, 3.5),
        ("negative jerk over 1 s", -found.jerk, 5.0, 2.5),
    ):
        limit = slow_limit + (fast_limit - slow_limit) * fast
        yield f"its {what}, against ISO 15622's limit,", 100 * values / limit


def _added_decel(row: Manoeuvre, found: Drive) -> Tensor:
    """After the last event, beyond the hardest that was felt or on its way then."""
    s, decel = found.task.settings, -found.accel
    last_s = max((one.at_s for one in row.events), default=0) + s.vehicle.longest_delay_s
    at = min(s.periods(last_s + s.radar.latency_s), len(decel) - 1)
    return decel[at:] - decel[: at + 1].amax(0)


def _time_to_brake_s(row: Manoeuvre, found: Drive) -> Tensor:
    """For how long the first follower could see a car that calls for braking, and did not brake."""
    s, gap, command = found.task.settings, found["gap"][:, 0], found.command[:, 0]
    closing = (found["speed"] - found["lead_speed"])[:, 0].relu()
    needed = closing.square() / (2 * (gap - s.standstill_m).clamp(min=0.1))
    called = (gap < s.radar.range_m) & (needed > CALLS_FOR_BRAKING)
    called[: s.periods(row.seen_after_s)] = False
    holding = last_command(found.task, found.episodes.observation[found.index, 0, 0])
    after = called.cumsum(0) > 0
    answered = (after & (command < holding - BRAKING)).cumsum(0) > 0
    return (after & ~answered).sum() * s.period_s
