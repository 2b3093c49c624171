"""The sensor's model, measured from what a vehicle reads behind a steady leader."""

import numpy as np
import pandas as pd
import pytest
import torch

from cacc.support.errors import UserError
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.plant.radar import sensed
from cacc.tasks.highway.scenarios.scenario import FAR_M, Scenario
from cacc.tasks.highway.settings import HighwaySettings, RadarSettings

FAULTS = {"outlier_every_s": 8, "loss_every_s": 4, "ghost_every_s": 10, "false_speed_every_s": 6}


def task_with(radar, gap_m=40.0, faults=True, envs=100):
    settings = HighwaySettings(radar=RadarSettings(**radar), followers=2, memory=True)
    script = Scenario(np.full(141, 20.0), gap_m=gap_m, sensor_faults=faults)
    return Highway(settings, envs, scripts=[script])


def readings(task, steps=400):
    """The first follower's gap and leader's speed, [env, step]. The step stands, as in SUMO."""
    state, rows = dict(task.reset().items()), []
    for _ in range(steps):
        read, new = sensed(task, task.stage, state, state["step"], task.radar_errors)
        state |= new
        rows.append(read[:, 0, [0, 2]])
    return torch.stack(rows, 1).numpy().transpose(2, 0, 1)


@pytest.mark.parametrize("gap_m", [20.0, 80.0])
def test_noise_grows_with_range_lasts_and_is_cut_off(gap_m):
    radar = {"gap_noise_share": 0.02, "speed_noise_per_m": 0.01, "noise_lasts_s": 0.4}
    gap, speed = readings(task_with(radar | FAULTS | {"fault_s": 0.4}, gap_m, faults=False))
    for error, size in ((gap - gap_m, 0.1 + 0.02 * gap_m), (speed - 20, 0.05 + 0.01 * gap_m)):
        assert error.std() == pytest.approx(size, rel=0.05)
        assert np.abs(error).max() == pytest.approx(3 * size, rel=1e-3)
        assert np.mean(error[:, 4:] * error[:, :-4]) / size**2 == pytest.approx(0.37, abs=0.05)


def test_faults_have_their_rates_and_length_with_sound_readings_between():
    gap, speed = readings(task_with(FAULTS | {"fault_s": 0.45}))
    off = np.abs(gap - 40) > 0.31
    kinds = (gap > 41) & (gap < 200), gap == 200, gap < 39, ~off & (np.abs(speed - 20) > 0.5)
    for kind, every_s in zip(kinds, FAULTS.values(), strict=True):
        assert 0.1 * gap.size / np.sum(kind[:, 1:] & ~kind[:, :-1]) == pytest.approx(every_s, 0.15)
    spells = [np.diff(np.flatnonzero(np.diff(row, prepend=False))) for row in np.any(kinds, 0)]
    assert max(one[::2].max() for one in spells) == 4
    assert min(one[1::2].min() for one in spells) == 3


def test_a_free_road_shows_ghosts_and_nothing_else():
    radar = {"fault_s": 0.3, "gap_noise_share": 0.2}
    assert readings(task_with(radar | FAULTS, FAR_M), 50)[0].min() < 100
    assert readings(task_with(radar | {"outlier_every_s": 2}, FAR_M), 50)[0].min() == 200


def test_gradients_reach_the_truth_and_a_state_fixes_its_readings():
    task = task_with({"gap_noise_share": 0.01, "noise_lasts_s": 0.3})
    state = dict(task.reset().items())
    truth = {key: state[key].clone().requires_grad_() for key in ("gap", "lead_speed")}
    first, again = (
        sensed(one, one.stage, state | truth, state["step"], one.radar_errors)[0]
        for one in (task, task_with({"gap_noise_share": 0.01, "noise_lasts_s": 0.3}))
    )
    assert torch.equal(first, again)
    first.sum().backward()
    for one in truth.values():
        assert one.grad.numpy() == pytest.approx(1, abs=0.031)


def test_a_learner_goes_on_exactly_from_a_state():
    settings = task_with(FAULTS | {"fault_s": 0.4}, envs=1).settings
    script = Scenario(np.full(141, 20.0))
    tasks = [Highway(settings, 50, scripts=[script], learning=True) for _ in range(2)]

    def driven(task, state):
        places = []
        for _ in range(6):
            state = task.step(state.clone().set("action", torch.zeros(50, 1, 1)))["next"]
            places.append(state["radar_place"])
        return state, places

    saved = driven(tasks[0], tasks[0].reset())[0]
    tasks[1].generator.set_state(tasks[0].generator.get_state())
    (first, places), (again, _) = (driven(task, saved) for task in tasks)
    assert torch.equal(first["observation"], again["observation"])
    assert torch.equal(places[-1], places[0] + 5)


def test_a_log_is_replayed_as_a_share_of_the_gap(tmp_path):
    gap, speed = np.full(100, 20.0), np.full(100, 10.0)
    gap[30], gap[50:52], speed[70] = 25, 0, 7
    log = {"time_s": np.arange(100) / 10, "speed_mps": 10, "gap_m": gap, "lead_speed_mps": speed}
    pd.DataFrame(log).to_csv(file := tmp_path / "camera.csv", index=False)
    task = task_with({"log": str(file)}, envs=3)
    for gaps, speeds in zip(*readings(task, 100), strict=True):
        assert sorted(gaps) == [40] * 97 + [50, 200, 200]
        assert speeds[(gaps.tolist().index(50) + 40) % 100] == 17
    assert task.settings.portable().radar.log is None
    pd.DataFrame(log)[:30].to_csv(file, index=False)
    with pytest.raises(UserError, match="more following"):
        task_with({"log": str(file)})


@pytest.mark.parametrize(
    ("radar", "remedy"),
    [
        ({"loss_every_s": 5}, "Set task.radar.fault_s"),
        ({"loss_every_s": 5, "fault_s": 0.05}, "Raise it to 0.1"),
        ({"ghost_every_s": 0.5, "fault_s": 0.3}, "Raise ghost_every_s"),
    ],
)
def test_impossible_faults_are_refused(radar, remedy):
    with pytest.raises(UserError, match=remedy):
        task_with(radar)
