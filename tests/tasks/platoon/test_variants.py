"""Mixed lags, delays, radios and topologies, against cars on a road and solvers of others."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize
from torchrl.envs.utils import check_env_specs

import cacc
from cacc import config, evaluate, fit
from cacc.baselines.linear import LinearProblem
from cacc.data.synthetic import synthetic_traces
from cacc.data.trace import Leaders
from cacc.evaluation.inherited import stale_baselines
from cacc.evaluation.rollout import rollout
from cacc.tasks.delay.env import Delay
from cacc_serve import Controller
from helpers import TINY, TINY_INDUCTION, task_of, trainer

LEADERS = Leaders([trace.speed for trace in synthetic_traces(3, 150, 0.1)])
TOPOLOGIES = ["none", "predecessor", "predecessor-leader", "two-predecessors"]
LAGS = [0.1, 0.3, 0.5, 0.2]
HARD = {"lag_s": LAGS, "delay_s": 0.2, "radio": {"latency_s": 0.2}}


def platoon(kind=cacc.Platoon, envs=3, **changes):
    return kind(config.from_dict({"task": changes}).task, envs, LEADERS)


def driven(task, name):
    return rollout(task, task.baselines()[name]())


def on_the_road(commands, lags, delay):
    """Positions and speeds behind the first leader: errors, accelerations, and the return."""
    steps, count = commands.shape
    lead = np.clip(np.diff(LEADERS.speeds[0]) / 0.1, -2.6, 2.6)
    speed = 10 + np.arange(count + 1.0)
    position, accel = -np.cumsum([0, *(1.5 + speed[1:])]), np.zeros(count + 1)
    acting, rows, earned = np.vstack([np.zeros((delay, count)), commands]), [], 0
    for step in range(steps):
        accel[0] = lead[step]
        gap_error, speed_error = -np.diff(position) - speed[1:], -np.diff(speed)
        change = (acting[step] - accel[1:]) * 0.1 / np.array(lags)
        rows.append((gap_error, speed_error, accel.copy()))
        cost = gap_error**2 + 0.1 * speed_error**2 + 0.1 * commands[step] ** 2 + 0.2 * change**2
        position, speed, earned = position + 0.1 * speed, speed + 0.1 * accel, earned - 0.005 * cost
        accel[1:] += change
    return *map(np.array, zip(*rows, strict=True)), earned


@settings(max_examples=25)
@given(
    lags=st.lists(st.sampled_from([0.1, 0.25, 0.6]), min_size=1, max_size=4),
    delay=st.integers(0, 3),
    latency=st.integers(0, 3),
    topology=st.sampled_from(TOPOLOGIES),
)
def test_followers_move_as_cars_do_and_hear_what_was_sent(lags, delay, latency, topology):
    changes = {"lag_s": lags, "delay_s": delay / 10, "radio": {"latency_s": latency / 10}}
    task = platoon(followers=len(lags), horizon=12, topology=topology, **changes)
    episodes, names = driven(task, "ploeg"), [one.name for one in task.observation_signals]
    seen = dict(zip(names, episodes.observation[0].permute(2, 0, 1).numpy(), strict=True))
    commands = episodes.action[0, ..., 0].numpy()
    gap_error, speed_error, accel, earned = on_the_road(commands, lags, delay)
    np.testing.assert_allclose(
        [seen["gap_error"], seen["speed_error"]], [gap_error, speed_error], atol=1e-4
    )
    np.testing.assert_allclose(episodes.returns[0], earned, rtol=1e-4)

    places = np.arange(len(lags))
    senders = {"lead": places, "leader": 0 * places, "second_lead": (places - 1).clip(0)}
    assert len(names) == 3 + delay + (0, 2, 4, 4)[TOPOLOGIES.index(topology)] + (len(set(lags)) > 1)
    for who in task.settings.heard:
        late = np.vstack([np.zeros((latency, len(lags))), accel[:, senders[who]]])[:12]
        np.testing.assert_allclose(seen[f"{who}_accel"], late, atol=1e-5)
        follows = senders[who] > 0
        wanted = commands[: 12 - latency, senders[who][follows] - 1]
        np.testing.assert_array_equal(seen[f"{who}_command"][latency:, follows], wanted)


@pytest.mark.parametrize("latency_s", [0, 0.2])
def test_a_lost_message_leaves_the_last_one_at_the_rate_that_is_set(latency_s):
    whole, lossy = (
        platoon(envs=30, horizon=40, radio={"latency_s": latency_s, "loss": loss})
        for loss in (0, 0.3)
    )
    team = [lambda seen, step, n=n: torch.sin(step[:, None] + 0.1 + n) for n in range(4)]
    sent, heard = (rollout(one, team).observation[:, 3:, :, 3:] for one in (whole, lossy))
    arrived, held = (heard[:, 1:] == sent[:, 1:]).all(-1), (heard[:, 1:] == heard[:, :-1]).all(-1)
    assert (arrived | held).all() and float(arrived.float().mean()) == pytest.approx(0.7, abs=0.03)
    check_env_specs(lossy)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_each_follower_alone_or_placed_sees_what_it_does_in_the_platoon(topology):
    task = platoon(horizon=15, topology=topology, **HARD)
    together, alone = driven(task, "lqr"), task.alone(None)
    for place in range(4):
        own = driven(alone, "lqr")
        torch.testing.assert_close(own.observation[:, :, 0], together.observation[:, :, place])
        placed = alone.place(own.observation[:, 7, 0, alone.swept], torch.full((3,), 7))
        later = alone.advance(placed, own.action[:, 7])[0]["observation"]
        torch.testing.assert_close(
            [placed["observation"], later], [*own.observation[:, 7:9].unbind(1)]
        )
        alone = alone.alone(own)


def test_the_clairvoyant_is_scipys_optimum_for_cars_on_a_road():
    episodes = driven(platoon(horizon=20, **HARD), "clairvoyant")
    commands = episodes.action[0, ..., 0].double().numpy()
    for place in (0, 2):

        def loss(own, place=place):
            tried = np.column_stack([commands[:, :place], own])
            return -1e3 * on_the_road(tried, LAGS[: place + 1], 2)[-1][place]

        best = minimize(loss, np.zeros(20), bounds=[(-2.6, 2.6)] * 20, tol=1e-12)
        assert float(episodes.returns[0, place]) == pytest.approx(-best.fun / 1e3, rel=1e-5)


@pytest.mark.parametrize("place", range(4))
def test_lqr_is_scipys_for_the_followers_own_plant_and_predicts_over_the_latency(place):
    task = platoon(horizon=140, lag_s=LAGS, radio={"latency_s": 0.2})
    own, lead = 0.1 / LAGS[place], 0.1 / LAGS[max(place - 1, 0)]
    a = np.diag([1, 1, 1 - own, 1 - lead, 0.0])
    a[0, 1:3], a[1, 2:4], a[3, 4] = (0.1, -0.1), (-0.1, 0.1), lead
    b, jerk = np.eye(5)[:, [2]] * own, 0.2 * own**2
    q, r, cross = np.diag([1, 0.1, jerk, 0, 0]), np.array([[0.1 + jerk]]), -jerk * np.eye(5)[:, [2]]
    p = solve_discrete_are(a, b, q, r, s=cross)
    gain = -np.linalg.solve(r + b.T @ p @ b, cross.T + b.T @ p @ a)[0]
    state = np.array([0.3, -0.2, 0.1, 0.5, -0.4])
    seen = torch.tensor([[*state, LAGS[place]]], dtype=torch.float32)
    for _ in range(2):
        state[3] += lead * (state[4] - state[3])
    law = task.baselines()["lqr"]()[place]
    assert float(law(seen, torch.zeros(1, dtype=int))) == pytest.approx(gain @ state, abs=1e-5)


def test_behind_a_steady_leader_lqr_is_the_optimum_under_a_delay():
    steady = cacc.Platoon(platoon(**HARD).settings, 1, Leaders([np.full(120, 9.0)]))
    ours, best = (driven(steady, name).returns[0].numpy() for name in ("lqr", "clairvoyant"))
    assert ours[0] == pytest.approx(best[0], rel=2e-3) and ours.sum() > 1.1 * best.sum()


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_every_agent_trains_on_every_topology(topology, tmp_path):
    words = ["task.followers=3", "task.lag_s=[0.1,0.3,0.5]", f"task.topology={topology}"]
    words += [
        "task.radio.loss=0.2",
        *["task.delay_s=0.1", "task.radio.latency_s=0.2"] * ("-" in topology),
    ]
    clip = ["task.jerk_clip=[-1,1]"] * ("-" not in topology)
    for agent in (
        cacc.DDPG("platoon", [*TINY, "train.steps=600", *words]),
        cacc.TD3("platoon", [*TINY, "train.steps=600", *words]),
        cacc.Gradient("platoon", ["task.horizon=8", "train.steps=300", "train.envs=4", *words]),
        cacc.FHDDPGSS(
            "platoon", [*TINY_INDUCTION[1:], "task.horizon=5", "train.steps=6000", *words, *clip]
        ),
    ):
        trainer().fit(agent)
        assert agent.finished and np.isfinite(agent.best["return"])
    if topology == "none":
        seen = [1.0, 0.5, 0.0, 0.3]
        file = Controller(agent.export(tmp_path / "a.onnx"))
        assert file(seen, 2) == pytest.approx(agent(seen, 2), abs=1e-5)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("task.lag_s=[0.1,0.2]", "2 lags for 4"),
        ("task.lag_s=[0.1,0.2,-1,1]", "at least 0"),
        ("task.radio.latency_s=0.25", "whole number"),
        ("task.topology=ring", "two-predecessors"),
    ],
)
def test_mistakes(refusal, word, message):
    assert message in refusal(fit, word)


class Gentle(cacc.Platoon):
    def reward(self, observation, action):
        return super().reward(observation, action) / 2


class Weak(cacc.Platoon):
    def advance(self, state, action):
        return super().advance(state, 0.9 * action)


class Clocked(cacc.Platoon):
    def signals(self):
        seen, actions = super().signals()
        return [*seen, cacc.Signal("one", "", 0, 2)], actions

    def _observe(self, *arguments):
        state = super()._observe(*arguments)
        return state | {
            "observation": torch.nn.functional.pad(state["observation"], (0, 1), value=1)
        }


class Measured(cacc.Platoon):
    def measures(self, episodes):
        return {"peak_m": float(episodes.observation[..., 0].max())}


class Stated(Gentle):
    def linear_problem(self):
        return LinearProblem(**vars(super().linear_problem()))


class Extended(Weak):
    def baselines(self):
        return super().baselines() | {"clairvoyant": lambda: [lambda seen, _: seen[:, :1]] * 4}


class Broken(cacc.Platoon):
    def plotted(self, episodes):
        return {}["missing"]


@pytest.mark.parametrize(
    ("kind", "stale"),
    [
        (Gentle, {"lqr", "clairvoyant"}),
        (Weak, {"lqr", "clairvoyant"}),
        (Clocked, {"lqr", "clairvoyant"}),
        (Measured, set()),
        (Stated, {"clairvoyant"}),
        (Extended, {"lqr"}),
    ],
)
def test_a_baseline_never_answers_for_another_problem(kind, stale):
    assert stale_baselines(platoon(kind, horizon=10)).keys() == stale


def test_that_holds_for_other_tasks_too():
    class Costly(Delay):
        def advance(self, state, action):
            state, reward, ended = super().advance(state, action)
            return state, reward - action[..., 0].abs(), ended

    assert stale_baselines(Costly(task_of("delay").settings, 1)).keys() == {"dp", "lp"}


def test_a_variant_is_told_what_was_left_out_and_fails_before_it_trains(command, refusal):
    def named(kind):
        return f"task.name={cacc.config.registry.name_of(kind)}"

    status, printed = command(fit, "platoon/td3", named(Clocked), *TINY, "train.steps=200", "out=a")
    assert status == 0 and "lqr is left out" in printed and "Below optimum" not in printed
    assert "solves another problem" in refusal(evaluate, "a", "clairvoyant")
    status, printed = command(fit, "platoon/td3", named(Broken), *TINY, "train.steps=1e9", "out=b")
    assert status == 2 and "KeyError at" in printed and "test_variants.py" in printed
