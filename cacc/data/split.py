"""Part recordings into training traces, validation episodes and test episodes."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from cacc.config.schema import DataSettings
from cacc.data import keys
from cacc.data.read import read_recordings
from cacc.data.synthetic import synthetic_traces
from cacc.data.trace import Trace
from cacc.support.errors import UserError

TEST_SHARE = 0.2
SYNTHETIC_EVENTS = 400
MAX_VALIDATION_EPISODES = 256  # validation runs often
_OF_FOLLOWERS = ["follower_column", "gap_column", "gap_unit"]


@dataclass
class Split:
    """Of traces, or of circuits."""

    train: Sequence[Any]
    validation: Sequence[Any]  # a trace here or in `test` is one episode
    test: Sequence[Any]
    notes: list[str] = field(default_factory=list)  # for the user: sources and changes
    synthetic: bool = False  # the training leaders are
    whole_test: list[Trace] = field(default_factory=list)  # before it was cut into episodes

    def fingerprint(self) -> str:
        """Changes when any sample does, though not with another machine's rounding."""
        digest = hashlib.sha256()
        for one in (*self.train, *self.validation, *self.test):
            digest.update((one.samples * 1e4).round().astype("<i4").tobytes())
        return digest.hexdigest()


def load_split(
    data: DataSettings, period_s: float, samples: int, *, test_only: bool = False
) -> Split:
    """Read the configured recordings for episodes of `samples` samples."""
    notes: list[str] = []
    reads_all = not test_only or (data.test and not data.train)
    others = _OF_FOLLOWERS if reads_all else [one.name for one in fields(data)]
    with keys.reported(data, notes, others):
        return _split(data, period_s, samples, test_only, notes)


def _split(
    data: DataSettings, period_s: float, samples: int, test_only: bool, notes: list[str]
) -> Split:
    test = _read(data.test, data, period_s, samples, notes) if data.test else []
    if test_only and test and data.train != data.test:
        return Split([], [], episodes(test, samples), notes, whole_test=test)
    if data.train:
        pool = _read(data.train, data, period_s, samples, notes)
    else:
        pool = synthetic_traces(SYNTHETIC_EVENTS, 3 * samples, period_s)
        notes.append(
            "The leader is synthetic, with NGSIM's statistics. Set data.train to use yours."
        )

    tested = {trace.speed.tobytes() for trace in test}
    untested = [trace for trace in pool if trace.speed.tobytes() not in tested]
    if not untested:
        notes.append("data.train and data.test hold the same events, so their last fifth tests.")
        pool, test = test, []
    elif len(untested) < len(pool):
        notes.append(f"Left {len(pool) - len(untested)} test events out of the training events.")
        pool = untested
    if not test:
        pool, test = hold_out(pool, TEST_SHARE, samples)
    if test_only:
        return Split([], [], episodes(test or pool, samples), notes, not data.train, test or pool)

    train, validation = hold_out(pool, data.validation_share, samples)
    if not (train and validation and test):
        raise UserError(
            f"{data.train} is too short to train, validate and test on separate episodes of "
            f"{(samples - 1) * period_s:g} s. Add recordings, or lower task.horizon."
        )
    windows = episodes(validation, samples, every_window=True)
    stride = -(-len(windows) // MAX_VALIDATION_EPISODES)
    split = Split(train, windows[::stride], episodes(test, samples), notes, not data.train, test)
    minutes = sum(len(trace.speed) for trace in train) * period_s / 60
    notes.append(
        f"Training on {len(train)} events ({minutes:.1f} min), validating on "
        f"{len(split.validation)} episodes, testing on {len(split.test)}."
    )
    return split


def hold_out(
    traces: Sequence[Trace], share: float, samples: int
) -> tuple[list[Trace], list[Trace]]:
    """Part off the last `share` of the episodes. No moment on any clock falls on both sides."""
    clocks: dict[str, list[Trace]] = defaultdict(list)
    for trace in traces:
        clocks[trace.clock].append(trace)
    starts = [
        (position, start)
        for position, together in enumerate(clocks.values())
        for start in sorted(episode.start for episode in episodes(together, samples))
    ]
    cuts = [index for index in range(1, len(starts)) if starts[index] != starts[index - 1]]
    if not cuts:
        return list(traces), []
    cut_clock, cut_sample = starts[min(cuts, key=lambda at: abs(at - (1 - share) * len(starts)))]
    kept, held = [], []
    for position, together in enumerate(clocks.values()):
        if position == cut_clock:
            kept += [trace.between(trace.start, cut_sample) for trace in together]
            held += [trace.between(cut_sample, trace.stop) for trace in together]
        else:
            (kept if position < cut_clock else held).extend(together)
    return _usable(kept, samples), _usable(held, samples)


def episodes(traces: Sequence[Trace], samples: int, *, every_window: bool = False) -> list[Trace]:
    """An event's first window, and all of a long recording's, side by side."""
    found = []
    for trace in traces:
        starts = range(trace.start, trace.stop - samples + 1, samples)
        for start in starts if trace.long or every_window else starts[:1]:
            found.append(trace.between(start, start + samples))
    return found


def _usable(traces: Sequence[Trace], samples: int) -> list[Trace]:
    return [trace for trace in traces if len(trace.speed) >= samples]


def _read(
    source: str | list[str], data: DataSettings, period_s: float, samples: int, notes: list[str]
) -> list[Trace]:
    sources = {str(one) for one in (data.train, data.test) if one}
    recordings = read_recordings(source, data, period_s, notes, len(sources) > 1)
    episode = f"an episode of {(samples - 1) * period_s:g} s"
    traces = []
    for recording in recordings:
        usable = _usable(recording.traces, samples)
        traces += usable
        if short := len(recording.traces) - len(usable):
            recording.notes.append(f"Dropped {short} events shorter than {episode}.")
        notes += [f"{recording.path.name}: {note}" for note in recording.notes]
    if not traces:
        names = ", ".join(str(recording.path) for recording in recordings[:3])
        raise UserError(f"{names}: too short for {episode}. Add data, or lower task.horizon.")
    return traces
