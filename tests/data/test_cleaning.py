import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cacc.config.schema import DataSettings, ReadSettings
from cacc.data.clean import Cleaner, Samples
from cacc.data.split import episodes, hold_out, load_split
from cacc.data.trace import Trace
from cacc.support.errors import UserError
from helpers import drive, write_drive


def clean(time_s, speed, **settings):
    return Cleaner("drive", ReadSettings(**settings), 0.1).clean([Samples("1", time_s, speed)])


def moments(traces):
    return {(trace.clock, sample) for trace in traces for sample in range(trace.start, trace.stop)}


@given(
    period_s=st.sampled_from([0.01, 0.04, 0.1, 0.25, 1.0]), origin=st.sampled_from([0, 0.03, 1.7e9])
)
def test_any_rate_gives_the_same_motion(period_s, origin):
    time_s, speed = drive(30, period_s)
    (trace,), _ = clean(time_s + origin, speed)
    assert trace.speed == pytest.approx(drive(30)[1], abs=2e-4 + period_s**2 / 20)


def test_short_holes_are_bridged_and_long_ones_split():
    time_s = np.arange(300) / 10
    speed = 5 + time_s / 2
    speed[50:60], speed[100:111], speed[200] = np.nan, np.nan, -999
    traces, notes = clean(time_s, speed)
    assert [(trace.start, trace.stop) for trace in traces] == [(0, 100), (111, 300)]
    assert traces[0].speed == pytest.approx(5 + time_s[:100] / 2)
    assert [note.split()[:3] for note in notes] == [
        ["Skipped", "21", "rows"],
        ["Dropped", "1", "impossible"],
        ["Bridged", "2", "short"],
        ["Split", "at", "1"],
    ]
    assert len(clean(time_s, speed, max_hole_s=2)[0]) == 1


def test_smoothing_removes_noise_without_delay():
    time_s, speed = drive(60)
    noisy = speed + np.random.default_rng(0).normal(0, 0.4, len(speed))
    assert "data.smooth_s" in clean(time_s, noisy)[1][0]
    (trace,), _ = clean(time_s, noisy, smooth_s=1)
    assert np.std(trace.speed - speed) < 0.4 / 2.5
    assert clean(time_s, time_s, smooth_s=1)[0][0].speed == pytest.approx(time_s)


@given(
    spans=st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(0, 80), st.integers(10, 120), st.booleans()),
        min_size=1,
        max_size=8,
    ),
    share=st.floats(0.05, 0.5),
)
def test_no_moment_falls_on_both_sides_of_a_split(spans, share):
    traces = [
        Trace("", start + np.arange(n), clock, start, long) for clock, start, n, long in spans
    ]
    kept, held = hold_out(traces, share, 10)
    assert not moments(kept) & moments(held)
    assert held or len({(trace.clock, trace.start) for trace in episodes(traces, 10)}) == 1
    assert all(len(trace.speed) >= 10 and trace.speed[0] == trace.start for trace in kept + held)


def test_the_last_fifth_of_the_events_is_held_out():
    events = [Trace(str(n), np.zeros(30 + n), clock=str(n)) for n in range(20)]
    assert [trace.name for trace in hold_out(events, 0.2, 10)[1]] == ["16", "17", "18", "19"]


def test_one_long_recording_trains_validates_and_gives_many_test_episodes(tmp_path):
    path = str(write_drive(tmp_path / "long.csv", 1020))
    for test in (None, path):
        split = load_split(DataSettings(train=path, test=test), 0.1, 102)
        assert (len(split.train), len(split.validation), len(split.test)) == (1, 12, 20)
        parts = [moments(part) for part in (split.train, split.validation, split.test)]
        assert len(set.union(*parts)) == sum(map(len, parts))


def test_a_test_file_inside_the_training_folder_is_not_trained_on(tmp_path):
    write_drive(tmp_path / "a.csv", 100)
    test = str(write_drive(tmp_path / "b.csv", 90))
    split = load_split(DataSettings(train=str(tmp_path), test=test), 0.1, 102)
    assert all("a.csv" in trace.clock for trace in split.train + split.validation)


@pytest.mark.parametrize(
    ("seconds", "message"), [(5, "for an episode"), (25, "to train, validate")]
)
def test_too_little_data_is_refused_by_name(tmp_path, seconds, message):
    with pytest.raises(UserError, match=f"short.csv.* too short {message}"):
        load_split(DataSettings(train=str(write_drive(tmp_path / "short.csv", seconds))), 0.1, 102)


def test_openacc_needs_no_setting_and_keeps_its_platoons_together(data):
    split = load_split(DataSettings(train=str(data / "openacc")), 0.1, 102)
    assert len(split.test) > 20
    assert not moments(split.test) & moments(split.train + split.validation)
