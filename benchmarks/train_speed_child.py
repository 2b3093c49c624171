"""One library's part in train_speed.py: LIBRARY ALGORITHM LAYERS UPDATES SEED [race].

There is one follower, because the peers cannot let followers act in order within a step.
"""

import csv
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from cacc import config
from cacc.cli import quiet_libraries
from cacc.schema import RunSettings

VEHICLES = 64
VALIDATE_EVERY = 640  # updates, in the race
ACTIVATIONS = {"relu": torch.nn.ReLU, "silu": torch.nn.SiLU}
WARM_SHARE = 0.2  # of the updates, left out of the rate

# A peer yields after every round of VEHICLES steps and updates, and hands over its actor.
Rounds = Iterator[Callable[[torch.Tensor], torch.Tensor]]


def settings_for(algorithm: str, layers: str, updates: int, seed: int, race: bool) -> RunSettings:
    overrides = {
        "seed": seed,
        "task.followers": 1,
        "agent.batch_size": 64,
        "agent.final_lr_share": 1,
        "train.envs": VEHICLES,
        "train.steps": updates,
        "train.updates_per_step": 1,
        "train.validate_every_steps": VALIDATE_EVERY if race else 10_000,
        "train.threads": 1,
        "train.progress": "false",
    }
    for network in ("actor", "critic"):  # Stable-Baselines3 has one rate and initialisation
        values = {
            "layers": f"[{layers}]",
            "activation": "silu" if race else "relu",  # ReLU seldom comes within 5%
            "lr": 0.001,
            "last_layer_init": "null",
        }
        overrides |= {f"agent.{network}.{key}": value for key, value in values.items()}
    return config.load(
        f"platoon/{algorithm}", [f"{key}={value}" for key, value in overrides.items()]
    )


def run_cacc(settings: RunSettings, race: bool) -> dict[str, Any]:
    from cacc.training import callbacks
    from cacc.training.run import fit

    first_update_at = []
    note_start = callbacks.Saver.on_train_start
    callbacks.Saver.on_train_start = lambda *a: (
        first_update_at.append(time.time()),
        note_start(*a),
    )
    with tempfile.TemporaryDirectory() as settings.out:
        folder = fit(settings)
        rows = list(csv.DictReader(folder.curves.read_text().splitlines()))
        goal = 1.05 * json.loads(folder.summary.read_text())["validation"]["clairvoyant"]
    # A row is stamped before its validation, which the next row's time then includes.
    marks = [(float(row["train/updates"]), float(row["train/seconds"])) for row in rows]
    good = (row for row in rows if float(row["validation/return"] or "-inf") >= goal)
    reached = next((float(row["train/seconds"]) for row in good), None) if race else None
    return {
        "rate": steady_rate(marks),
        "first_update_at": first_update_at[0],
        "within_5_percent_s": reached,
    }


def run_peer(peer: Callable[..., Rounds], settings: RunSettings, race: bool) -> dict[str, Any]:
    from cacc.agents.actors import Scale
    from cacc.evaluation.rollout import rollout
    from cacc.tasks.problem import Problem

    problem = Problem(settings.task, settings.data)
    task, validation = problem.training(VEHICLES, settings.seed), problem.validation()
    observations = Scale(task.observation_signals, settings.agent.input_gain)
    actions = Scale(task.action_signals)
    goal = (
        1.05 * rollout(validation, validation.baselines()["clairvoyant"]()).returns.mean()
        if race
        else 0
    )
    rounds = peer(ScaledPlatoon(task, observations, actions, settings), settings)
    next(rounds)  # set up, with no update yet
    first_update_at, marks, reached = time.time(), [], None
    for updates, actor in zip(
        range(VEHICLES, settings.train.steps + 1, VEHICLES), rounds, strict=False
    ):
        marks.append((updates, time.time() - first_update_at))
        if race and updates % VALIDATE_EVERY == 0:
            team = [lambda x, _, actor=actor: actions.from_unit(actor(observations.to_unit(x)))]
            if rollout(validation, team).returns.mean() >= goal:
                reached = marks[-1][1]
                break
    return {
        "rate": steady_rate(marks),
        "first_update_at": first_update_at,
        "within_5_percent_s": reached,
    }


def steady_rate(marks: list[tuple[float, float]]) -> float:
    (updates, seconds), (last_updates, last_seconds) = (
        marks[int(len(marks) * WARM_SHARE)],
        marks[-1],
    )
    return (last_updates - updates) / (last_seconds - seconds)


class ScaledPlatoon:
    """The task with the scaling and the restarts that cacc's agent applies for itself."""

    def __init__(self, task: Any, observations: Any, actions: Any, settings: RunSettings) -> None:
        self._task, self._observations, self._actions = task, observations, actions
        self._reward_scale = settings.agent.reward_scale
        self._limit = settings.train.restart_beyond * settings.agent.input_gain
        self._state = task.reset()

    def observe(self) -> torch.Tensor:
        return self._observations.to_unit(self._state["observation"][:, 0])

    def step(self, action: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The next observations, the rewards, and which episodes timed out and began again."""
        self._state["action"] = self._actions.from_unit(action).unsqueeze(1)
        outcome = self._task.step(self._state)["next"]
        self._state = outcome.exclude("reward")
        following = self.observe()
        done = outcome["done"] | (following.abs().amax(1, keepdim=True) > self._limit)
        if done.any():
            self._state = self._task.reset(self._state.set("_reset", done))
        return following, outcome["reward"][:, 0] * self._reward_scale, done


def sb3_rounds(platoon: ScaledPlatoon, settings: RunSettings) -> Rounds:
    from gymnasium.spaces import Box
    from stable_baselines3 import DDPG, TD3
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.noise import NormalActionNoise
    from stable_baselines3.common.vec_env import VecEnv

    class Vehicles(VecEnv):
        def reset(self) -> np.ndarray:
            return platoon.observe().numpy()

        def step_async(self, actions: np.ndarray) -> None:
            self.actions = torch.from_numpy(actions).float()

        def step_wait(self) -> Any:
            following, reward, done = (one.numpy() for one in platoon.step(self.actions))
            infos = [
                {"terminal_observation": last, "TimeLimit.truncated": True} if ended else {}
                for last, (ended,) in zip(following, done, strict=True)
            ]
            return self.reset(), reward[:, 0], done[:, 0], infos

        def get_attr(self, *_: Any, **__: Any) -> list[None]:
            return [None] * VEHICLES

        close = set_attr = env_method = env_is_wrapped = get_attr

    agent = settings.agent
    smoothing = {
        "target_policy_noise": agent.target_noise,
        "target_noise_clip": agent.target_noise_clip,
    }
    kind, extra = (TD3, smoothing) if agent.critics > 1 else (DDPG, {})
    Vehicles.seed = Vehicles.get_attr
    model = kind(
        "MlpPolicy",
        Vehicles(VEHICLES, Box(-np.inf, np.inf, (5,)), Box(-1, 1, (1,))),
        learning_rate=agent.actor.lr,
        buffer_size=settings.replay.capacity,
        learning_starts=0,
        batch_size=agent.batch_size,
        tau=agent.target_rate,
        gamma=agent.discount,
        gradient_steps=-1,
        action_noise=NormalActionNoise(np.zeros(1), np.full(1, settings.exploration.sigma)),
        policy_kwargs={
            "net_arch": agent.actor.layers,
            "activation_fn": ACTIVATIONS[agent.actor.activation],
        },
        seed=settings.seed,
        device="cpu",
        **extra,
    )
    model.set_logger(Logger(None, []))  # or each call of `learn` makes a folder
    while True:
        yield model.actor
        model.learn(VEHICLES, reset_num_timesteps=False, log_interval=None)


def torchrl_rounds(platoon: ScaledPlatoon, settings: RunSettings) -> Rounds:
    from tensordict import TensorDict
    from tensordict.nn import TensorDictModule
    from torchrl.data import Bounded, LazyTensorStorage, TensorDictReplayBuffer
    from torchrl.modules import MLP, ValueOperator
    from torchrl.objectives import DDPGLoss, SoftUpdate, TD3Loss

    agent = settings.agent
    shape = {
        "num_cells": agent.actor.layers,
        "activation_class": ACTIVATIONS[agent.actor.activation],
    }
    network = torch.nn.Sequential(MLP(5, 1, **shape), torch.nn.Tanh())
    actor = TensorDictModule(network, ["observation"], ["action"])
    critic = ValueOperator(MLP(6, 1, **shape), ["observation", "action"])
    if agent.critics > 1:
        smoothing = {"policy_noise": agent.target_noise, "noise_clip": agent.target_noise_clip}
        loss = TD3Loss(
            actor, critic, action_spec=Bounded(-1, 1, (1,)), loss_function="l2", **smoothing
        )
        critic_loss, critic_parameters = loss.value_loss, loss.qvalue_network_params
        actor_loss = loss.actor_loss
    else:
        loss = DDPGLoss(actor, critic, delay_actor=True)
        critic_loss, critic_parameters = loss.loss_value, loss.value_network_params
        actor_loss = loss.loss_actor
    loss.make_value_estimator(gamma=agent.discount)
    targets = SoftUpdate(loss, tau=agent.target_rate)
    actor_optimizer = torch.optim.Adam(network.parameters(), agent.actor.lr)
    critic_optimizer = torch.optim.Adam(list(critic_parameters.values(True, True)), agent.critic.lr)
    storage = LazyTensorStorage(settings.replay.capacity)
    replay = TensorDictReplayBuffer(storage=storage, batch_size=agent.batch_size)

    def descend(optimizer: torch.optim.Optimizer, value: torch.Tensor) -> None:
        optimizer.zero_grad()
        value.backward()
        optimizer.step()

    never = torch.zeros(VEHICLES, 1, dtype=torch.bool)
    while True:
        yield network
        observation = platoon.observe()
        with torch.no_grad():
            action = (
                network(observation) + settings.exploration.sigma * torch.randn(VEHICLES, 1)
            ).clamp(-1, 1)
        following, reward, done = platoon.step(action)
        outcome = {
            "observation": following,
            "reward": reward,
            "done": done,
            "terminated": never,
        }
        replay.extend(
            TensorDict({"observation": observation, "action": action, "next": outcome}, [VEHICLES])
        )
        for update in range(VEHICLES):
            batch = replay.sample()
            descend(critic_optimizer, critic_loss(batch)[0])
            if (update + 1) % agent.policy_delay == 0:
                descend(actor_optimizer, actor_loss(batch)[0])
                targets.step()


def main() -> None:
    library, algorithm, layers, updates, seed, *race = sys.argv[1:]
    quiet_libraries()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # as cacc does for itself
    torch.manual_seed(int(seed))
    settings = settings_for(algorithm, layers, int(updates), int(seed), bool(race))
    if library == "cacc":
        result = run_cacc(settings, bool(race))
    else:
        result = run_peer(
            {"sb3": sb3_rounds, "torchrl": torchrl_rounds}[library], settings, bool(race)
        )
    print(json.dumps(result))


if __name__ == "__main__":
    main()
