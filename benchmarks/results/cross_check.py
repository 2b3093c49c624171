"""Train Stable-Baselines3 and cacc with the papers' settings, and compare what they learn.

Both get the same task, scaling, learning rates and noise. Stable-Baselines3 keeps its own
initialisation, steps one environment, and always gives the action to its critic's first layer.
"""

import numpy as np
import stable_baselines3 as sb3
import torch
from gymnasium.spaces import Box
from gymnasium.wrappers import RescaleAction, TransformObservation, TransformReward
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise

from benchmarks.common import markdown, save
from benchmarks.results.runs import Run, parse_options
from cacc import config
from cacc.agents.parts.actors import Scale
from cacc.config.schema import RunSettings
from cacc.env.problem import Problem
from cacc.env.to_gymnasium import TaskEnv
from cacc.evaluation.rollout import rollout


def main() -> None:
    options = parse_options(__doc__, "runs/cross-check")
    platoon = [f"data.{part}={options.data}/ngsim/i80-{part}.mat" for part in ("train", "test")]
    platoon += ["data.accel_scale=0.1", "task.followers=1", "train.steps=50000"]
    cases = {
        "`platoon/ddpg-paper`, with no restarts": [
            "platoon/ddpg-paper",
            *platoon,
            "train.restart_beyond=null",
        ],
        "`traction/td3-paper`": ["traction/td3-paper"],
    }
    torch.set_num_threads(1)
    rows = []
    for number, (name, (preset, *settings)) in enumerate(cases.items()):
        run = Run(options.out / str(number), (preset, *settings))
        run.train()
        ours = run.read("metrics.json")["validation"]["best_return"]
        theirs = best_validation(config.load(preset, settings), settings)
        rows.append([name, f"{ours:.3g}", f"{theirs:.3g}"])
        print(rows[-1], flush=True)
    save("cross-check", markdown(["", "cacc", "Stable-Baselines3"], rows), options.out)


def best_validation(settings: RunSettings, overrides: list[str]) -> float:
    agent, train = settings.agent, settings.train
    validation = Problem(settings.task, settings.data).validation()
    inputs, actions = Scale(validation.observation_signals), Scale(validation.action_signals)
    env = TaskEnv(settings.task.name, [one for one in overrides if one.startswith("data.")])
    unbounded = Box(-np.inf, np.inf, env.observation_space.shape)
    env = TransformObservation(
        env, lambda x: inputs.to_unit(torch.from_numpy(x)).numpy(), unbounded
    )
    env = TransformReward(RescaleAction(env, -1, 1), lambda reward: reward * agent.reward_scale)
    noise = np.zeros(1), np.full(1, settings.exploration.sigma), settings.exploration.theta, 1.0
    smoothing = {"target_policy_noise": agent.target_noise} if agent.critics > 1 else {}
    model = (sb3.TD3 if smoothing else sb3.DDPG)(
        "MlpPolicy",
        env,
        buffer_size=settings.replay.capacity,
        learning_starts=train.warmup_steps or agent.batch_size,
        batch_size=agent.batch_size,
        tau=agent.target_rate,
        gamma=agent.discount,
        action_noise=OrnsteinUhlenbeckActionNoise(*noise),
        policy_kwargs={"net_arch": agent.actor.layers},
        seed=settings.seed,
        **smoothing,
    )
    model.set_logger(Logger(None, []))
    model._update_learning_rate = lambda _: None  # it would give both networks the same rate
    model.actor.optimizer.param_groups[0]["lr"] = agent.actor.lr
    model.critic.optimizer.param_groups[0]["lr"] = agent.critic.lr

    def policy(observation: torch.Tensor, step: torch.Tensor) -> torch.Tensor:
        return actions.from_unit(model.actor(inputs.to_unit(observation)))

    returns = []
    while model.num_timesteps < train.steps:
        model.learn(train.validate_every_steps, reset_num_timesteps=False, log_interval=None)
        returns.append(float(rollout(validation, [policy]).returns.mean()))
    return max(returns)


if __name__ == "__main__":
    main()
