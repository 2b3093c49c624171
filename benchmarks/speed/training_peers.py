"""Stable-Baselines3, SBX and a stock TorchRL loop, set up to do cacc's work in training.py."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from benchmarks.speed.turns import keep_to_one_core
from cacc.config.schema import RunSettings

VEHICLES = 64
ACTIVATIONS = {"relu": torch.nn.ReLU, "silu": torch.nn.SiLU}

# A peer yields after every round of VEHICLES steps and updates, and hands over its actor.
Rounds = Iterator[Callable[[torch.Tensor], torch.Tensor]]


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
    import stable_baselines3

    model = _model(
        stable_baselines3, ACTIVATIONS[settings.agent.actor.activation], platoon, settings
    )
    while True:
        yield model.actor
        model.learn(VEHICLES, reset_num_timesteps=False, log_interval=None)


def sbx_rounds(platoon: ScaledPlatoon, settings: RunSettings) -> Rounds:
    """A round's updates are one compiled call, as its authors advise."""
    keep_to_one_core()  # XLA counts its cores as it is imported
    import jax
    import sbx

    model = _model(sbx, getattr(jax.nn, settings.agent.actor.activation), platoon, settings)

    def actor(observation: torch.Tensor) -> torch.Tensor:
        return torch.tensor(model.predict(observation.numpy(), deterministic=True)[0])

    while True:
        yield actor
        model.learn(VEHICLES, reset_num_timesteps=False, log_interval=None)
        jax.block_until_ready(model.policy.actor_state)


def _model(library: Any, activation: Any, platoon: ScaledPlatoon, settings: RunSettings) -> Any:
    from gymnasium.spaces import Box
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
    kind, extra = (library.TD3, smoothing) if agent.critics > 1 else (library.DDPG, {})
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
        gradient_steps=VEHICLES,
        action_noise=NormalActionNoise(np.zeros(1), np.full(1, settings.exploration.sigma)),
        policy_kwargs={"net_arch": agent.actor.layers, "activation_fn": activation},
        seed=settings.seed,
        device="cpu",
        **extra,
    )
    model.set_logger(Logger(None, []))  # or each call of `learn` makes a folder
    return model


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


PEERS = {"sb3": sb3_rounds, "sbx": sbx_rounds, "torchrl": torchrl_rounds}
