import pytest
import torch

from cacc.agents.parts.exploration import Noise
from cacc.config.schema import ExplorationSettings
from helpers import SMALL, TINY, new_agent, train

REACH = ["task.name=toy_tasks:Reach", "task.horizon=5", "train.restart_beyond=null", *SMALL]


def toy_agent(tmp_path, *overrides):
    (tmp_path / "reach.yaml").write_text("task: {name: 'toy_tasks:Reach'}")
    return new_agent(*REACH, *overrides, preset=str(tmp_path / "reach.yaml"))


def stored(agent, steps):
    for _ in range(steps):
        agent.collect()
    state = agent.replays[0].state_dict()
    return state["rows"].split(state["widths"], -1)


def test_a_time_out_bootstraps_and_a_true_end_does_not(tmp_path):
    observation, _, _, discount, following = stored(toy_agent(tmp_path, "agent.discount=0.9"), 12)
    torch.testing.assert_close(following, observation + 0.1)  # never the next episode's start
    assert (following > 1).any()
    torch.testing.assert_close(discount, torch.where(following > 1, 0.0, 0.9))


def test_a_stored_next_observation_holds_the_command_that_was_really_given():
    columns = stored(new_agent(*TINY, "train.restart_beyond=null"), 10)
    observation, _, _, _, following = (column.view(10, 8, 4, -1) for column in columns)
    assert torch.equal(following[:-1], observation[1:])


def test_an_episode_that_leaves_the_range_restarts_as_a_time_out():
    agent = new_agent(*TINY, "task.horizon=100", "exploration.sigma=1", "train.restart_beyond=1")
    observation, _, _, discount, following = stored(agent, 45)
    gain = agent.settings.agent.input_gain
    assert following.abs().max() > gain >= observation[:, :3].abs().max()
    assert discount.min() > 0


def test_each_action_finds_its_best_within_its_own_bounds(tmp_path):
    rates = "agent.actor.lr=0.003", "agent.critic.lr=0.01", "agent.final_lr_share=0"
    agent = toy_agent(
        tmp_path, *rates, "agent.discount=0", "train.steps=8000", "exploration.sigma=0.3"
    )
    train(agent).refresh_actors()
    push, steer = agent.actors[0](torch.zeros(1, 1))[0].tolist()
    assert (push, steer) == (pytest.approx(1.0, abs=0.15), pytest.approx(0.1, abs=0.015))


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("ratio", [0.125, 0.5])
def test_updates_per_step(shared, ratio):
    ratios = f"train.updates_per_step={ratio}", "train.warmup_steps=256", "train.steps=1280"
    agent = train(new_agent(*TINY, f"agent.shared={shared}", *ratios))
    assert len(agent.learners) == (1 if shared else 4)
    assert agent.env_steps == 1280
    assert sum(learner.updates for learner in agent.learners) == 1024 * ratio


def test_validation_keeps_the_best_policy():
    agent = train(new_agent(*TINY))
    good = float(agent.validate().sum())
    kept = agent.best["actors"][0]["network.layers.2.bias"].clone()
    agent.learners[0].online.actor.layers[2].bias.data.fill_(-50)
    assert agent.validate().sum() < good == agent.best["return"]
    assert torch.equal(agent.best["actors"][0]["network.layers.2.bias"], kept)


def test_a_policy_is_kept_for_its_return_only_from_the_given_share_on():
    agent = train(new_agent(*TINY, "train.choose_from_share=0.5"), 2)
    good = float(agent.validate().sum())
    agent.learners[0].online.actor.layers[2].bias.data.fill_(-50)
    assert float(agent.validate().sum()) == agent.best["return"] < good


def test_an_episode_times_out_after_the_given_steps():
    agent = new_agent(*TINY, "train.episode_steps=3", "train.restart_beyond=null")
    seen = [agent.collect() or int(agent.snapshot()["task"]["step"].max()) for _ in range(5)]
    assert seen == [1, 2, 0, 1, 2]


def test_training_changes_the_priorities():
    agent = train(new_agent(*TINY, "replay.prioritized=true"), 10)
    assert len(agent.replays[0].state_dict()["priorities"].unique()) > 100


@pytest.mark.parametrize(("kind", "memory"), [("gaussian", 0.0), ("ou", 0.85)])
def test_noise_has_its_textbook_spread_and_memory(kind, memory):
    torch.manual_seed(0)
    noise = Noise(ExplorationSettings(kind, sigma=0.2, theta=0.15), (20_000, 1, 1))
    *_, before, now = (noise.draw().flatten() for _ in range(50))
    assert now.std() == pytest.approx(0.2 / (1 - memory**2) ** 0.5, rel=0.02)
    assert torch.corrcoef(torch.stack([before, now]))[0, 1] == pytest.approx(memory, abs=0.02)
