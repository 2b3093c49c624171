"""Logs of a radar or camera."""

import numpy as np
import pandas as pd
import pytest

from cacc.config.schema import DataSettings
from cacc.data.sensor import errors_of, read_sensor_logs
from cacc.support.errors import UserError

TIME = np.arange(300) / 10
LEAD = 20 + 2 * np.sin(TIME / 2)
GAP = 34 - 4 * np.cos(TIME / 2)
LOST = (TIME > 9.95) & (TIME < 10.25)


def read(folder, columns, period_s=0.1, **keys):
    pd.DataFrame({"time_s": TIME, "speed_mps": 20.0} | columns).to_csv(
        folder / "log.csv", index=False
    )
    return read_sensor_logs(str(folder / "log.csv"), DataSettings(**keys), period_s)


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"gap_m": GAP * ~LOST, "lead_speed_mps": LEAD * ~LOST}, {}),
        ({"Range (ft)": np.where(LOST, np.nan, GAP / 0.3048), "vLead (km/h)": 3.6 * LEAD}, {}),
        ({"lead_distance_m": GAP, "rel_speed_mps": LEAD - 20, "has_lead": ~LOST}, {}),
        ({"range_m": GAP * ~LOST, "range_rate_mps": LEAD - 20}, {}),
        ({"gap_m": GAP * ~LOST, "rel_speed_mps": 20 - LEAD}, {}),
        (
            {"A": GAP * ~LOST, "B (m/s)": LEAD - 20},
            {"gap_column": "A", "gap_unit": "m", "lead_speed_column": "B"},
        ),
    ],
)
def test_every_spelling_gives_the_same_drive(tmp_path, columns, keys):
    (log,) = read(tmp_path, columns, **keys)
    assert log.gap == pytest.approx(np.where(LOST, np.inf, GAP))
    assert log.lead_speed == pytest.approx(np.where(LOST, 20, LEAD))
    assert log.accel is log.command is log.set_speed is None


def test_readings_are_held_and_a_hole_parts_drives(tmp_path):
    gap = np.where(TIME < 5, 30.0, np.where(TIME < 8, 60.0, 255.0))
    columns = {"gap_m": gap, "lead_speed_mps": 20.0, "set_speed_kph": 90, "accel_cmd": 0.5}
    first, second = read(tmp_path, columns | {"time_s": TIME + 9 * (TIME >= 20)}, 0.02)
    assert set(first.gap) == {30, 60, np.inf}
    assert (second.time_s[0], second.set_speed[0], second.command[0]) == pytest.approx(
        (29, 25, 0.5)
    )


def test_errors_are_a_share_of_the_gap_and_a_speed(tmp_path):
    gap, lead = 40.0 * ~LOST * (TIME < 25), np.full(300, 20.0)
    gap[50], lead[60] = 50, 17
    errors = errors_of(*read(tmp_path, {"gap_m": gap, "lead_speed_mps": lead}))
    assert (errors.gap_share[50], errors.speed[60]) == (0.25, -3)
    assert list(errors.following) == list(TIME < 25)
    assert list(np.isinf(errors.gap_share)) == list(LOST)


@pytest.mark.parametrize(
    ("columns", "remedy"),
    [
        ({"gap": GAP, "lead_speed_mps": LEAD}, "data.gap_unit"),
        ({"gap_m": GAP, "lead_speed": LEAD}, "data.speed_unit"),
        ({"gap_m": GAP, "lead_speed_mps": np.nan}, "no usable value"),
        ({"gap_m": GAP}, "data.lead_speed_column"),
        ({"gap_m": GAP, "lead_speed_mps": 3.6 * LEAD}, "units"),
        ({"gap_m": GAP, "lead_speed_mps": LEAD, "time_s": TIME % 15}, "data.event_column"),
    ],
)
def test_a_doubtful_log_is_refused_with_a_remedy(tmp_path, columns, remedy):
    with pytest.raises(UserError, match=remedy):
        read(tmp_path, columns)
