"""Gymnasium's and TorchRL's environments as tasks."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit
from gymnasium.wrappers.vector import TransformReward
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from torchrl.envs import GymWrapper, PendulumEnv, SerialEnv, StepCounter, TransformedEnv

import cacc
from cacc import evaluate, export, fit
from cacc.config.run_folder import RunFolder
from cacc_serve import Controller
from cacc_serve.client import UdpClient
from helpers import QUIET, SMALL, differences, serving, summary, trainer

pytestmark = pytest.mark.slow

BRIEF = [*QUIET, *SMALL, "train.steps=900", "train.warmup_steps=200", "task.episodes=3"]


class Counter(gymnasium.Env):
    """Counts up in thousands from a random start. Past 8000 it truly ends."""

    observation_space = spaces.Dict({"count": spaces.Box(-np.inf, np.inf, (1,))})
    action_space = spaces.Box(0, 4, (1, 2))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.count = 1000 * int(self.np_random.integers(8))
        return {"count": np.float32([self.count])}, {}

    def step(self, action):
        assert self.count <= 8000 and self.action_space.contains(action)
        self.count += 1000
        return {"count": np.float32([self.count])}, 1.0, self.count > 8000, False, {}


def counter():
    return TimeLimit(Counter(), 5)


def vector(mode):
    return SyncVectorEnv([counter] * 3, autoreset_mode=mode)


@pytest.mark.parametrize(
    "source",
    [
        counter,
        counter(),
        *(vector(mode) for mode in AutoresetMode),
        lambda: TransformReward(vector(AutoresetMode.NEXT_STEP), lambda reward: reward),
        lambda: GymWrapper(counter()),
        lambda: SerialEnv(3, lambda: GymWrapper(counter())),
    ],
    ids=["factory", "instance", "next", "same", "disabled", "wrapped", "torchrl", "serial"],
)
def test_no_transition_spans_two_episodes_and_only_a_true_end_stops_the_bootstrap(source):
    agent = cacc.TD3(source, BRIEF)
    assert agent.settings.task.horizon == 5
    for _ in range(30):
        agent.collect()
    stored, scale = agent.replays[0].state_dict(), agent.scales[0]
    before, _, reward, discount, after = stored["rows"].split(stored["widths"], -1)
    assert before.abs().max() < 1  # the unbounded count was given a range
    before, after = ((one * scale.radius + scale.centre).round() for one in (before, after))
    assert after.equal(before + 1000) and (reward == 1).all()
    assert (discount == 0).equal(after > 8000) and 0 < (after > 8000).sum() < len(after)
    assert agent.validate() == agent.validate() and 1 < agent.validate() <= 5


def test_an_id_trains_exports_evaluates_and_serves(command, tmp_path):
    assert command(fit, "task.name=gym:Pendulum-v1", *BRIEF, "out=run")[0] == 0
    folder = RunFolder(tmp_path / "run")
    assert command(export, "run", "out=again.onnx")[0] == 0
    assert command(evaluate, "again.onnx", "out=out")[0] == 0
    again = summary(RunFolder(tmp_path / "out"))["test"]["again.onnx"]
    assert again["sum"] == pytest.approx(summary(folder)["test"]["controller"]["sum"])
    controller = Controller(folder.controller)
    assert (controller.contract.period_s, controller.contract.action[0].high) == (0.05, 2)
    with serving(folder.controller) as service, UdpClient(service.udp_port, deadline_s=5) as client:
        assert client.decide([1, 0, 0.5]).action == pytest.approx(controller([1, 0, 0.5]))


def test_an_environment_from_python_exports_without_itself(tmp_path, command, refusal):
    env = TransformedEnv(PendulumEnv(), StepCounter(20))
    run = cacc.train(settings=BRIEF, task=env, out=tmp_path / "run")
    assert run.evaluate(out=tmp_path / "out").passed and run.settings.task.horizon == 20
    assert command(export, run.path, "out=again.onnx")[0] == 0
    assert "task=" in refusal(evaluate, run.path)
    assert cacc.TD3.load_from_checkpoint(run.checkpoint)([0.5] * 8) == pytest.approx(
        run.controller([0.5] * 8), abs=1e-5
    )


def test_a_resumed_run_goes_on_in_the_middle_of_its_episodes(tmp_path):
    whole, resumed = (cacc.TD3("Pendulum-v1", BRIEF) for _ in range(2))
    every = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=4, save_top_k=-1)
    trainer(callbacks=[every], enable_checkpointing=True).fit(whole)
    trainer().fit(resumed, ckpt_path=tmp_path / "step=4.ckpt")
    assert not differences(whole.snapshot(), resumed.snapshot())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("CartPole-v1", "discrete actions"),
        ("Pendulun-v1", "Did you mean Pendulum-v1?"),
        ("Pendulum-v9", "cannot make"),
    ],
)
def test_what_cannot_be_learned_is_refused(refusal, tmp_path, name, message):
    assert message in refusal(fit, f"task.name=gym:{name}")
    assert not list(tmp_path.iterdir())


def test_unbounded_actions_need_limits():
    class Free(Counter):
        action_space = spaces.Box(-np.inf, np.inf, (1,))

    with pytest.raises(cacc.UserError, match=r"task\.action_low"):
        cacc.TD3(Free)
    agent = cacc.TD3(Free, {"task": {"action_low": [-3], "action_high": [3]}})
    assert agent(torch.zeros(1)).abs() < 3


def test_td3_swings_the_pendulum_up_under_a_plain_trainer(tmp_path):
    agent = cacc.TD3("Pendulum-v1", {"train.steps": 30_000})
    Trainer(default_root_dir=tmp_path).fit(agent)
    controller, env = Controller(agent.export(tmp_path / "a.onnx")), gymnasium.make("Pendulum-v1")
    total = 0.0
    for seed in range(20):
        observation, _ = env.reset(seed=seed)
        for _ in range(200):
            observation, reward, *_ = env.step(controller(observation))
            total += reward
    assert total / 20 > -250
