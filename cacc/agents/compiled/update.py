"""Hands a learner's own buffers to the compiled update, which changes them in place."""

from functools import cache
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

from cacc.agents.compiled import kernel
from cacc.agents.parts.networks import Mlp
from cacc.agents.parts.optimizers import FlatOptimizer
from cacc.config.schema import NetworkSettings


def learn(learner: Any, batches: Any, lr_share: float) -> Tensor:
    """The same as an `ActorCritic`'s loop over `_update`, for its `Transitions`."""
    s, (updates, size, _) = learner.settings, batches.reward.shape
    observation, action, reward, discount, next_observation, weight = batches
    bootstraps = discount is not None and next_observation is not None
    noise = torch.zeros_like(action)
    if bootstraps and s.target_noise:
        noise.normal_(0, s.target_noise).clamp_(-s.target_noise_clip, s.target_noise_clip)
    columns: Any = (
        *(observation, action, reward),
        *((discount, next_observation) if bootstraps else (reward, observation)),
        *(torch.ones_like(reward) if weight is None else weight, noise),
    )
    online, target = learner.online, learner.target
    actor = _stack(online.actor, 1, learner.actor_optimizer, target.weights[0], s.actor, size)
    critics = _stack(
        online.critics[0], s.critics, learner.critic_optimizer, target.weights[1], s.critic, size
    )
    pessimism, knee, target_rate = map(float, (s.pessimism, s.value_knee or 0, s.target_rate))
    errors = torch.empty(updates, s.critics, size)
    with _blas().limit(limits=torch.get_num_threads()):
        kernel.learn(
            actor._replace(lr=0.0 if learner.actor_waits else actor.lr * lr_share),
            critics._replace(lr=critics.lr * lr_share),
            kernel.Rule(
                learner.updates + 1, s.policy_delay, pessimism, knee, target_rate, bootstraps
            ),
            *(np.array(one.numpy(force=True).mT, np.float32, order="C") for one in columns),
            errors.numpy(),
        )
    return errors


def _stack(
    network: Any,
    count: int,
    optimizer: FlatOptimizer,
    targets: Tensor,
    settings: NetworkSettings,
    size: int,
) -> kernel.Stack:
    weights, *others, steps = optimizer.tensors
    layers, workspace = _layout(_shapes(network), size)
    fields = [
        *(one.numpy().reshape(count, -1) for one in (weights, targets, *others)),
        steps.numpy().reshape(1),
        layers,
        kernel.ACTIVATIONS.index(settings.activation),
        settings.optimizer == "adam",
        float(settings.lr),
        float(settings.weight_decay),
        torch.get_num_threads() > 1,
        *workspace,
        float(settings.max_grad_norm or 0),
    ]
    return kernel.Stack._make(fields)


def _shapes(network: Mlp) -> list[tuple[int, int, int]]:
    """Each layer's inputs from below, actions and outputs."""
    shapes = []
    layer: Any
    for depth, layer in enumerate(network.layers):
        actions = network.actions * (depth == network.action_layer)
        shapes.append((layer.in_features - actions, actions, layer.out_features))
    return shapes


def _layout(shapes: list[tuple[int, int, int]], size: int) -> tuple[np.ndarray, np.ndarray]:
    layers, first = [], 0
    for below, actions, outputs in shapes:
        layers.append((first, below, actions, outputs))
        first += (below + actions + 1) * outputs
    widest = max(max(below + actions + 1, outputs) for below, actions, outputs in shapes)
    workspace = torch.empty(4, len(shapes), widest, size).numpy()  # torch aligns it for vectors
    for depth, (below, actions, _) in enumerate(shapes):
        workspace[0, depth, below + actions] = 1
    return np.array(layers, np.int64), workspace


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401  numba calls this BLAS, which must be loaded first

    return ThreadpoolController().select(user_api="blas")
