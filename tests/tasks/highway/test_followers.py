"""The cars that really followed: read from each layout, and measured as ours are."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

from cacc import evaluate
from cacc.config.schema import DataSettings
from cacc.data.followers import read_followers
from cacc.support.errors import UserError

pytestmark = pytest.mark.slow

TIME_S = np.arange(1201) / 10
RATE = 2 * np.pi / 20  # the leader swings by 2 m/s, and the follower by 3, a second later
LEADER, FOLLOWER = 20 + 2 * np.sin(RATE * TIME_S), 20 + 3 * np.sin(RATE * (TIME_S - 1))
GAP = 33 + (3 * np.cos(RATE * (TIME_S - 1)) - 2 * np.cos(RATE * TIME_S)) / RATE


def written(folder, **columns):
    pd.DataFrame({"time_s": TIME_S, **columns}).to_csv(folder / "pair.csv", index=False)
    return str(folder / "pair.csv")


def read(path, **keys):
    return read_followers(DataSettings(test=str(path), **keys), 0.1, notes := []), notes


def test_a_recorded_follower_gets_its_known_figures_beside_ours(
    shipped_with_memory, command, tmp_path
):
    log = written(tmp_path, leader_speed_mps=LEADER, follower_speed_mps=FOLLOWER, gap_m=GAP)
    arguments = shipped_with_memory, "acc", f"data.test={log}", "checks=[followers]", "out=out"
    printed = command(evaluate, *arguments)[1]
    ours, _ = json.loads(Path("out/metrics.json").read_text())["road"].values()
    real, with_radio, without = ours["followers"]["Your recordings, 1 following"].values()
    wanted = {
        "rms_accel": 3 * RATE / 2**0.5,
        "rms_jerk": 3 * RATE**2 / 2**0.5,
        "growth": 1.5,
        "time_gap_s": 1.5,
        "least_time_to_collision_s": 1 / ((FOLLOWER - LEADER) / GAP).max(),
    }
    assert {key: real[key] for key in wanted} == pytest.approx(wanted, rel=0.03)
    assert with_radio["time_gap_s"] == pytest.approx(1.5, rel=0.05)
    assert with_radio["growth"] < 1 and with_radio != without and "simulated" in printed


def test_keys_name_the_columns_and_a_wrong_unit_is_noticed(tmp_path):
    log = written(tmp_path, a=LEADER * 3.6, b=FOLLOWER * 3.6, c=GAP / 0.3048)
    keys = {"speed_column": "a", "follower_column": "b", "gap_column": "c", "speed_unit": "km/h"}
    (found,), _ = read(log, **keys, gap_unit="ft")
    assert found.gap[:, 0] == pytest.approx(GAP) and found.speed[:, 1] == pytest.approx(FOLLOWER)
    for unit, message in ((None, "Set data.gap_unit"), ("m", "3.3 times as much")):
        with pytest.raises(UserError, match=message):
            read(log, **keys, gap_unit=unit)


def test_a_hole_or_another_leader_ends_a_stretch_and_a_missing_gap_is_a_note(tmp_path):
    gap = np.where((TIME_S > 30) & (TIME_S < 35), np.nan, GAP + 15 * (TIME_S >= 80))
    speeds = {"lead_speed_mps": LEADER, "speed_mps": FOLLOWER}
    found, _ = read(written(tmp_path, **speeds, gap_m=gap))
    assert [len(one.gap) for one in found] == pytest.approx([300, 450, 400], abs=2)
    found, (note,) = read(written(tmp_path, **speeds))
    assert not found and "data.gap_column" in note


def test_ngsim_trajectories_are_paired_and_lose_the_leaders_length(tmp_path):
    cars = [
        {"Vehicle_ID": 7, "v_Vel": LEADER, "v_Length": 12, "Preceding": 0, "Space_Headway": 0},
        {
            "Vehicle_ID": 3,
            "v_Vel": FOLLOWER,
            "v_Length": 4,
            "Preceding": 7,
            "Space_Headway": GAP + 12,
        },
    ]
    table = pd.concat(pd.DataFrame({"Frame_ID": range(1201), **one}) for one in cars)
    table[["v_Vel", "v_Length", "Space_Headway"]] /= 0.3048
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "ngsim.csv", index=False)
    places = {0: "Vehicle_ID", 1: "Frame_ID", 8: "v_Length", 11: "v_Vel", -4: "Preceding"}
    for width in (18, 24):  # the original files, which have no header
        original = np.zeros((len(table), width))
        original[:, [*places, -2]] = table[[*places.values(), "Space_Headway"]]
        original[:, 3] = 1.1e12 + 100 * original[:, 1]
        np.savetxt(tmp_path / f"{width}.txt", original, "%.6f")
    for name in ("ngsim.csv", "18.txt", "24.txt"):
        (found,), _ = read(tmp_path / name)
        assert found.gap[:, 0] == pytest.approx(GAP) and found.speed[:, 0] == pytest.approx(LEADER)


def test_the_public_recordings(data):
    found, _ = read(path := data / "ngsim/i80-test.mat")
    (cells,) = (one for key, one in scipy.io.loadmat(path).items() if key[0] != "_")
    assert len(found) == 80 and found[0].gap[:, 0] == pytest.approx(cells.flat[0][:, 0])
    kinds = {(one.drivers, one.gap.shape[1]) for one in read(data / "openacc")[0]}
    assert kinds == {("OpenACC, people", 4), *(("OpenACC, cruise controls", n) for n in (1, 4, 5))}
