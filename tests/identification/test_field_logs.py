"""Logs that are slow, scattered over files, or have holes. None may show a false fault."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import cacc
from cacc import evaluate, identify
from cacc.config.schema import ReadSettings
from cacc.data.messages import read_message_log
from cacc.data.sensor import read_sensor_logs
from helpers import summary
from identification.drives import Car, drive

CAR = Car(0.2, 0.4, 0.95, 0.95, 0.03, 0.01)


@pytest.fixture(scope="module")
def log():
    return drive(CAR, duration_s=90)


def following(period_s=0.1):
    time_s, noise = np.arange(0, 60, period_s), np.random.default_rng(0).normal
    speed, opening = 20 + 4 * np.sin(time_s / 3), 2 * np.cos(time_s / 3)
    gap = 45 + 6 * np.sin(time_s / 3) + noise(0, 0.03, len(time_s))
    columns = time_s, speed, gap, speed + opening + noise(0, 0.03, len(time_s))
    names = "time_s", "speed_mps", "gap_m", "lead_speed_mps"
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def response(*arguments):
    return cacc.identify_vehicle(*arguments).estimate.response


def test_a_csv_for_each_topic_is_joined_by_time(log, tmp_path):
    for topic, name, late_s in (
        ("cmd_accel", "command", 0),
        ("vel", "speed_mps", 7),
        ("accel", "accel", 3),
    ):
        rows = log[log.time_s >= late_s]  # so that no two files begin together
        pd.DataFrame({"Time": rows.time_s + 1.7e9, "data": rows[name]}).to_csv(
            tmp_path / f"{topic}.csv", index=False
        )
    (tmp_path / "README.txt").write_text("Three topics.")
    for source in (tmp_path, sorted(tmp_path.glob("*.csv"))):
        assert response(source, {"data.speed_unit": "m/s"}) == pytest.approx(CAR[:3], abs=0.03)


def test_a_sensors_files_are_joined_too_but_not_those_of_another_day(tmp_path):
    table = following()
    table[["time_s", "speed_mps"]].to_csv(tmp_path / "wheels.csv", index=False)
    table.drop(columns="speed_mps").to_csv(tmp_path / "radar.csv", index=False)
    (found,) = read_sensor_logs(str(tmp_path), ReadSettings(), 0.1)
    assert found.gap == pytest.approx(table.gap_m)
    table.assign(time_s=table.time_s + 9e4).iloc[:, :2].to_csv(tmp_path / "wheels.csv", index=False)
    with pytest.raises(cacc.UserError, match="holds no recordings"):
        read_sensor_logs(str(tmp_path), ReadSettings(), 0.1)


def test_simulinks_matrices(log, tmp_path):
    signals = {"vel": "speed_mps", "cmd_acc": "command"}
    scipy.io.savemat(
        tmp_path / "a.mat", {k: log[["time_s", one]].to_numpy() for k, one in signals.items()}
    )
    keys = {"data.speed_column": "vel", "data.command_column": "cmd_acc", "data.speed_unit": "m/s"}
    assert response(tmp_path / "a.mat", keys) == pytest.approx(CAR[:3], abs=0.05)


def test_a_command_that_is_ignored_is_named(log, refusal):
    log = log.drop(columns="imu")
    log.loc[log.time_s > 25, "command"] = np.random.default_rng(0).normal(-2.5, 0.3, 649)
    log.to_csv("a.csv", index=False)
    assert re.search(r"after 2[56] s.*data.engaged_column", refusal(identify, "a.csv"))


@pytest.mark.parametrize("empty", [["lead_speed_mps"], ["speed_mps", "gap_m", "lead_speed_mps"]])
def test_empty_cells_are_no_losses_and_a_lost_leader_is(empty, tmp_path):
    def settings(blank):
        table = following()
        table.loc[table.index % 100 // 4 == 10, blank] = np.nan
        table.to_csv(tmp_path / "a.csv", index=False)
        return cacc.identify_vehicle(tmp_path / "a.csv").text

    holed, whole = settings(empty), settings([])
    assert "loss_every_s: null" in holed and "loss_every_s: 10" in settings(
        ["gap_m", "lead_speed_mps"]
    )
    assert [one for one in holed.splitlines() if "time_gap" in one] == [
        one for one in whole.splitlines() if "time_gap" in one
    ]


@pytest.mark.parametrize("period_s", [0.2, 0.5, 1])
def test_a_slow_log_invents_no_takeover(period_s, shipped_with_memory, command):
    following(period_s).to_csv("a.csv", index=False)
    status, printed = command(evaluate, shipped_with_memory, "shadow=a.csv", "out=a")
    assert status == 0 and f"logged at {1 / period_s:g} Hz" in printed
    (found,) = summary(cacc.config.run_folder.RunFolder(Path("a")))["shadow"].values()
    assert not found["a.csv"]["spells"]


def test_a_slower_one_is_refused_by_its_rate(shipped_with_memory, refusal):
    following(2).to_csv("a.csv", index=False)
    assert "0.5 Hz" in refusal(evaluate, shipped_with_memory, "shadow=a.csv")


def test_a_radios_stall_is_a_loss_and_a_wrong_clock_is_not(tmp_path):
    sent = np.arange(400) * 100
    held = (sent >= 10_000) & (sent < 18_000)
    table = pd.DataFrame(
        {"pub_time(ms)": sent, "sub_time(ms)": np.where(held, 17_950 + sent / 1e3, sent + 30)}
    )
    table.to_csv(tmp_path / "a.csv", index=False)
    assert read_message_log(tmp_path / "a.csv").lost_share == pytest.approx(0.2, abs=0.006)
    assert "outage_s: 8" in cacc.identify_vehicle(tmp_path / "a.csv").text
    table["sub_time(ms)"] = sent + 5000
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(cacc.UserError, match="one clock"):
        read_message_log(tmp_path / "a.csv")
