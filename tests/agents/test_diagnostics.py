"""The figures for debugging, on tasks where their right values are known."""

import pytest
import torch

import cacc
from cacc.examples.sac import SAC
from helpers import TINY, TINY_INDUCTION, Rows, trainer

OF_THE_ACTOR = {"actor_loss", "return", "actor_grad_norm", "actor_lr", "saturated_actions"}
ALL = OF_THE_ACTOR | {"q_mean", "q_bias", "td_error", "critic_grad_norm", "critic_lr"}


class Steady(cacc.Task):
    """Every step earns 1 at the highest action, so its value is 1 / (1 − γ)."""

    test_episodes = 4

    def signals(self):
        return [cacc.Signal("x", "m", -1, 1)], [cacc.Signal("u", "m", -2, 2)]

    def start(self):
        return {"observation": self.between(-1, 1, 1, 1)}

    def advance(self, state, action):
        return self.start(), action[..., 0] / 2, torch.zeros(self.envs, dtype=torch.bool)


STEADY = {
    "task.horizon": 3,
    "agent": {"discount": 0.5, "reward_scale": 3, "target_rate": 0.2, "target_noise": 0},
    "agent.actor": {"layers": [8], "lr": 0.02},
    "agent.critic": {"layers": [16], "lr": 0.02},
    "agent.batch_size": 32,
    "exploration.sigma": 0.05,
    "train": {"steps": 4000, "envs": 16, "warmup_steps": 1000, "validate_every_steps": 4000},
}


def test_they_have_the_values_that_the_task_implies():
    trainer().fit(agent := cacc.TD3(Steady, STEADY))
    first, last = agent.history[0], agent.history[-1]
    assert last["train/q_mean"] == pytest.approx(2, abs=0.1)
    assert last["train/actor_loss"] == pytest.approx(-3 * last["train/q_mean"])
    assert last["train/return"] == pytest.approx(3, abs=0.1)
    assert last["train/saturated_actions"] == 1 and last["train/td_error"] < 0.05
    assert abs(last["train/q_bias"]) < 0.1 and abs(first["train/q_bias"]) < 0.02

    with torch.no_grad():
        agent.learners[0].online.critics[0].layers[-1].bias += 3  # one unit of reward
    shifted = agent.row(validate=True)["train/q_bias"] - last["train/q_bias"]
    assert shifted == pytest.approx(1 - 0.5**3, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "wanted"),
    [
        (lambda: cacc.DDPG("platoon", [*TINY, "agent.shared=false"]), ALL),
        (lambda: cacc.TD3("highway", [*TINY, "train.steps=400"]), ALL),
        (lambda: SAC("platoon", [*TINY, "train.steps=700"]), ALL),
        (lambda: cacc.Gradient("delay", {"train.steps": 2000, "train.envs": 4}), OF_THE_ACTOR),
    ],
)
def test_any_logger_gets_them_from_any_agent(make, wanted):
    trainer(logger=(rows := Rows())).fit(make())
    for name in wanted:
        assert rows.column(f"train/{name}"), name
        assert torch.tensor(rows.column(f"train/{name}")).isfinite().all(), name


def test_every_stage_of_an_induction_has_them_and_the_last_steps_bias_is_its_critics_error():
    agent, rows = cacc.FHDDPGSS("platoon", TINY_INDUCTION[1:]), Rows()
    trainer(logger=rows).fit(agent)
    stages = {(one.follower + 1, 1 + one.refining, one.steps.start) for one in agent.stages}
    for found in (rows.rows, agent.history):
        for name in ALL:
            having = [row for row in found if f"train/{name}" in row]
            places = {
                tuple(row[f"train/{at}"] for at in ("follower", "phase", "step")) for row in having
            }
            assert places == stages, name

    agent = cacc.FHDDPGSS(
        "platoon",
        [
            *TINY_INDUCTION[1:],
            "task.horizon=1",
            "induction.stationary_steps=0",
            "task.followers=1",
            "induction.refine_share=0",
        ],
    )
    trainer().fit(agent)
    episodes = agent.space.validation(agent.actors[0])
    value = agent.learner.action_and_value(agent.scales[0].to_unit(episodes.observation[:, 0, 0]))[
        1
    ]
    error = value.mean() / agent.settings.agent.reward_scale - episodes.reward.mean()
    assert agent.history[-1]["train/q_bias"] == pytest.approx(float(error), abs=1e-6)
