"""TorchRL's losses and collectors as parts of an agent."""

import lightning
import numpy as np
import pytest
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector, MultiSyncCollector
from torchrl.data import LazyTensorStorage
from torchrl.envs import ExplorationType
from torchrl.modules import MLP, ValueOperator
from torchrl.objectives import A2CLoss, ClipPPOLoss, DDPGLoss, ValueEstimators

import cacc
from cacc.agents.off_policy.torchrl_internals import Prioritized
from cacc.examples.sac import SAC
from cacc_serve import Controller

pytestmark = pytest.mark.slow

SMALL = {
    "task.followers": 2,
    "task.horizon": 20,
    "train": {"steps": 480, "warmup_steps": 160, "envs": 4, "updates_per_step": 0.1},
    "train.updates_per_round": 4,
    "agent": {"batch_size": 32, "actor.layers": [16], "critic.layers": [16]},
}


class TorchRlDdpg(cacc.LossAgent):
    def make_loss(self, policy, observations, actions):
        critic = MLP(observations + actions, 1, num_cells=[32, 32])
        return DDPGLoss(
            TensorDictModule(policy, ["observation"], ["action"]),
            ValueOperator(critic, in_keys=["observation", "action"]),
        )


class Aim(cacc.Task):
    """One step, in which the best action is half the observation."""

    def signals(self):
        return [cacc.Signal("x", "m", -2, 2)], [cacc.Signal("u", "m", -2, 2)]

    def start(self):
        return {"observation": self.between(-2.0, 2.0, 1, 1)}

    def advance(self, state, action):
        miss = action - state["observation"] / 2
        return self.start(), -miss[..., 0].square(), torch.ones(self.envs, dtype=torch.bool)


AIM = {
    "task.horizon": 1,
    "train": {"steps": 2400, "warmup_steps": 800, "envs": 16, "updates_per_step": 0.25},
    "agent": {"batch_size": 64, "actor": {"layers": [16], "lr": 0.01}, "critic.lr": 0.01},
    "agent.final_lr_share": 0.1,
}


def fit(agent, **options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False}
    trainer = lightning.Trainer(
        devices=1, logger=False, enable_checkpointing=False, **quiet, **options
    )
    trainer.fit(agent)
    return trainer


def assert_aims(policy):
    x = np.linspace(-1.5, 1.5, 7, dtype=np.float32)[:, None]
    np.testing.assert_allclose([np.asarray(policy(one)) for one in x], x / 2, atol=0.15)


@pytest.mark.parametrize("kind", [SAC, TorchRlDdpg])
def test_a_torchrl_loss_finds_a_known_optimum_and_exports_it(kind, tmp_path):
    agent = kind(Aim, AIM)
    fit(agent)
    assert_aims(Controller(agent.export(tmp_path / "aim.onnx")))


@pytest.mark.parametrize("kind", [SAC, TorchRlDdpg])
def test_a_loss_agent_resumes_exactly_with_priorities_and_a_policy_for_each(kind, tmp_path):
    settings = SMALL | {"replay.prioritized": True, "agent.shared": False}
    fit(whole := kind("platoon", settings))
    fit(kind("platoon", settings), max_steps=2).save_checkpoint(tmp_path / "half.ckpt")
    fit(resumed := kind.load_from_checkpoint(tmp_path / "half.ckpt"))
    assert whole.rounds > 2
    for one, other in zip(whole.learners, resumed.learners, strict=True):
        torch.testing.assert_close([*one.parameters()], [*other.parameters()], rtol=0, atol=0)
    assert whole.replays[0].state_dict()["priorities"].std() > 0
    assert np.isfinite(whole.history[-1]["train/loss_actor"])


def test_a_loss_that_trains_another_actor_is_refused():
    class Stray(TorchRlDdpg):
        def make_loss(self, policy, observations, actions):
            return super().make_loss(MLP(observations, actions), observations, actions)

    with pytest.raises(cacc.UserError, match="none of the policy's parameters"):
        Stray("platoon", SMALL)


@pytest.mark.parametrize("kind", [ClipPPOLoss, A2CLoss])
def test_an_on_policy_loss_is_refused_by_name(kind):
    class OnPolicy(SAC):
        def make_loss(self, policy, observations, actions):
            actor = super().make_loss(policy, observations, actions).actor_network
            return kind(actor, ValueOperator(MLP(observations, 1)))

    with pytest.raises(cacc.UserError, match=f"{kind.__name__} is on-policy"):
        OnPolicy("platoon", SMALL)


@pytest.mark.parametrize("estimator", [ValueEstimators.TD0, ValueEstimators.TDLambda])
def test_a_priority_is_the_size_of_the_error_under_the_users_own_estimator(estimator):
    class Myopic(TorchRlDdpg):
        def make_loss(self, *arguments):
            (loss := super().make_loss(*arguments)).make_value_estimator(estimator, gamma=0.5)
            return loss

    agent = Myopic("platoon", SMALL | {"train.updates_per_round": 1})
    (sample,), (learner,) = agent.next_round(), agent.learners
    batch, critic = next(sample.batches.each()), learner.loss.value_network
    with torch.no_grad():
        target = batch.reward + 0.5 * learner.action_and_value(batch.next_observation)[1]
        with learner.loss.value_network_params.to_module(critic):
            wanted = (critic.module(batch.observation, batch.action) - target).abs()
    torch.testing.assert_close(learner.learn(sample.batches).flatten(), wanted.flatten())


@pytest.mark.filterwarnings("ignore:.*meta parameter")
def test_the_whole_policy_moves_to_the_device(monkeypatch):
    class Scaled(SAC):
        @staticmethod
        def make_policy(*arguments):
            (policy := SAC.make_policy(*arguments)).register_buffer("gain", torch.ones(1))
            return policy

    agent = Scaled("platoon", SMALL)
    agent.learner_device = torch.device("meta")
    monkeypatch.setattr("cacc.agents.loss.LossLearner", lambda settings, policy, *_: policy)
    assert agent._new_learner(5, 1, 0).gain.is_meta


@pytest.mark.parametrize("task", ["platoon", "highway", "delay", "path", "track", "traction"])
def test_a_collector_runs_our_actors_on_our_tasks(task):
    agent = cacc.TD3(task, {"train.envs": 3})
    collector = Collector(
        agent.make_env,
        agent.behaviour_policy(),
        frames_per_batch=12,
        exploration_type=ExplorationType.DETERMINISTIC,
    )
    batch = next(iter(collector))
    collector.shutdown()
    assert batch.shape == (3, 4)
    seen = batch["observation"][:, 2, -1]
    torch.testing.assert_close(batch["action"][:, 2, -1], agent.actors[-1](seen))
    stepped = agent.task.step(batch[:, 2].exclude("next", "collector").clone())["next"]
    torch.testing.assert_close(stepped["step"], batch["next", "step"][:, 2])


def test_an_agent_learns_from_a_collector():
    agent = cacc.TD3(Aim, AIM)
    policy = agent.behaviour_policy()
    agent.learn_from(Collector(agent.make_env, policy, frames_per_batch=64, init_random_frames=800))
    fit(agent)
    assert_aims(agent)


def test_collectors_in_other_processes_follow_the_learning():
    agent = cacc.TD3("platoon", SMALL | {"exploration.sigma": 0, "agent.actor.lr": 0.01})
    collector = MultiSyncCollector(
        [agent.make_env] * 2, agent.behaviour_policy(), frames_per_batch=40
    )
    try:
        collector.set_seed(1)
        agent.learn_from(collector)
        fit(agent)
        agent.collect()
    finally:
        collector.shutdown()
    rows = agent.replays[0].state_dict()["rows"][-80:]
    width = agent.scales[0].width
    assert not rows[:40].equal(rows[40:])
    assert rows[:, width].abs().max() > 0.02  # an untrained actor gives nearly nothing
    torch.testing.assert_close(rows[:, width, None], agent.learners[0].act(rows[:, :width]))


def test_a_collector_of_another_size_or_one_that_ends_is_explained():
    agent = cacc.TD3("platoon", SMALL)
    policy = agent.behaviour_policy()
    agent.learn_from(Collector(agent.problem.training(3, 0), policy, frames_per_batch=3))
    with pytest.raises(cacc.UserError, match="make_env"):
        agent.collect()
    agent.learn_from(Collector(agent.make_env, policy, frames_per_batch=4, total_frames=4))
    with pytest.raises(cacc.UserError, match="total_frames=-1"):
        agent.next_round()


def test_torchrl_still_has_the_private_parts_that_we_use():
    advice = "TorchRL has changed: update cacc/agents/off_policy/torchrl_internals.py"
    sampler, storage = Prioritized(4, 0.5, 0.5, eps=0.0), LazyTensorStorage(4)
    for name in ("_sum_tree", "_min_tree", "_max_capacity"):
        assert hasattr(sampler, name), advice
    storage.set(torch.arange(2), torch.ones(2, 3))
    assert vars(storage)["_storage"].shape == (4, 3), advice
    sampler.update_priority(torch.arange(2), torch.tensor([4.0, 9.0]))
    assert sampler.get(torch.arange(2)).tolist() == [2.0, 3.0], advice
