"""Racing over the SCR protocol: against a stand-in, and against TORCS where it is named."""

import json
import math
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torchrl.envs import check_env_specs

import cacc
import scr_server
from cacc import evaluate, fit
from cacc.config.schema import TorcsSettings
from cacc.tasks.track import racing
from cacc.tasks.track.settings import RacingCar, TrackSettings
from cacc.tasks.track.torcs import car
from cacc.tasks.track.torcs.env import Torcs, TorcsTaskSettings
from cacc.tasks.track.torcs.lap import Lap, drive_lap
from cacc.tasks.track.torcs.recovery import Recovery
from cacc.tasks.track.torcs.scr import Controls
from cacc.tasks.track.torcs.session import Session
from helpers import QUIET

pytestmark = pytest.mark.slow

TORCS = os.environ.get("CACC_TORCS")


@pytest.fixture(autouse=True)
def no_torcs(monkeypatch):
    monkeypatch.delenv("CACC_TORCS", raising=False)


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """A script around a program, as `torcs` is. Gives a count of those that still run."""
    script = tmp_path / "torcs"
    script.write_text(f'#!/bin/sh\n"{sys.executable}" "{scr_server.__file__}" "{tmp_path}" "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("CACC_TORCS", str(script))

    def running():
        listing = subprocess.check_output(["ps", "-eww", "-o", "args"], text=True)
        return listing.count(f"scr_server.py {tmp_path}")

    return running


@pytest.fixture
def running_server():
    def serve(heard, options):
        with suppress(OSError):  # the socket closes under a race that the client has left
            scr_server.serve(server, heard, **options)

    def start(**options):
        heard = []
        server.bind(("127.0.0.1", 0))
        threading.Thread(target=serve, args=(heard, options), daemon=True).start()
        return f"127.0.0.1:{server.getsockname()[1]}", heard

    with socket.socket(type=socket.SOCK_DGRAM) as server:
        yield start


def readings(speed=0.0, wheels=None, **changed):
    plain = dict.fromkeys(("angle", "trackPos", "speedY", "damage", "distRaced", "lastLapTime"), 0)
    plain |= {"speedX": speed * 3.6, "rpm": 7000, "gear": 1, "curLapTime": 5} | changed
    spins = [one / 0.33 for one in wheels or [speed] * 4]
    lists = {"wheelSpinVel": spins, "track": [*range(19)], "opponents": [200] * 36}
    return lists | {name: one if isinstance(one, list) else [one] for name, one in plain.items()}


def raced(command, *arguments):
    status, printed = command(evaluate, *arguments, "out=raced")
    assert status == 0, printed
    return json.loads(Path("raced/metrics.json").read_text())["torcs"]


def test_readings_come_in_si_units_and_left_before_right():
    seen = car.observation(readings(10.0, [3.3, 6.6, 9.9, 13.2], speedY=-7.2, angle=0.1))
    assert seen[:9] == pytest.approx([0.1, 0, 10, -2, 20, 10, 40, 30, 700])
    assert seen[racing.RANGES] == [*range(19)] and len(seen) == racing.OPPONENTS.stop


@settings(deadline=None, derandomize=True)
@given(st.floats(-5, 95), st.integers(-1, 6), st.floats(-1, 1), st.floats(-1, 1))
def test_controls_are_in_range_and_never_press_both_pedals(speed, gear, steering, pedal):
    asked = car.controls(RacingCar(), readings(speed, gear=gear), steering, pedal)
    assert 0 <= asked.accel <= 1 and 0 <= asked.brake <= 1 and not asked.accel * asked.brake
    assert 1 <= asked.gear <= 6 and abs(asked.steer) <= 1 and asked.steer * steering >= 0


def test_gears_rise_with_speed_stay_below_the_limiter_and_do_not_hunt():
    gear, gears = 0, []
    for speed in [*range(80), *range(80, -1, -1)]:
        gear = car.controls(RacingCar(), readings(speed, gear=gear), 0, 1).gear
        assert car.controls(RacingCar(), readings(speed, gear=gear), 0, 1).gear == gear
        assert speed / 0.33 * car.GEAR_RATIOS[gear - 1] < 9152 * math.tau / 60
        gears.append(gear)
    assert gears[:80] == sorted(gears[:80]) and (gears[80], gears[-1]) == (6, 1)


def test_a_pedal_is_eased_when_its_wheels_slip():
    assert car.controls(RacingCar(), readings(20.0, [20, 20, 30, 30]), 0, 1).accel == 0
    assert car.controls(RacingCar(), readings(20.0, [5] * 4), 0, -1).brake == 0
    assert car.controls(RacingCar(), readings(20.0), 0, -1).brake == pytest.approx(9 / 40)


def test_a_car_against_a_wall_reverses_and_one_that_waits_does_not():
    for accel, angle, gears in ((1.0, 0, {1, -1}), (0.0, 1, {1, -1}), (0.0, 0, {1})):
        recovery = Recovery(RacingCar())
        given = readings(angle=angle), Controls(accel, 0, 1, 0)
        assert {recovery(*given).gear for _ in range(200)} == gears


def test_damage_is_a_collision_only_beside_a_car_and_an_event_counts_once():
    near = [3.0] + [200] * 35
    ticks = [readings(), readings(damage=5, trackPos=1.2), readings(damage=9, trackPos=1.3)]
    ticks += [readings(damage=9)] * 100 + [readings(damage=n, opponents=near) for n in (20, 30)]
    found = Lap(ticks).measures()
    assert [found[key] for key in ("damage", "departures", "collisions")] == [30, 1, 1]


def test_a_running_server_is_greeted_raced_and_restarted(command, running_server):
    address, heard = running_server()
    found = raced(command, "tracker", "torcs.track=ring", f"torcs.server={address}")
    assert heard[0] == f"SCR(init {' '.join(map(str, range(-90, 91, 10)))})"
    assert found.keys() == {"tracker"} and found["tracker"]["departures"] == 0
    ticks = sum("meta" not in one for one in heard[1:])
    assert found["tracker"]["lap_time_s"] == pytest.approx(ticks * 0.02 - 0.1, abs=0.11)
    assert "(meta 1)" in heard[-1]


def test_a_car_off_the_road_is_brought_back(running_server):
    address, _ = running_server(radius_m=52.0)
    with Session(TrackSettings(), TorcsSettings("ring", server=address)) as session:
        lap = drive_lap(session, lambda seen, _: torch.tensor([[seen[0, 0] * 3 - seen[0, 1], 0.1]]))
    assert lap.measures()["departures"] == 1 and lap.measures()["lap_time_s"]


def test_a_wrecked_car_has_no_lap(command, running_server):
    address, _ = running_server(damage_rate=5000)
    found = raced(command, "tracker", "torcs.track=ring", f"torcs.server={address}")["tracker"]
    assert found["lap_time_s"] is None and 10_000 < found["damage"] < 10_200


def test_a_race_that_is_over_at_its_start_is_explained(command, running_server):
    address, _ = running_server(ticks=0)
    status, printed = command(evaluate, "tracker", "torcs.track=ring", f"torcs.server={address}")
    assert status == 2 and "ended its race before the start" in printed


def test_a_run_and_its_parts_race_beside_bt_and_no_process_stays(command, stand_in):
    brief = "train.steps=1500", "train.warmup_steps=500", "train.envs=64", "task.horizon=5"
    brief += "task.stint_steps=5", "task.episodes=2"
    assert command(fit, "track/torcs", *QUIET, *brief, "out=run")[0] == 0
    names = "run", "learned:run", "paper:run", "tracker", "field"
    found = raced(command, *names, "torcs.track=ring", "torcs.opponents=[bt:0]")
    assert [*found] == [*names, "bt"] and found["field"]["lap_time_s"] is None
    tracker = found["tracker"]
    assert tracker["against_bt"] == tracker["lap_time_s"] / scr_server.BT_LAP_S
    assert "The driven line" in Path("raced/report.html").read_text("utf-8")
    assert stand_in() == 0


@pytest.mark.parametrize(
    ("track", "said"), [("crash", "TORCS crashed on the track crash"), ("mute", "silent for 3 s")]
)
def test_a_program_that_fails_is_explained_and_stopped(command, stand_in, track, said):
    status, printed = command(evaluate, "tracker", f"torcs.track={track}", "torcs.timeout_s=3")
    assert status == 2 and said in printed and stand_in() == 0


def test_the_program_dies_with_a_killed_parent(stand_in):
    code = "from cacc.tasks.track.torcs.program import Race\nrace = Race('ring', [], 1, scr=True)\n"
    with subprocess.Popen(
        [sys.executable, "-c", f"{code}input()"], stdin=subprocess.PIPE
    ) as parent:
        for wanted in (1, 0):
            deadline = time.monotonic() + 60
            while stand_in() != wanted and time.monotonic() < deadline:
                time.sleep(0.05)
            assert stand_in() == wanted
            parent.kill()


def test_a_missing_program_and_a_missing_server_name_the_remedy(command, monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as deaf:
        deaf.bind(("127.0.0.1", 0))
        server = f"torcs.server=127.0.0.1:{deaf.getsockname()[1]}", "torcs.timeout_s=0.2"
        assert "No SCR server answered" in command(evaluate, "tracker", "torcs.track=a", *server)[1]
    monkeypatch.setenv("CACC_TORCS", "no-such-torcs")
    assert "which is no program" in command(evaluate, "tracker", "torcs.track=a")[1]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (['torcs.track=a"b'], "Write it like g-track-1"),
        (["torcs.track=a", "torcs.opponents=[bt]"], "Write it like [bt:0"),
        (["torcs.track=a", "torcs.server=127.0.0.1:99999"], "Write it like 127.0.0.1:3001"),
        (["task.name=track", "torcs.opponents=[bt:0]"], "needs a track"),
        (["task.name=delay", "torcs.track=a"], "Remove torcs"),
    ],
)
def test_wrong_settings_are_explained(command, given, said):
    status, printed = command(evaluate, "tracker", *given)
    assert status == 2 and said in printed


def test_torcs_is_a_torchrl_env_whose_members_restart_singly(stand_in):
    task = Torcs(TorcsTaskSettings(), 2, learning=True)
    check_env_specs(task)
    state = task.reset()
    while not state["terminated"].any():  # the first drives straight on, and the second waits
        state = task.step(state.set("action", torch.tensor([[[0.0, 1]], [[0.0, 0]]])))["next"]
    assert state["departed"][:, 0].tolist() == [True, False]
    speed = state["observation"][0, 0, 2] * state["observation"][0, 0, 0].cos()
    assert float(state["reward"][0]) == pytest.approx(float(speed) / 30)
    state = task.reset(state.exclude("reward").set("_reset", state["done"]))
    assert not state["departed"].any() and state["step"][0] == 0 < state["step"][1]
    task.close()
    assert stand_in() == 0


def test_ddpg_trains_in_it_and_its_file_races(command, stand_in):
    small = {"steps": 120, "warmup_steps": 64, "envs": 2, "progress": False}
    changes = {"train": small, "task.stint_steps": 20, "wandb.mode": "disabled"}
    run = cacc.train("track/ddpg-in-torcs", changes, out="run")
    assert run.metrics["test"]["tracker"]["measures"]["distance_m"] > 1
    assert "run" in raced(command, "run", "torcs.track=ring")


@pytest.mark.skipif(not TORCS, reason="needs TORCS with the SCR server, named by CACC_TORCS")
def test_the_tracker_laps_in_torcs_itself(command, monkeypatch):
    monkeypatch.setenv("CACC_TORCS", TORCS)
    found = raced(command, "tracker", "torcs.track=g-track-1")
    assert found["tracker"]["distance_m"] == pytest.approx(2057.6 + 25, abs=5)
    assert found["tracker"]["departures"] == 0 and 44 < found["bt"]["lap_time_s"] < 50
