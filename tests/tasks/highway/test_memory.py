"""The format-2 file in plain onnxruntime, on a simulator of its own."""

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cacc import config
from cacc_serve import Controller
from tasks.highway import road

pytestmark = pytest.mark.slow

CRUISING = [27.0, 20, 20, 0, 0, 0, 10, 30, 1.2, 0]
GAINS, GRADES = (one.ravel() for one in np.meshgrid([0.85, 1, 1.15], [-0.06, 0.06]))


@pytest.fixture(scope="module")
def s(shipped_with_memory):
    return config.from_dict({"task": Controller(shipped_with_memory).contract.vehicle}).task


@pytest.fixture(scope="module")
def step(shipped_with_memory):
    session = onnxruntime.InferenceSession(shipped_with_memory)
    size = session.get_inputs()[1].shape[1]

    def run(observation, state=None):
        observation = np.atleast_2d(np.float32(observation))
        state = np.zeros((len(observation), size), np.float32) if state is None else state
        return session.run(None, {"observation": observation, "state": state})

    return run


def warmed(step):
    state = None
    for _ in range(50):
        *_, state = step(CRUISING, state)
    return state


def assert_comfortable(trace):
    jerk = trace.accel[10:] - trace.accel[:-10]
    assert -3.5 < trace.accel.min() < trace.accel.max() < 2 and np.abs(jerk).max() < 2.5


def test_the_file_is_to_the_contract(shipped_with_memory):
    session, contract = (
        onnxruntime.InferenceSession(shipped_with_memory),
        Controller(shipped_with_memory).contract,
    )
    assert [one.name for one in session.get_inputs()] == ["observation", "state"]
    assert (
        " ".join(one.name for one in session.get_outputs())
        == "action guard_active takeover intent next_state"
    )
    names = "gap speed lead_speed accel lead_accel lead_command message_age set_speed time_gap"
    assert " ".join(one.name for one in contract.observation) == f"{names} last_command"
    assert contract.format == 2 and max(contract.promises["least_time_gap"]["time_gap_s"]) < 1.2


@pytest.mark.parametrize("time_gap", [1.2, 2.0])
def test_it_holds_its_gap_on_a_hill_whatever_the_gain(step, s, time_gap):
    wanted = 3 + 20 * time_gap
    trace = road.drive(
        step, s, 40, speed=20, gap=wanted + 2, gain=GAINS, grade=GRADES, time_gap=time_gap
    )
    assert np.abs(trace.gap[-100:].mean(0) - wanted).max() < 0.3


@pytest.mark.parametrize(("first", "then"), [(1.2, 2.2), (2.2, 1.2)])
def test_a_new_time_gap_is_reached_in_comfort(step, s, first, then):
    def select(time, observation):
        observation[:, 8] = first if time < 5 else then

    trace = road.drive(
        step, s, 50, speed=25, gap=3 + 25 * first, gain=GAINS, grade=GRADES, lag=0.15, edit=select
    )
    assert_comfortable(trace)
    assert trace.gap[-1] == pytest.approx(3 + 25 * then, abs=0.5)


@pytest.mark.parametrize("gap", [20, 32, 70, 150])
@pytest.mark.parametrize("lag", [0.15, 0.5])
def test_engaging_in_mid_drive_is_comfortable(step, s, gap, lag):
    assert_comfortable(
        road.drive(step, s, 15, speed=25, gap=gap, gain=GAINS, grade=GRADES, lag=lag, time_gap=2)
    )


def test_an_emergency_stop_with_late_radar_on_a_descent(step, s):
    speeds = np.array([20.0, 25, 33, 40])
    car = {"lag": 0.5, "gain": 0.85, "grade": -0.06, "latency": 0.1}
    trace = road.drive(
        step,
        s,
        14,
        speed=speeds,
        gap=3 + 1.2 * speeds,
        lead_accel=lambda time: -8 * (time > 5),
        **car,
    )
    assert trace.gap.min() > 1 and not trace.takeover.any() and not trace.speed[-1].any()


@pytest.mark.parametrize(
    ("column", "value", "until"), [(0, np.inf, 99), (0, 11.0, 99), (2, 3.0, 2.5), (0, 3.0, 0)]
)
def test_at_rest_it_holds_a_steady_brake_whatever_radar_says(step, s, column, value, until):
    def spoil(time, observation):
        if 2 <= time < until:
            observation[:, column] = value

    trace = road.drive(step, s, 20, speed=0, gap=3, gain=GAINS, grade=GRADES, edit=spoil)
    # On a climb, the brakes first take over firmly from the engine.
    settled = trace.command[s.periods(1.9) :]
    assert np.ptp(settled, axis=0).max() == 0 and trace.command.max() < -0.7
    assert trace.gap.min() > 2.99 and not trace.speed.any()


def test_a_lost_target_is_let_go_when_the_driver_resumes_and_a_leader_who_leaves_is_followed(
    step, s
):
    near, lost = [3, 0, 0, 0, 0, 0, 10, 20, 1.2, 0], [np.inf, 0, np.nan, 0, 0, 0, 10, 20, 1.2, 0]
    assert step(lost, step(near)[-1])[0] < 0 < step(lost)[0]
    trace = road.drive(step, s, 25, speed=0, gap=3, lead_accel=lambda time: 1.0 * (2 < time < 8))
    assert (trace.speed[-1], trace.gap[-1]) == pytest.approx((5.9, 3 + 1.2 * 5.9), abs=0.3)


@pytest.mark.parametrize("column", [4, 5, 6])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30])
def test_an_unusable_message_counts_as_none(step, column, value):
    state, heard = warmed(step), [*CRUISING[:4], -2, -2, 0.1, *CRUISING[7:]]
    assert step(heard, state)[0] < step(CRUISING, state)[0] - 0.3
    heard[column] = value
    for ours, without in zip(step(heard, state), step(CRUISING, state), strict=True):
        np.testing.assert_array_equal(ours, without)


@pytest.mark.parametrize("column", [0, 1, 2, 3, 7, 8, 9])
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_another_unusable_reading_raises_takeover_and_leaves_no_trace(step, column, value):
    state, spoiled = warmed(step), list(CRUISING)
    spoiled[column] = value
    action, _, takeover, _, after = step(spoiled, state)
    assert takeover == 1
    if column < 3:  # with no gap or speed to go by, it slows on any hill
        assert action < -9.81 * 0.06 / 0.85
    for _ in range(15):
        *ours, after = step(CRUISING, after)
        *undisturbed, state = step(CRUISING, state)
    np.testing.assert_allclose(ours, undisturbed, atol=0.01)


@given(seed=st.integers(0, 2**32 - 1))
def test_any_bits_give_a_finite_command_within_the_limits(step, seed):
    random, state = np.random.default_rng(seed), np.repeat(warmed(step), 200, 0)

    def noise(like, share):
        bits = random.integers(0, 2**32, np.shape(like), np.uint32).view(np.float32)
        plausible = np.float32(random.normal(size=bits.shape) * 10.0 ** random.integers(-1, 3))
        return np.where(
            random.random(bits.shape) < share, random.choice([bits, plausible]), np.float32(like)
        )

    for _ in range(12):
        outputs = step(noise([CRUISING] * 200, random.random()), noise(state, 0.01))
        assert all(np.isfinite(one).all() for one in outputs)
        assert -8 <= outputs[0].min() <= outputs[0].max() <= 2
        state = outputs[-1]


def test_a_state_from_another_file_starts_again(step):
    foreign = warmed(step)
    foreign[:, 0] += 1
    for ours, fresh in zip(step(CRUISING, foreign), step(CRUISING), strict=True):
        np.testing.assert_array_equal(ours, fresh)


def test_the_intent_allows_for_the_hill(step, s):
    intents = []

    def listening(*inputs):
        outputs = step(*inputs)
        intents.append(outputs[3])
        return outputs

    trace = road.drive(listening, s, 20, speed=20, gap=27, grade=0.06)
    assert trace.command[-50:].mean() == pytest.approx(0.59, abs=0.03)
    assert np.mean(intents[-50:]) == pytest.approx(0, abs=0.03)


def test_the_guard_holds_in_the_file(step, s):
    assert road.least_gaps_at_full_throttle(step, s, seed=1, count=150)[0].min() > 0.9
