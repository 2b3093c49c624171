import math
from importlib.util import find_spec

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cacc.evaluation.rollout import rollout
from cacc.tasks.traction.cut_out import cut_out_in_sumo
from cacc.tasks.traction.features import GAP, SLIPS
from cacc.tasks.traction.reward import headway, reward_terms
from cacc.tasks.traction.settings import TractionReward
from helpers import task_of

G = 9.81
FAR = {"following.gap_m": 5000}
STEADY = {"gap": 0.02, "speed": 1.5, "time_gap_s": 2.0}


def hold(command, **settings):
    """One episode on an empty road under a constant command: speeds, accelerations and slips."""
    task = task_of("traction", **({"horizon": 20} | FAR | settings))
    found = rollout(task, [lambda x, _: torch.full((len(x), 1), float(command))])
    true = found.state
    return true["speed"].flatten(), true["accel"].flatten(), found.observation[0, :, 0, SLIPS]


def acc(task):
    return task.tunable()["acc"].team(STEADY)


@pytest.mark.parametrize(("road", "mu"), [("dry", 1), ("wet", 0.6), ("snow", 0.3), ("split", 0.65)])
def test_full_braking_decelerates_at_about_mu_g(road, mu):
    speed, accel, _ = hold(-10, road=road)
    assert -accel[12:].mean() == pytest.approx(mu * G, rel=0.12)
    assert speed[-1] > 0


def test_wheels_lock_on_snow_and_hold_on_a_dry_road():
    assert hold(-5, road="snow")[2][-1].tolist() == [-1] * 4
    assert hold(-5)[2].abs().max() < 0.05
    left, right = hold(-5, road="split")[2][-1, :2]
    assert left > -0.05 and right == -1


def test_driven_wheels_spin_on_snow():
    _, accel, slips = hold(3, road="snow")
    assert slips[-1, 0] > 0.5 and abs(slips[-1, 2]) < 0.01
    assert 0.8 < accel[-1] < 0.55 * 0.3 * G


def test_steady_cruise_has_almost_no_slip():
    speed, _, slips = hold(0)
    assert slips.abs().max() < 0.005
    assert speed[-1] == pytest.approx(22.5, abs=0.05)


@pytest.mark.parametrize("command", [-10, -2, 0, 2])
def test_standstill_is_finite(command):
    speed, accel, slips = hold(command, **{"following.speed": 0 if command >= 0 else 1})
    assert torch.cat([speed, accel, slips.flatten()]).isfinite().all() and speed.min() >= 0
    assert accel[-1] == pytest.approx(max(command, 0), abs=0.05)


@examples(max_examples=12)
@given(st.floats(-10, 3), st.sampled_from(["dry", "wet", "snow", "split"]))
def test_halving_the_step_changes_little_and_friction_bounds_the_force(command, road):
    (speed, accel, _), (finer, _, _) = (hold(command, road=road, substeps=n) for n in (5, 10))
    assert (speed - finer).abs().max() < 0.1
    assert accel.abs().max() < {"wet": 0.6, "snow": 0.3}.get(road, 1) * G + 0.35


def test_braking_matches_a_stiff_solver():
    mass, inertia, radius = 1500, 1.2, 0.31

    def rates(_, y):
        speed, spin, load = y[0], y[1:3], np.array([0.55, 0.45]) * mass * G
        stiff = 10 * (spin * radius - speed) / speed
        mu = np.sin(1.9 * np.arctan(stiff - 0.97 * (stiff - np.arctan(stiff))))
        drag, shift = 0.4 * speed**2 + 0.012 * mass * G, np.array([-1, 1]) * mass * 0.5 / 2.7
        accel = (mu @ load - drag) / (mass - mu @ shift)
        torque = np.array([0.65, 0.35]) * ((mass + 4 * inertia / radius**2) * -6 + drag) * radius
        return [accel, *((torque - mu * (load + shift * accel) * radius) / (2 * inertia))]

    exact = solve_ivp(rates, (0, 1.9), [22.5, *[22.5 / radius] * 2], method="Radau", rtol=1e-6).y[
        :, -1
    ]
    speed, _, slips = hold(-6, **{"vehicle.lag_s": 0})
    assert speed[-2] == pytest.approx(exact[0], abs=0.05)
    assert slips[-1, ::2].tolist() == pytest.approx(exact[1:] * radius / exact[0] - 1, rel=0.03)


@given(st.floats(0, 150), st.floats(3, 30), st.floats(-5, 5), st.floats(-4, 4), st.floats(-1, 1))
def test_the_reward_terms_are_the_thesis_equations(gap, lead, difference, jerk, slip):
    distance = -1
    if 0.6 * lead <= gap < 1.5 * lead:
        distance = 1.6 / (0.9 * lead) ** 2 * (gap - 0.6 * lead) ** 2 - 1
    elif 1.5 * lead <= gap < 4.5 * lead:
        distance = -0.4 / (1.5 * lead) ** 2 * (gap - 3 * lead) ** 2 + 1
    elif 4.5 * lead <= gap < 5.4 * lead:
        distance = 1.6 / (0.9 * lead) ** 2 * (gap - 5.4 * lead) ** 2 - 1
    size = min(max(abs(jerk), 0.6), 2)
    s_curve = 2 * ((size - 0.6) / 1.4) ** 2 if size <= 1.3 else 1 - 2 * ((size - 2) / 1.4) ** 2
    expected = [
        distance,
        2 * math.exp(-abs(difference)) - 1,
        1 - 2 * s_curve,
        2.0098 * math.tanh(-3 * abs(slip)) + 1,
    ]
    gap, lead, difference, jerk = torch.tensor([gap, lead, difference, jerk])
    found = reward_terms(
        TractionReward(), headway(gap, lead), difference, jerk, torch.tensor([0, slip])
    )
    assert found.tolist() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("command", [-4, 0, 2])
def test_the_slips_tell_the_acceleration(command):
    task = task_of("traction", horizon=30, features=True, road="wet", **FAR)
    found = rollout(task, [lambda x, _: torch.full((1, 1), float(command))])
    implied = task.features()[0].accel(found.observation[0, -1])
    assert implied.item() == pytest.approx(found.state["accel"][0, -1].item(), abs=0.05)


def test_the_following_leader_brakes_holds_and_pulls_away():
    task = task_of("traction")
    found = rollout(task, acc(task))
    lead = found.state["lead_speed"].flatten()
    assert lead[[99, 149, 169, 249]].tolist() == pytest.approx([22.5, 10, 10, 18], abs=1e-3)
    measures = task.measures(found)
    weighted = [value for name, value in measures.items() if name.endswith("weighted")]
    assert len(weighted) == 4 and sum(weighted) == pytest.approx(measures["mean_step_reward"])


def test_the_cut_out_reveals_the_slow_car_where_the_thesis_has_it():
    task = task_of("traction", scenario="cut-out")
    found = rollout(task, [lambda x, _: torch.zeros(1, 1)])
    gap = found.state["gap"].flatten()
    assert gap[51] == pytest.approx(30, abs=0.2)
    assert gap[52] == pytest.approx(130 + 12 * 5.3 - (5 + 18 * 5.3), abs=0.2)
    assert task.measures(found)["crashes"] == 1
    assert found.reward[found.running][-1] < -(250 - found.running.sum())


def test_random_starts_cover_the_thesis_ranges():
    state = task_of("traction", random_start="both").repeated(2000, 1).reset()
    ends = [float(end) for key in ("gap", "lead_speed") for end in state[key].aminmax()]
    assert ends == pytest.approx([35, 55, 19.25, 25.25], abs=0.1)


@pytest.mark.parametrize("loss", [0, 0.6])
def test_the_radio_is_exact_behind_a_steady_leader_and_late_behind_a_braking_one(loss):
    link = {"radio.loss": loss, "radio.latency_s": 0.3, "radio.outage_every_s": None}
    task = task_of("traction", leader_by="radio", horizon=140, **link)
    found = rollout(task, acc(task))
    error = found.observation[:, 1:, 0, GAP] - found.state["gap"][:, :-1, 0]
    assert error[:, :99].abs().max() < 1e-2
    late = 2.5 * 0.3**2 / 2
    assert error[:, -1].min() == pytest.approx(late, abs=1e-2)
    assert (error[:, -1].max() > 2 * late) == (loss > 0)


@pytest.mark.skipif(not find_spec("sumo"), reason="needs the extra `sumo`")
def test_sumo_agrees_on_the_cut_out_and_counts_a_collision():
    task = task_of("traction", scenario="cut-out")
    ours, theirs = task.measures(rollout(task, acc(task))), cut_out_in_sumo(task.settings, acc)
    assert theirs.collisions == 0
    assert theirs.least_gap_m == pytest.approx(ours["least_gap_m"], abs=1)
    assert theirs.mean_step_reward == pytest.approx(ours["mean_step_reward"], abs=0.03)
    assert (
        cut_out_in_sumo(task.settings, lambda _: [lambda x, _: torch.zeros(1, 1)]).collisions == 1
    )
