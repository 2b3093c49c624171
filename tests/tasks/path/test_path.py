import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from scipy.linalg import expm

from cacc.evaluation.rollout import rollout
from cacc.sim.single_track import turn
from cacc.tasks.path.settings import PathCar
from cacc.tasks.track.settings import RacingCar
from helpers import task_of

SPEEDS = torch.arange(1.0, 41.0)


def settle(car, steer, slide=0.0, rate=0.0, grip=None):
    slide, rate = torch.full((40,), slide), torch.full((40,), rate)
    for _ in range(400):
        slide, rate, _ = turn(car, SPEEDS, slide, rate, torch.tensor(steer), 0.025, grip)
    return slide, rate


def constant(accel, steer):
    return [lambda x, _: torch.tensor([accel, steer], dtype=torch.float32).expand(len(x), 2)]


def the_test_road(**settings):
    return task_of("path", **settings).probes()["The test road"]


@pytest.mark.parametrize("car", [PathCar(), RacingCar()])
def test_the_steady_yaw_gain_is_the_textbook_one_from_1_to_40_mps(car):
    wheelbase = car.front_m + car.rear_m
    front_kg, rear_kg = (car.mass_kg * lever / wheelbase for lever in (car.rear_m, car.front_m))
    understeer = front_kg / (2 * car.front_stiffness) - rear_kg / (2 * car.rear_stiffness)
    gain = SPEEDS / (wheelbase + understeer * SPEEDS**2)
    assert settle(car, 0.01)[1] / 0.01 == pytest.approx(gain, rel=1e-4)


@examples(max_examples=8)
@given(
    st.sampled_from([PathCar(), RacingCar()]), st.floats(-2, 2), st.floats(-0.3, 0.3), st.booleans()
)
def test_a_disturbance_dies_away_at_every_speed(car, slide, rate, limited):
    grip = (torch.tensor(6000.0), torch.tensor(7000.0)) if limited else None
    assert torch.cat(settle(car, 0.0, slide, rate, grip)).abs().max() < 1e-4


def test_the_errors_follow_rajamanis_matrices():
    m, iz, lf, lr, cf, cr, v, steer = 1650, 2875, 1.4, 1.6, 38_000, 66_000, 18, 0.03
    total, moment, square = cf + cr, cf * lf - cr * lr, cf * lf**2 + cr * lr**2
    rates = np.zeros((6, 6))  # e1, its rate, e2, its rate, steering, the road's yaw rate
    rates[0, 1] = rates[2, 3] = 1
    rates[1, 1:] = np.array([-total / v, total, -moment / v, cf, -moment / v - m * v]) / m
    rates[3, 1:] = np.array([-moment / v, moment, -square / v, cf * lf, -square / v]) / iz
    exact = expm(0.6 * rates) @ [0.2, -0.1 * v, -0.1, -0.001 * v, steer, 0.001 * v]
    found = rollout(the_test_road(horizon=7), constant(0, steer)).observation[0, -1, 0]
    assert found[[3, 5, 4, 6]].tolist() == pytest.approx(exact[:4], abs=2e-3)


def test_the_reward_the_integrals_and_the_reference_speed():
    task = the_test_road()
    found = rollout(task, task.baselines()["lqr"]())
    x, (accel, steer) = found.observation[0, :, 0], found.action[0, :-1, 0].T
    expected = -0.1 * x[1:, 3] ** 2 - 0.01 * x[1:, 1] ** 2 - 0.5 * steer**2 - 0.1 * accel**2
    assert found.reward[0, :-1, 0] == pytest.approx(expected, abs=1e-6)
    assert x[-1, [2, 7, 8]] == pytest.approx(0.1 * x[:-1, [1, 3, 4]].sum(0), abs=1e-3)

    gap, speed, lead = (found.state[key][0, :-1, 0] for key in ("gap", "speed", "lead_speed"))
    assert lead == pytest.approx(24 + 3 * (1 - torch.cos(0.02 * torch.arange(1, 600))), abs=1e-3)
    close = gap < 10 + 1.4 * speed
    assert close.any() and not close.all()
    assert x[1:, 0] + x[1:, 1] == pytest.approx(torch.where(close, lead, 30), abs=1e-3)


@pytest.mark.parametrize(("name", "limit_m"), [("lqr", 0.1), ("stanley", 0.1)])
def test_the_baselines_finish_every_road(name, limit_m):
    task = task_of("path")
    measures = task.measures(rollout(task, task.baselines()[name]()))
    assert measures["early_ends"] == 0 and measures["worst_rms_lateral_error_m"] < limit_m


@pytest.mark.parametrize(("accel", "steer"), [(None, 0.262), (-3.0, None), (2.0, None)])
def test_leaving_the_lane_stopping_and_crashing_all_cost_more_than_idling(accel, steer):
    task = the_test_road()
    (lqr,) = task.baselines()["lqr"]()

    def overriding(accel, steer):
        def policy(x, step):
            own = lqr(x, step)[0].tolist()
            return torch.tensor([[own[0] if accel is None else accel, steer or own[1]]])

        return rollout(task, [policy])

    idle, failing = overriding(0.0, None), overriding(accel, steer)
    assert idle.running.all() and not failing.running.all()
    assert failing.returns < idle.returns


def test_an_episode_that_ends_at_once_shows_its_lateral_error():
    task = the_test_road()
    found = rollout(task, constant(0, 0.262))
    error = found.observation[found.running][..., 3].square().mean().sqrt()
    measures = task.measures(found)
    assert found.running.sum() < 50 and measures["early_ends"] == 1
    assert measures["worst_rms_lateral_error_m"] == pytest.approx(error)
    assert measures["rms_lateral_error_m"] == pytest.approx(error)


def test_every_training_episode_has_a_new_road():
    task = task_of("path", learning=8)
    roads = torch.cat([task.reset()["bends"] for _ in range(2)])
    assert len(roads.unique(dim=0)) == 16 and roads.abs().max() <= 0.002
