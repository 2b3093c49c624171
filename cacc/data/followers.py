"""Find the cars that really followed, and their gaps, in any recording that has them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cacc.config.schema import DataSettings
from cacc.data.formats import arrays, ngsim_events
from cacc.data.headers import GAP, SPEED, Quantity, read_name, squash
from cacc.data.layouts import NGSIM, NGSIM_FRAME_S, layout_of, logs_in, recognise
from cacc.data.log import Channel, Log, Series
from cacc.data.opening import open_file
from cacc.data.platoons import SHORTEST_S, RecordedPlatoon, gap_scale, platoons_in
from cacc.data.read import read_each
from cacc.data.table import Table
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

_FOLLOWER = replace(SPEED, noun="follower")
_AHEAD = re.compile("lead|front|preced|lv")
_BEHIND = re.compile("follow|ego|host|own|subject|fv")
_OPENACC_DRIVERS = {1: "cruise controls", 0: "people"}


class _Signals(NamedTuple):
    drivers: str
    speeds: Sequence[Series]  # the leader's first
    gaps: Sequence[Series]


def read_followers(data: DataSettings, period_s: float, notes: list[str]) -> list[RecordedPlatoon]:
    """From `data.test`. A file's problem is only a note, unless the keys are meant for it."""

    def read(path: Path, several: bool) -> list[RecordedPlatoon]:
        try:
            return _platoons(path, data, several, period_s)
        except NotARecording:
            return []
        except UserError as error:
            if (data.follower_column, data.gap_column) != (None, None) and not several:
                raise
            notes.append(f"The recorded followers were left out. {error}")
            return []

    return [one for found in read_each(data.test or [], read, []) for one in found]


def _platoons(
    path: Path, data: DataSettings, several: bool, period_s: float
) -> list[RecordedPlatoon]:
    named = list(_signals(path, data, several))
    found = [one for signals in named for one in platoons_in(*signals, period_s, data.max_hole_s)]
    if named and not found:
        raise UserError(
            f"{path} has no {SHORTEST_S:g} s in which the same cars follow with a known gap."
        )
    if not 0.5 < (scale := gap_scale(found, period_s)) < 2:
        raise UserError(
            f"{path}: the gaps change {scale:.1f} times as much as the speeds say. "
            "Check data.follower_column, data.gap_column and data.gap_unit."
        )
    return found


def _signals(path: Path, data: DataSettings, several: bool) -> Iterator[_Signals]:
    parts, others = open_file(path, data, several), []
    for part in parts:
        if isinstance(part, list):
            yield from _ngsim_events(path)
        elif isinstance(part, Table) and (layout := layout_of(part)):
            yield from (_ngsim_trajectories if layout == NGSIM else _openacc)(part, data)
        else:
            others.append(part)
    for log in logs_in(others, data):
        yield from _named(log, data)


def _ngsim_events(path: Path) -> Iterator[_Signals]:
    for event in ngsim_events.matrices_in(arrays.read_matlab(path.read_bytes(), path)):
        time_s = np.arange(len(event)) * ngsim_events.PERIOD_S
        gap, follower, _, leader = ((time_s, column) for column in event.T.astype(float))
        yield _Signals("NGSIM, people", [leader, follower], [gap])


def _ngsim_trajectories(table: Table, data: DataSettings) -> Iterator[_Signals]:
    named = {squash(name): column for column, name in enumerate(table.header)}
    wanted = "vehicleid", "frameid", "vvel", "vlength", "preceding", "spaceheadway"
    if not named.keys() >= set(wanted):
        return
    if not recognise(table, data).units.endswith("ft/s"):
        raise UserError(f"{table.source} is no longer in NGSIM's feet. Use the original file.")
    rows = pd.DataFrame({name: table.numbers(named[name]) for name in wanted})
    rows["place"] = table.labels(named["location"])[0] if "location" in named else 0
    moment = ["place", "frameid"]
    rows = rows.drop_duplicates().drop_duplicates([*moment, "vehicleid"], keep=False)
    pairs = rows.merge(
        rows, left_on=[*moment, "preceding"], right_on=[*moment, "vehicleid"], suffixes=("", "_of")
    )
    pairs["gap"] = pairs["spaceheadway"] - pairs["vlength_of"]  # a headway is from nose to nose
    for _, pair in pairs.groupby(["place", "vehicleid", "preceding"]):
        time_s = pair["frameid"].to_numpy() * NGSIM_FRAME_S
        leader, follower, gap = (
            (time_s, pair[name].to_numpy() * GAP.factors["ft"])
            for name in ("vvel_of", "vvel", "gap")
        )
        yield _Signals("NGSIM, people", [leader, follower], [gap])


def _openacc(table: Table, data: DataSettings) -> Iterator[_Signals]:
    """`IVS2` is the gap behind car 2. A missing car parts the platoon in two."""
    named = {squash(name): column for column, name in enumerate(table.header)}
    time_s = recognise(table, data).events[0].time_s
    flag = next((row[1].strip() for row in table.titles if row[1:] and row[0] == "ACC"), "")

    def signal(name: str) -> np.ndarray:
        return table.numbers(named[name]) if name in named else np.full(len(time_s), np.nan)

    def automated(car: int) -> np.ndarray:
        if f"driver{car}" not in named:
            return np.full(len(time_s), int(flag) if flag in ("0", "1") else -1)
        codes, labels = table.labels(named[f"driver{car}"])
        return np.array([{"acc": 1, "human": 0}.get(squash(one), -1) for one in labels])[codes]

    chains: list[list[int]] = []
    for car in range(1, len(named)):
        signals = [signal(name) for name in (f"speed{car}", f"ivs{car}", f"speed{car + 1}")]
        if np.isfinite(signals).all(0).mean() > 0.5:
            if not chains or chains[-1][-1] != car:
                chains.append([car])
            chains[-1].append(car + 1)
    for cars in chains:
        for mode, drivers in _OPENACC_DRIVERS.items():
            rows = np.all([automated(car) == mode for car in cars[1:]], 0)
            speeds = [(time_s[rows], signal(f"speed{car}")[rows]) for car in cars]
            gaps = [(time_s[rows], signal(f"ivs{car}")[rows]) for car in cars[:-1]]
            yield _Signals(f"OpenACC, {drivers}", speeds, gaps)


def _named(log: Log, data: DataSettings) -> Iterator[_Signals]:
    """Columns such as leader_speed, follower_speed and gap, or those that the keys name."""
    speeds = _fitting(log, SPEED)
    ahead = [one for one, words in speeds if _AHEAD.match(words)]
    behind = [one for one, words in speeds if _BEHIND.match(words) or (ahead and not words)]
    numbered = [one for one, words in speeds if re.search(r"\d$", words)]
    if numbered[1:] and not ahead:
        ahead, behind = numbered[:1], numbered[1:]
    followers = _given(log, _FOLLOWER, data.follower_column) or behind
    if not followers:
        return
    gaps = _given(log, GAP, data.gap_column) or [one for one, _ in _fitting(log, GAP)]
    leaders = [
        one for one in _given(log, SPEED, data.speed_column) if one not in followers
    ] or ahead
    if not leaders and data.gap_column is None:
        return
    if not leaders or len(gaps) != len(followers):
        raise UserError(
            f"{log.source} does not show a leader's speed, and one gap for each follower. "
            "Set data.speed_column, data.follower_column and data.gap_column."
        )
    yield _Signals(
        "Your recordings",
        [_in_si(log, one, SPEED, data.speed_unit) for one in (leaders[0], *followers)],
        [_in_si(log, one, GAP, data.gap_unit) for one in gaps],
    )


def _fitting(log: Log, quantity: Quantity) -> list[tuple[Channel, str]]:
    """The signals with such a name, each with the name's other words."""
    readings = ((one, read_name(one.titled(one.name), quantity)) for one in log.channels)
    return [(one, "".join(reading.qualifiers)) for one, reading in readings if reading.named]


def _given(log: Log, quantity: Quantity, names: int | str | list[str] | None) -> list[Channel]:
    listed = names if isinstance(names, list) else [] if names is None else [names]
    return [log.choose(quantity, name) for name in listed]


def _in_si(log: Log, channel: Channel, quantity: Quantity, given: str | None) -> Series:
    if (unit := log.unit(channel, quantity, given)) is None:
        raise log.no_unit(channel, quantity)
    return channel.series[0], channel.series[1] * quantity.factors[unit]
