"""What holds for every task: the commands, the service and Gymnasium."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import TD3
from torchrl.envs.utils import check_env_specs

from cacc import config, evaluate
from cacc.config.registry import BUILT_IN
from cacc.config.run_folder import RunFolder
from cacc.env.problem import Problem
from cacc.env.to_gymnasium import TaskEnv
from cacc_serve import Controller
from helpers import QUIET, SMALL, fit, serving, summary

pytestmark = pytest.mark.slow

BRIEF = [
    *QUIET,
    *SMALL,
    "train.steps=2000",
    "train.warmup_steps=0",
    "train.envs=32",
    "train.updates_per_round=8",
]
RUNS = {
    "traction/td3": ["task.horizon=25", "task.road=split", "task.leader_by=radio"],
    "path/td3": ["task.horizon=25"],
    "track/ddpg": ["task.horizon=40", "task.stint_steps=20", "task.episodes=3"],
}


@pytest.mark.parametrize("preset", RUNS)
def test_a_task_trains_exports_and_drives_through_the_service(preset, tmp_path, command):
    run = fit(tmp_path / "run", preset, *BRIEF, *RUNS[preset])
    own = summary(run)["test"]["controller"]
    assert all(f"validation/{name}" in run.curves.read_text() for name in list(own["measures"])[:3])
    with serving(run.controller) as service:
        url = f"udp://127.0.0.1:{service.udp_port}/controller"
        hybrids = [f"blend:{run.path}", f"learned:{run.path}"] * preset.startswith("track/")
        baseline = {"traction/td3": "acc", "path/td3": "stanley", "track/ddpg": "field"}[preset]
        status, printed = command(evaluate, run.path, url, *hybrids, baseline, "out=again")
    assert status == 0, printed
    again = summary(RunFolder(tmp_path / "again"))["test"]
    for name in (str(run.path), url, *hybrids[:1]):
        assert again[name]["sum"] == pytest.approx(own["sum"], rel=1e-3)
    extras = [one.name for one in Controller(run.controller).contract.extra_outputs]
    assert len(extras) == 6 * bool(hybrids)


@pytest.mark.parametrize("preset", ["delay/td3", *RUNS])
def test_a_presets_environment_keeps_to_its_specs(preset):
    settings = config.load(preset, RUNS.get(preset, []))
    check_env_specs(Problem(settings.task, settings.data).training(3, 0))


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")  # actions are in SI units
@pytest.mark.parametrize("name", BUILT_IN)
def test_gymnasium_accepts_a_task_and_stable_baselines_trains_on_it(name):
    env = gymnasium.make(f"cacc/{name.capitalize()}-v0")
    check_env(env.unwrapped)
    model = TD3("MlpPolicy", env, 1e-3, 500, 20, 16, policy_kwargs={"net_arch": [8]}, seed=0)
    before = model.critic.qf0[-1].weight.clone()
    model.learn(40)
    assert not model.critic.qf0[-1].weight.equal(before)


def test_a_gymnasium_episode_earns_what_the_task_gives():
    env = TaskEnv("delay", ["task.case=lag"])
    (optimum,) = env.task.baselines()["lp"]()
    observation, _ = env.reset(seed=0)
    steps = []
    for step in np.arange(200):
        inputs = (torch.tensor(one[None]) for one in (observation, step))
        observation, *outcome = env.step(optimum(*inputs)[0].numpy())
        steps.append(outcome)
    rewards, ended, timed_out, _ = zip(*steps, strict=True)
    assert sum(rewards) == pytest.approx(-16.3983, abs=1e-3)
    assert not any(ended) and timed_out.index(True) == 199
