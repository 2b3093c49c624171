"""The stretches of a log in which a moving vehicle obeyed its command."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cacc.data.headers import ACCEL, COMMAND, ENGAGED, SPEED, Quantity
from cacc.data.log import Channel, Log, Series
from cacc.data.trace import NotARecording
from cacc.identification.doubts import unfollowed
from cacc.identification.settings import LogSettings
from cacc.support.errors import UserError

SHORTEST_S = 6.0
MOVING_MPS = 1.0  # below this, brakes and creep hide the response
LONGEST_HOLE_S = 0.6


@dataclass(frozen=True, eq=False)
class Stretch:
    """All in SI units, each on its own clock."""

    command: Series
    speed: Series
    accel: Series | None
    command_name: str = "the command"

    @property
    def span_s(self) -> tuple[float, float]:
        return self.speed[0][0], self.speed[0][-1]

    @property
    def duration_s(self) -> float:
        return float(np.ptp(self.speed[0]))

    def between(self, start_s: float, stop_s: float) -> "Stretch":
        def cut(series: Series, before: int = 0) -> Series:
            first, last = np.searchsorted(series[0], [start_s, stop_s])
            rows = slice(max(first - before, 0), last)
            return series[0][rows], series[1][rows]

        # A command holds until the next, so the one before the start counts too.
        accel = self.accel and cut(self.accel)
        return Stretch(cut(self.command, 1), cut(self.speed), accel, self.command_name)


def stretches_in(
    path: Path, logs: list[Log], settings: LogSettings, notes: list[str]
) -> list[Stretch]:
    stretches, skipped = [], []
    for log in logs:
        try:
            stretches += _stretches(log, settings)
        except NotARecording as error:
            skipped.append(error)
        notes += [f"{path.name}: {note}" for note in log.notes]
    if len(skipped) == len(logs):
        raise (
            skipped[0]
            if skipped
            else NotARecording(f"{path} holds no commands. Name a log with them.")
        )
    return stretches


def _stretches(log: Log, settings: LogSettings) -> list[Stretch]:
    if isinstance(settings.speed_column, list):
        raise UserError("One vehicle is identified at a time. Set data.speed_column to its speed.")
    chosen = {
        "command": log.choose(COMMAND, settings.command_column),
        "speed": log.choose(SPEED, settings.speed_column, own=True),
    }
    if settings.accel_column is not None or len({one.name for one in log.likely(ACCEL)}) == 1:
        chosen["acceleration"] = log.choose(ACCEL, settings.accel_column)
    elif likely := log.likely(ACCEL):
        log.notes.append(f"Used the speed alone. data.accel_column could be {log.listed(likely)}.")
    if settings.engaged_column is not None or log.likely(ENGAGED):
        chosen["engaged"] = log.choose(ENGAGED, settings.engaged_column)
    else:
        log.notes.append(
            "The command is taken to act all the time. If it did not, set data.engaged_column."
        )
    log.notes.append(
        "; ".join(f"{role}: {one.titled(one.path)}" for role, one in chosen.items()) + "."
    )

    accel, accel_unit = chosen.get("acceleration"), (settings.accel_unit or "").replace("2", "²")
    whole = Stretch(
        _in_si(log, chosen["command"], COMMAND, None),
        _in_si(log, chosen["speed"], SPEED, settings.speed_unit),
        _in_si(log, accel, ACCEL, accel_unit) if accel else None,
        chosen["command"].name,
    )
    flag = chosen.get("engaged")
    engaged = _ordered(log, replace(flag, read=flag.switch), np.inf) if flag else None
    if codes := unfollowed(whole.command, whole.speed, _usable(whole, engaged)):
        log.notes.append(
            f"Warning: {whole.command_name} leaps to {' and '.join(f'{one:.4g}' for one in codes)} "
            "m/s², which the vehicle never follows. That is taken for a code, and left out."
        )
        kept = ~np.isin(whole.command[1], codes)
        whole = replace(whole, command=(whole.command[0][kept], whole.command[1][kept]))
    return [whole.between(*span) for span in _usable(whole, engaged)]


def _in_si(log: Log, channel: Channel, quantity: Quantity, given: str | None) -> Series:
    unit = log.unit(channel, quantity, given)
    if unit is None and quantity is SPEED:
        raise log.no_unit(channel, SPEED)
    if unit is None and channel.unit and quantity is COMMAND:
        raise UserError(
            f"{log.source}: {channel.name} is in {channel.unit}, and so is no acceleration. "
            "Set data.command_column to the acceleration that was asked for."
        )
    if unit is None:
        log.notes.append(
            f"{channel.name} has no unit. Read as m/s², and checked against the speed."
        )
    factor = quantity.factors[unit] if unit else 1.0
    time_s, values = _ordered(log, channel, quantity.largest / factor)
    return time_s, values * factor


def _ordered(log: Log, channel: Channel, largest: float) -> Series:
    time_s, values = channel.series
    known = np.isfinite(time_s) & np.isfinite(values)
    possible = known & (np.abs(values) <= largest)
    if not known.any() or possible.sum() < 0.9 * known.sum():
        fault = "holds values that no vehicle reaches" if known.any() else "is empty"
        raise UserError(f"{log.source}: {channel.name} {fault}. Check that signal and its unit.")
    time_s, first = np.unique(time_s[possible], return_index=True)
    return time_s, values[possible][first]


def _usable(whole: Stretch, engaged: Series | None) -> list[tuple[float, float]]:
    time_s, speed = whole.speed
    good = speed > MOVING_MPS
    if engaged:  # a flag holds until the next
        after = np.searchsorted(engaged[0], time_s + 1e-6)
        good &= (after > 0) & (engaged[1][after - 1] != 0)
    for series in filter(None, (whole.command, whole.speed, whole.accel)):
        clock = np.concatenate([[-np.inf], series[0], [np.inf]])
        after = np.searchsorted(clock, time_s, side="right")
        good &= clock[after] - clock[after - 1] <= LONGEST_HOLE_S
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
    spans = [(time_s[first], time_s[stop - 1]) for first, stop in edges]
    return [span for span in spans if span[1] - span[0] >= SHORTEST_S]
