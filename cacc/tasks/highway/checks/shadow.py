"""A shadow run: a controller is given a log's readings, and its commands move nothing."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.signal import savgol_filter

from cacc.config.schema import ReadSettings
from cacc.data.sensor import SensorLog, read_sensor_logs
from cacc.env.policy import Explaining
from cacc.env.task import PoliciesFor
from cacc.evaluation.findings import Findings
from cacc.evaluation.plots import WIDTH_IN, Plot, literal, tidy
from cacc.evaluation.tables import Table
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.support.errors import UserError
from cacc.tasks.highway.checks.drive import intervals
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.settings import HighwaySettings

SMOOTHING_S = 1.0  # of the speed, where its slope stands in for the acceleration
SAME_INTERVAL_S = 0.5  # moments no further apart make one interval
SLOWEST_LOG_S = 1.1
MOST_PLOTS = 12
FLAGS = {"guard": "#f59e0b", "takeover": "#dc2626"}  # in the order of the outputs, with colours


class Interval(NamedTuple):
    """The speeds and the gap are those at its start. The last two are None without a leader."""

    what: str
    time_s: float
    length_s: float
    speed_mps: float
    gap_m: float | None
    lead_speed_mps: float | None
    hardest_command: float


class Shadow(NamedTuple):
    """One controller on one drive."""

    log: SensorLog
    command: np.ndarray
    flags: np.ndarray  # [step, flag]
    intervals: list[Interval]


def shadow_run(
    task: Highway,
    teams: Mapping[str, PoliciesFor],
    sources: str | Sequence[str],
    reading: ReadSettings,
) -> Findings:
    s, notes = task.settings, list[str]()
    logs = _named(
        [one.interpolated() for one in read_sensor_logs(sources, reading, s.period_s, notes)]
    )
    for name, log in logs.items():
        if (every_s := log.logged_every_s) > SLOWEST_LOG_S:
            raise UserError(
                f"{name} is logged at {1 / every_s:.2g} Hz, which is too slow for a shadow run. "
                "Log at 1 Hz at least, and best at the sensor's own rate."
            )
        if every_s > 1.5 * s.period_s:
            notes.append(
                f"{name} is logged at {1 / every_s:.2g} Hz. Its readings are interpolated, so any "
                "shorter fault of the sensor does not show."
            )
    found = {
        team: dict(zip(logs, in_open_loop(task, team_for, list(logs.values())), strict=True))
        for team, team_for in teams.items()
    }
    notes += _assumptions(s, list(logs.values()))
    eventful = sorted(logs, key=lambda log: -sum(len(one[log].intervals) for one in found.values()))
    if left_out := eventful[MOST_PLOTS:]:
        notes.append(f"The {len(left_out)} drives with the fewest intervals have no plot.")
    plots = [
        _plot(s, log, {team: one[log] for team, one in found.items()})
        for log in logs
        if log not in left_out
    ]
    summary = {
        team: {log: _figures(one) | _listed(one) for log, one in drives.items()}
        for team, drives in found.items()
    }
    return Findings(_tables(found), plots, summary={"shadow": summary}, notes=notes)


@torch.no_grad()
def in_open_loop(task: Highway, team_for: PoliciesFor, logs: Sequence[SensorLog]) -> list[Shadow]:
    """The drives share a batch, in which a shorter one repeats its last readings."""
    policy, readings = team_for(task)[0], [observations(task, one) for one in logs]
    steps = max(map(len, readings))
    batch = np.stack([np.pad(one, ((0, steps - len(one)), (0, 0)), "edge") for one in readings], 1)
    answers = np.zeros((steps, len(logs), 1 + len(FLAGS)))
    for step, observation in enumerate(torch.from_numpy(batch)):
        inputs = observation, torch.full((len(logs),), step)
        outputs = policy.explain(*inputs) if isinstance(policy, Explaining) else [policy(*inputs)]
        answer = torch.cat(list(outputs), -1)[:, : answers.shape[-1]].numpy()
        answers[step, :, : answer.shape[1]] = answer
    return [
        _shadow(task.settings, log, answers[: len(log.time_s), at]) for at, log in enumerate(logs)
    ]


def observations(task: Highway, log: SensorLog) -> np.ndarray:
    """[step, signal]. The earlier commands are the vehicle's, since its motion came from those."""
    s, steps = task.settings, len(log.time_s)
    seen, no_message = log.gap < s.radar.range_m, (0.0, 0.0, MAX_MESSAGE_AGE_S)
    readings = np.broadcast_arrays(
        np.where(seen, log.gap, s.radar.range_m),
        log.speed,
        np.where(seen, log.lead_speed, log.speed),
        acceleration(log),
        *no_message,
        s.vehicle.max_speed if log.set_speed is None else log.set_speed,
    )
    earlier = (np.arange(steps)[:, None] + np.arange(-s.remembered_commands, 0)).clip(0)
    commands = torch.tensor(given_commands(s, log)[earlier])
    state = {"commands": commands, "queue": commands}
    own = task.adapter.own_readings(state, torch.tensor(s.time_gap_s))
    no_partner = np.zeros((steps, 2 * s.linked))
    return np.column_stack([*readings, own.numpy(), no_partner]).astype(np.float32)


def acceleration(log: SensorLog) -> np.ndarray:
    if log.accel is not None:
        return log.accel
    window = min(2 * max(round(SMOOTHING_S / log.period_s / 2), 1) + 1, len(log.speed))
    return savgol_filter(log.speed, window, 1, deriv=1, delta=log.period_s)


def given_commands(s: HighwaySettings, log: SensorLog) -> np.ndarray:
    """A command shows in the acceleration about a delay and a lag later."""
    if log.command is not None:
        return log.command
    later_s = log.time_s + s.vehicle.delay_s + s.vehicle.lag_s
    return np.interp(later_s, log.time_s, acceleration(log)) / s.vehicle.usual_gain


def _shadow(s: HighwaySettings, log: SensorLog, answers: np.ndarray) -> Shadow:
    command, flags, found = answers[:, 0], answers[:, 1:] > 0.5, []
    for what, raised in zip(FLAGS, flags.T, strict=True):
        for during in intervals(raised, s.periods(SAME_INTERVAL_S)):
            at, seen = during.start, np.isfinite(log.gap[during.start])
            interval = Interval(
                what,
                round(float(log.time_s[at]), 3),
                round((during.stop - at) * s.period_s, 3),
                float(log.speed[at]),
                float(log.gap[at]) if seen else None,
                float(log.lead_speed[at]) if seen else None,
                float(command[during].min()),
            )
            found.append(interval)
    return Shadow(log, command, flags, sorted(found, key=lambda one: one.time_s))


def _named(logs: Sequence[SensorLog]) -> dict[str, SensorLog]:
    """By the file's name, with its folder and a number where those are needed."""
    files = Counter(path.name for path in {one.path for one in logs})
    drives, so_far, named = Counter(one.path for one in logs), Counter[Any](), {}
    for one in logs:
        so_far[one.path] += 1
        name = one.path.name if files[one.path.name] == 1 else str(one.path)
        named[name + f", drive {so_far[one.path]}" * (drives[one.path] > 1)] = one
    return named


def _assumptions(s: HighwaySettings, logs: Sequence[SensorLog]) -> list[str]:
    notes = [
        "In the shadow run the controller hears no radio, and its time gap is "
        f"{s.time_gap_alone_s:g} s. Its commands move nothing, so it goes on asking for "
        "any correction that the real vehicle did not make."
    ]
    stand_ins = {
        "set_speed": f"set speed, it is the top speed of {s.vehicle.max_speed:g} m/s",
        "accel": f"acceleration, it is the slope of the speed over {SMOOTHING_S:g} s",
        "command": "command, last_command is worked out from the acceleration",
    }
    for name, text in stand_ins.items():
        if lacking := sum(getattr(one, name) is None for one in logs):
            notes.append(f"Where a drive has no {text} ({lacking} of {len(logs)}).")
    return notes


def _figures(one: Shadow) -> dict[str, Any]:
    figures: dict[str, Any] = {"minutes": len(one.command) * one.log.period_s / 60}
    for what, raised in zip(FLAGS, one.flags.T, strict=True):
        figures[f"{what}_spells"] = sum(interval.what == what for interval in one.intervals)
        figures[f"{what}_share"] = float(raised.mean())
    return figures | {
        "hardest_command": float(one.command.min()),
        "least_recorded_accel": float(acceleration(one.log).min()),
    }


def _listed(one: Shadow) -> dict[str, Any]:
    return {"spells": [interval._asdict() for interval in one.intervals]}


def _tables(found: Mapping[str, Mapping[str, Shadow]]) -> list[Table]:
    header = ["", "Log", "Minutes", "Guard intervals", "Guard", "Takeover intervals", "Takeover"]
    header += ["Hardest command (m/s²)", "Vehicle's hardest (m/s²)"]
    rows = [
        [team * (not number), log, *_figures(one).values()]
        for team, drives in found.items()
        for number, (log, one) in enumerate(drives.items())
    ]
    tables = [Table("Shadow run", header, rows, ["", "", ".1f", *["d", ".1%"] * 2, ".1f", ".1f"])]
    header = ["Log", "What", "Time (s)", "Length (s)", "Speed (m/s)", "Gap (m)"]
    header += ["Leader's speed (m/s)", "Hardest command (m/s²)"]
    for team, drives in found.items():
        if rows := [[log, *interval] for log, one in drives.items() for interval in one.intervals]:
            title = f"When the guard or takeover of {team} would have acted"
            tables.append(Table(title, header, rows, ["", "", ".2f", ".2f", *[".1f"] * 4]))
    return tables


def _plot(s: HighwaySettings, name: str, teams: Mapping[str, Shadow]) -> Plot:
    first, (log, _, _, shaded) = next(iter(teams.items()))
    figure, seen = Figure((WIDTH_IN, 5.2), layout="constrained"), np.isfinite(log.gap)
    commands, gaps, speeds = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    time_s, real = log.time_s, {"color": "black", "linewidth": 1.0}
    # A line cannot show a sighting of one frame.
    dots = {"marker": ".", "markersize": 3, "markevery": seen & ~np.roll(seen, 1)}
    commands.plot(time_s, acceleration(log), label="the vehicle's acceleration", **real)
    if log.command is not None:
        commands.plot(time_s, log.command, label="the vehicle's command", linestyle=":", **real)
    for team, one in teams.items():
        label = (
            literal(f"command of {team[-30:]}") if len(teams) > 1 else "the controller's command"
        )
        commands.plot(time_s, one.command, linewidth=1, label=label)
    gaps.plot(time_s, np.where(seen, log.gap, np.nan), label="read", **dots, **real)
    gaps.plot(time_s, s.standstill_m + s.time_gap_alone_s * log.speed, "--", lw=1, label="wanted")
    speeds.plot(time_s, log.speed, label="vehicle", **real)
    speeds.plot(time_s, np.where(seen, log.lead_speed, np.nan), "C2", lw=1, label="leader", **dots)
    for what, colour in FLAGS.items():
        if bars := [(one.time_s, one.length_s) for one in shaded if one.what == what]:
            full_height = commands.get_xaxis_transform()
            commands.broken_barh(
                bars, (0, 1), transform=full_height, color=colour, alpha=0.3, label=what
            )
    for axes, label in zip(figure.axes, ("m/s²", "gap (m)", "speed (m/s)"), strict=True):
        axes.set_ylabel(label)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=4, frameon=False)
        tidy(axes)
    speeds.set_xlabel("time (s)")
    caption = f"Any shading marks where the guard or takeover of {first} would have acted."
    return Plot(f"Shadow run on {name}", caption, figure)
