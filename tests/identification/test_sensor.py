"""The sensor, measured from simulated logs whose errors are known, and from real ones."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import cacc
from cacc import config
from cacc.data.sensor import SensorLog
from cacc.identification.sensor import measure_sensor
from cacc.support.errors import UserError
from cacc.tasks.highway import least_gap
from identification.drives import Car, drive

KINDS = "outlier", "loss", "ghost", "false_speed"


def camera(seed, gap_noise=(0.1, 0.02), speed_noise=(0.1, 0.004), lasts_s=0.3, seconds=900):
    """Each minute has a fault of each kind, a change of target, and 4 s with no leader."""
    random, time_s = np.random.default_rng(seed), np.arange(10 * seconds) / 10
    gap = 36 + 16 * np.sin(time_s / 9) + 14 * (time_s % 60 > 45)
    speed = 20 + 3 * np.sin(time_s / 4)
    lead_speed = speed + 16 / 9 * np.cos(time_s / 9)
    kept, noise = np.exp(-0.1 / lasts_s) if lasts_s else 0, random.normal(size=(len(gap), 2))
    for at in range(1, len(gap)):
        noise[at] = kept * noise[at - 1] + np.sqrt(1 - kept**2) * noise[at]
    lead_speed += noise[:, 1] * (speed_noise[0] + speed_noise[1] * gap)
    gap += noise[:, 0] * (gap_noise[0] + gap_noise[1] * gap)
    for first in range(0, len(gap), 600):
        gap[first + 50 : first + 52] *= 1.6
        gap[first + 130 : first + (137 if first == 600 else 133)] = np.inf
        gap[first + 210 : first + 211] *= 0.5
        lead_speed[first + 290 : first + 293] -= 5
        gap[first + 360 : first + 400] = np.inf
    return SensorLog(Path("camera.csv"), time_s, speed, gap, lead_speed)


def as_table(log):
    columns = {"time_s": log.time_s, "speed_mps": log.speed, "lead_speed_mps": log.lead_speed}
    return pd.DataFrame(columns | {"gap_m": np.nan_to_num(log.gap, posinf=0)})


def radar_of(result):
    return yaml.safe_load(result.text)["task"]["radar"]


def test_the_frame_time_is_found_in_a_log_that_is_faster_than_its_sensor(tmp_path):
    table = as_table(camera(0, seconds=200))
    for name in "gap_m", "lead_speed_mps":
        table[name] = table[name].where(table.index % 2 == 0).ffill()
    table.to_csv(log := tmp_path / "camera.csv", index=False)
    assert radar_of(cacc.identify_vehicle(log))["frame_s"] == 0.2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "truth",
    [
        ((0.1, 0.02), (0.1, 0.004), 0.3),
        ((0.1, 0.0), (0.05, 0.0), 0.0),
        ((0.5, 0.01), (0.0, 0.01), 0.15),
    ],
)
def test_known_errors_are_found(seed, truth):
    found = measure_sensor([camera(seed, *truth)])
    (gap_m, share), (speed_mps, per_m), lasts_s = truth
    for gap in (25, 60):
        assert found.radar.gap_noise_at(gap) == pytest.approx(gap_m + share * gap, rel=0.15)
        assert found.radar.speed_noise_at(gap) == pytest.approx(speed_mps + per_m * gap, rel=0.15)
    assert found.radar.noise_lasts_s == pytest.approx(lasts_s, abs=0.06)
    for kind in KINDS:
        assert sum(one.kind == kind for one in found.faults) == pytest.approx(15, abs=2)
    assert found.changes == pytest.approx(44, abs=5)
    assert found.longer_than(0.5) == 1


def test_a_log_with_no_command_gives_a_file_and_a_page(tmp_path):
    as_table(camera(0, seconds=300)).to_csv(tmp_path / "camera.csv", index=False)
    result = cacc.identify_vehicle(tmp_path / "camera.csv", out=tmp_path / "car.yaml")
    radar = radar_of(result)
    assert (radar["fault_s"], radar["loss_every_s"]) == (0.3, pytest.approx(56, abs=2))
    assert "measured: 1 of 20 faults were longer" in result.text
    assert "no ground truth" in result.page.read_text()
    task = config.resolve(config.assignments.from_sources([str(result.file)])).task
    assert task.min_time_gap_s >= least_gap.advised_time_gap_s(task)


def test_a_log_with_both_gives_both_and_a_short_one_says_so(tmp_path):
    log, file = drive(Car(0.3, 0.5, 0.9, 0.9, 0.05, 0.04), 0, 120), tmp_path / "both.csv"
    seen = as_table(camera(0, seconds=120)).iloc[(10 * log.time_s).astype(int).clip(0, 1199)]
    log["gap_m"] = seen.gap_m.to_numpy()
    log["rel_speed_mps"] = (seen.lead_speed_mps - seen.speed_mps).to_numpy()
    log.to_csv(file, index=False)
    result = cacc.identify_vehicle(file)
    assert result.estimate.response.lag_s == pytest.approx(0.5, rel=0.15)
    assert radar_of(result)["fault_s"] >= 0.3
    log.assign(gap_m=log.gap_m * (log.time_s < 10)).to_csv(file, index=False)
    assert "The sensor is assumed" in " ".join(cacc.identify_vehicle(file).notes)
    with pytest.raises(UserError, match="Log at least 20 s"):
        cacc.identify_vehicle(file, {"data.gap_column": "gap_m"})


def test_a_slow_log_is_refused(tmp_path):
    as_table(camera(0, seconds=120))[::10].to_csv(tmp_path / "slow.csv", index=False)
    with pytest.raises(UserError, match="Log every frame"):
        cacc.identify_vehicle(tmp_path / "slow.csv")


def test_real_cameras(data):
    radar = radar_of(cacc.identify_vehicle(data / "sensor"))
    assert 0.01 < radar["gap_noise_share"] < 0.05
    assert 0.3 <= radar["fault_s"] <= 0.5
    assert 10 < radar["loss_every_s"] < 200
