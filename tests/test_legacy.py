"""Names that live on only because they were released still work, from their old paths."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.io import savemat

import cacc
from cacc import config
from cacc.config.schema import RoadSettings
from cacc.env.problem import Problem
from cacc.evaluation.comparison import Comparison
from cacc.identification.settings import LogSettings
from tasks.highway import road


def test_the_readers_of_one_file(tmp_path):
    from cacc.data.event_file import read_events

    from cacc.identification.stretches import read_stretches

    cells = np.empty((2, 1), object)
    cells[0, 0], cells[1, 0] = np.full((30, 4), 7.0), np.full((40, 4), 9.0)
    savemat(file := io.BytesIO(), {"events": cells})
    assert len(read_events(file.getvalue(), Path("a.mat"))) == 2

    time = np.arange(300) / 10
    log = {"time_s": time, "speed_mps": 11 - np.cos(time), "accel_command_mps2": np.sin(time)}
    pd.DataFrame(log).to_csv(tmp_path / "log.csv", index=False)
    assert len(read_stretches(tmp_path / "log.csv", LogSettings(), False, [])) == 1


def test_differentiating_by_hand_agrees_with_autograd():
    from cacc.agents.algorithm import Algorithm
    from cacc.agents.networks import ACTIVATIONS

    assert issubclass(cacc.TD3, Algorithm)
    for one in ACTIVATIONS.values():
        x = torch.linspace(-2, 2, 8, requires_grad=True)
        (expected,) = torch.autograd.grad(one.apply(x).sum(), x)
        assert torch.allclose(one.backward(torch.ones(8), x.detach()), expected, atol=1e-6)


@pytest.mark.parametrize(("gap", "brakes"), [(80.0, False), (6.0, True)])
def test_the_pilots_parts_screen_estimate_and_guard(gap, brakes):
    from cacc.tasks.highway.pilot.layout import Readings
    from cacc.tasks.highway.pilot.pilot import Pilot

    pilot = Pilot(road.settings_of("car"))
    observation = torch.tensor([[gap, 25, 20, 0, torch.nan, 0, 0.1, 30, 1.2, 0]])
    readings, usable, _ = pilot.screen(observation)
    assert usable and readings[0, 6] == 10  # an unusable message counts as none
    x = Readings(*readings.split(1, -1))
    found = pilot.estimator(readings, x, pilot.estimator.initial(readings, x))
    assert float(found.now.gap) == pytest.approx(gap, abs=1)
    zero = torch.zeros(1, 1)
    assert (float(pilot.guarded(zero, x, found, zero, zero > 0).action) < -3) == brakes


def test_the_verdicts_pass_a_good_law_and_fail_a_reckless_one():
    from cacc.evaluation.road.verdicts import Verdicts

    settings = config.load("highway/td3", ["task.horizon=60"])
    task = Problem(settings.task, settings.data).test()
    teams = {
        "good": lambda task: task.baselines()["ploeg"](),
        "reckless": lambda task: [lambda seen, _: seen[:, :1] * 0 + 2] * task.followers,
    }
    comparison = Comparison(task, {name: team(task) for name, team in teams.items()})
    slow = dict.fromkeys(teams, False)
    found = Verdicts(task, comparison, teams, slow, [], {}, RoadSettings(checks=[]))
    assert found.verdict("good", []).startswith("PASSED") and found.failures("reckless")
    assert "higher than that of" in found.verdict("reckless", ["good"]) and found.tables()
