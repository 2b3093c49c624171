import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from torchrl.envs.utils import check_env_specs

from cacc.data.trace import Leaders
from cacc.evaluation.gains import tune
from cacc.evaluation.rollout import rollout
from cacc.sim import radio
from cacc.sim.radio_settings import RadioSettings
from cacc.tasks.highway.baselines.laws import LAWS, Spacing, View
from cacc.tasks.highway.baselines.mpc import Mpc
from cacc.tasks.highway.checks.drive import drive
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.reward import TERMS
from cacc.tasks.highway.scenarios.scenario import FAR_M, Scenario, speeds_from
from cacc.tasks.highway.settings import (
    GuardSettings,
    HighwaySettings,
    VehicleSettings,
)
from tasks.highway.cars import CLEAN, LEADERS, constant, highway, ploeg

SPACING = Spacing(0.1, 3.0, 1.0, 200.0, (-3.5, 2.0), 1)


@pytest.mark.parametrize(("learning", "delay_s"), [(True, 0.2), (False, 0.0), (False, 0.5)])
def test_specs_and_the_order_of_the_observation(learning, delay_s):
    task = highway(learning, horizon=20, vehicle=VehicleSettings(delay_s=delay_s))
    check_env_specs(task)
    names = "gap speed lead_speed accel lead_accel lead_command message_age set_speed"
    pending = [f"pending_{number + 1}" for number in range(round(delay_s * 10))]
    assert [signal.name for signal in task.observation_signals] == names.split() + pending


def test_a_command_acts_after_the_delay_through_the_lag_and_never_reverses_the_car():
    (found,) = drive(highway(**CLEAN), constant(-2.0), [Scenario(np.full(100, 10.0))], 1)
    wanted = [0, 0, *(-2 * (1 - 0.75**step) for step in range(1, 9))]
    assert found["accel"][:10, 0].tolist() == pytest.approx(wanted)
    assert found["speed"].min() == found["speed"][-1] == 0
    travelled = 13 + 99 - found["gap"][-1]
    assert travelled == pytest.approx(10**2 / 4 + 10 * 0.6, abs=0.3)  # braking, and 0.6 s before it
    assert found.episodes.observation[0, :3, 0, -2:].tolist() == [[0, 0], [0, -2], [-2, -2]]


@pytest.mark.parametrize("latency_s", [0.1, 0.3])
def test_a_message_holds_what_was_sent_as_long_ago_as_its_age(latency_s):
    task = highway(radio=RadioSettings(latency_s=latency_s, loss=0.4))
    episodes = rollout(task, ploeg(task))
    seen = episodes.observation[:, :, 1]
    sent_at = torch.arange(140) - (seen[..., 6] * 10).round().long()
    known = (sent_at >= 0) & (seen[..., 6] < 9.9)
    assert seen[..., 6].min() == pytest.approx(latency_s) and seen[..., 6].max() > 1
    for column, values in ((4, episodes.observation[:, :, 0, 3]), (5, episodes.action[:, :, 0, 0])):
        assert torch.equal(seen[..., column][known], values.gather(1, sent_at.clamp(min=0))[known])


@pytest.mark.parametrize("loss", [0.0, 0.2, 0.9, 1.0])
def test_the_radio_loses_its_share_in_bursts_and_has_outages(loss):
    generator, state, seen = torch.Generator().manual_seed(0), torch.zeros(4000, 2, dtype=bool), []
    for _ in range(400):
        state = radio.trouble(state, loss, RadioSettings(), 0.1, generator)
        seen.append(state)
    seen = torch.stack(seen[200:])
    assert seen.float().mean((0, 1)).tolist() == pytest.approx([loss, 2 / 62], abs=0.005)
    if loss == 0.2:
        lengths = seen[1:].sum((0, 1)) / (seen[1:] & ~seen[:-1]).sum((0, 1))
        assert lengths.tolist() == pytest.approx([3, 20], rel=0.1)


def test_the_reward_is_its_named_terms_and_a_crash_is_a_true_end():
    scripts = [Scenario(np.full(100, 20.0)), Scenario(np.full(100, 20.0), 20, FAR_M, 21.0)]
    task = highway(**CLEAN)
    crash, free = drive(task, constant(2.0), scripts, 1)
    assert crash.crashed and len(crash["gap"]) < 99 == len(free["gap"])
    torch.testing.assert_close(crash.episodes.reward[1], -free["terms"].sum(-1))
    assert crash.episodes.reward[0].min() < -task.settings.reward.crash

    following, cruising = (
        dict(zip(TERMS, one["terms"][0, 0].tolist(), strict=True))
        for one in drive(task, constant(0.0), scripts, 1)
    )
    assert sum(following.values()) == pytest.approx(0, abs=1e-6)
    assert (
        sum(cruising.values())
        == cruising["speed"]
        == pytest.approx(8 * (math.sqrt(1 + 0.7**2 / 4) - 1))
    )


def test_training_varies_the_cars_and_the_guard_keeps_random_commands_from_crashing():
    task = Highway(HighwaySettings(), 600, LEADERS, learning=True)
    lags_s = task.reset()["lag_s"]
    assert (lags_s.min(), lags_s.max()) == pytest.approx((0.2, 0.5), abs=0.01)
    episodes = rollout(task, constant(2.0)(task))
    assert episodes.running.all()
    assert episodes.state["speed"][:, 0].min() == 0 and episodes.state["speed"][:, 0].max() > 39


def full_throttle_under_guard(task):
    return [lambda x, _: task.guard(x).clamp(max=task.settings.vehicle.max_accel)] * task.followers


@settings(max_examples=12, phases=[Phase.generate])  # each is a hundred drives
@given(
    seed=st.integers(0, 2**31),
    delay_s=st.sampled_from([0.0, 0.2, 0.5]),
    max_lag_s=st.floats(0.4, 0.9),
    own_brake=st.floats(4, 9),
    lead_brake=st.floats(4, 9),
)
def test_the_guard_never_crashes_from_a_safe_start(seed, delay_s, max_lag_s, own_brake, lead_brake):
    vehicle = VehicleSettings(delay_s=delay_s, max_lag_s=max_lag_s, max_brake=own_brake)
    task = highway(vehicle=vehicle, guard=GuardSettings(lead_brake), horizon=10)
    random, scripts = np.random.default_rng(seed), []
    for _ in range(100):
        levels = random.choice([-lead_brake, -lead_brake / 2, 0, 3], 30)
        accels = np.repeat(levels, random.integers(1, 40, 30))[:150].tolist() + [-lead_brake] * 100
        lead, speed = random.uniform(0, 40, 2) * (random.random(2) < 0.8)
        # Safe by the textbook: both brake now, this car after its delay and lag and one period.
        brake = min(own_brake, lead_brake)
        needed = (
            speed * (delay_s + max_lag_s + 0.1)
            + speed**2 / (2 * brake)
            - lead**2 / (2 * lead_brake)
        )
        gap_m = max(needed, 0) + 1.5 + random.exponential(3)
        lag_s = random.choice([0.2, max_lag_s, random.uniform(0.2, max_lag_s)])
        scripts.append(
            Scenario(speeds_from(lead, accels, task.settings), speed, gap_m, lag_s=lag_s, loss=1.0)
        )
    least = [one.least_gap_m for one in drive(task, full_throttle_under_guard, scripts, 1)]
    assert 0.95 < min(least) < 2  # its margin of 1 m holds, and little more is kept


@given(
    speed=st.floats(0, 40),
    closing=st.floats(-5, 10),
    accel=st.floats(-6, 2),
    spare=st.floats(-1, 4),
)
def test_the_guard_takes_away_little_more_than_it_must(speed, closing, accel, spare):
    """Against a search over the true plant, with the lag known."""
    vehicle = VehicleSettings(min_lag_s=0.4, max_lag_s=0.4)
    guard, lead = highway(vehicle=vehicle, horizon=10, **CLEAN).guard, max(speed - closing, 0)

    def distance(command):
        v, a, total = speed, accel, 0.0
        for u in (accel, accel, command, *[-8] * 120):
            total += (v + max(v + a / 10, 0)) / 20
            v, a = max(v + a / 10, 0), a + (u - a) / 4
        return total

    gap = distance(-8) - lead**2 / 16 + 1 + spare
    cap = float(guard(torch.tensor([[gap, speed, lead, accel, 0, 0, 10, 40, accel, accel]])))
    used = distance(cap) - distance(-8)
    assert cap == -8 or used <= spare + 1e-3
    assert cap == pytest.approx(2) or used >= spare - 0.1 - speed / 80


def test_the_guard_reads_no_radio():
    guard, x = highway(horizon=10).guard, torch.tensor([[17.0, 20, 20, 0, 0, 0, 0.1, 30, 0, 0]])
    assert -8 < guard(x) < 2
    assert guard(x) == guard(x + torch.tensor([0, 0, 0, 0, 2, 2, 5, -9, 0, 0]))


def test_the_laws_are_the_published_ones():
    x = View.of(torch.tensor([[30.0, 20, 19, 0.5, -1, -1.5, 0.1, 30, 0.2, 0.4]]))
    found = {name: float(law(x, SPACING, gains)) for name, (law, gains) in LAWS.items()}
    assert found == pytest.approx(
        {
            "ploeg": 0.4 + 0.1 * (-0.4 + 0.2 * 7 + 0.7 * (-1 - 0.5) - 1.5),
            "path": -0.5 - 0.5 - 0.3 - 0.1 + 0.04 * 25,
            "acc": 0.23 * 7 - 0.07,
            "idm": 1 - (2 / 3) ** 4 - ((23 + 20 / (2 * 1.5**0.5)) / 30) ** 2,
        }
    )


def test_ploeg_needs_the_guard_in_an_emergency_stop_with_the_radio_dead():
    task = highway(vehicle=VehicleSettings(comfort_brake=8))
    stop = [
        Scenario(speeds_from(33, [0] * 10 + [-8] * 150, task.settings), announced=False, loss=1.0)
    ]
    assert drive(task, lambda one: [ploeg(one)[0].law] * 4, stop, 4)[0].crashed
    assert not drive(task, ploeg, stop, 4)[0].crashed


@pytest.mark.parametrize("gap_error", [0.5, -14.0])
def test_mpc_agrees_with_a_general_optimiser_on_the_plant(gap_error):
    weights = 0.25, 0.1, 1.0, 0.25

    def cost(commands):
        error, difference, accel, total = gap_error, -1.0, 0.3, 0.0
        for command in (0.2, 0.1, *commands):
            error += 0.1 * (difference - 0.05 * accel - accel)
            difference -= 0.1 * accel
            jerk = (command - accel) / 0.4
            accel += 0.1 * jerk
            total += np.dot(weights, np.square([error, difference, accel, jerk]))
        return total

    best = minimize(cost, np.zeros(50), bounds=[SPACING.limits] * 50).x[0]
    x = torch.tensor([[23 + gap_error, 20, 19, 0.3, 0, 0, 10, 40, 0.2, 0.1]])
    assert float(Mpc(SPACING, 0.4, 2, weights, Mpc.GAINS)(x, None)) == pytest.approx(best, abs=0.02)


def test_tuning_improves_a_baseline_on_episodes_it_has_not_seen():
    gains = tune(highway(horizon=60), "acc")
    other = Highway(
        replace(HighwaySettings(), horizon=60), 6, Leaders([one[100:] for one in LEADERS.speeds])
    )
    tuned, default = (
        rollout(other, team).returns.mean()
        for team in (other.tunable()["acc"].team(gains), other.baselines()["acc"]())
    )
    assert tuned > 0.8 * default
