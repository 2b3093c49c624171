"""A round of `Learner`'s updates as machine code, through numba and BLAS.

Arrays are [feature, sample], so a layer's input is one block: what comes from below, any action,
and a row of ones for the bias. All is in one file because numba's cache watches only that.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy import float32 as f32
from numpy import ndarray

ACTIVATIONS = ("relu", "silu", "tanh")
_RELU, _SILU, _TANH = range(3)

# Not all of fastmath, which would assume away the NaNs by which divergence is noticed.
_compiled: Any = partial(njit, error_model="numpy", fastmath={"contract", "nsz"}, nogil=True)
_inner: Any = _compiled(no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _cached(function: Callable[..., None]) -> Any:
    try:
        return _compiled(function, cache=True)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return _compiled(function)


class Stack(NamedTuple):
    """Networks of one shape, with their optimizer. The first five are [network, parameter]."""

    weights: ndarray
    targets: ndarray
    gradient: ndarray
    mean: ndarray
    mean_square: ndarray
    steps: ndarray  # [1]
    layers: ndarray  # a row for each: its first parameter, inputs from below, actions, outputs
    activation: int
    is_adam: bool
    lr: float
    weight_decay: float
    inputs: ndarray  # [layer, feature, sample]; this and the next two are workspace
    slopes: ndarray  # of each activation, and at last the output
    flows: ndarray  # the gradient at each layer's input


class Rule(NamedTuple):
    first_update: int
    policy_delay: int
    pessimism: float
    value_knee: float  # 0 is none
    target_rate: float
    bootstraps: bool  # False where the reward is the whole target


@_cached
def learn(
    actor: Stack,
    critics: Stack,
    rule: Rule,
    observation: ndarray,
    action: ndarray,
    reward: ndarray,
    discount: ndarray,
    next_observation: ndarray,
    weight: ndarray,
    noise: ndarray,
    errors: ndarray,
) -> None:
    """Columns are [update, feature, sample]. It fills `errors`, [update, critic, sample]."""
    updates, count, size = errors.shape
    known = observation.shape[1] - critics.layers[0, 1]  # where the critics' features begin
    chosen, at_action = np.empty(action.shape[1:], f32), np.empty(action.shape[1:], f32)
    target, relative, at_value = np.empty(size, f32), np.empty(size, f32), np.empty((1, size), f32)
    for update in range(updates):
        now, later, error = observation[update], next_observation[update], errors[update]

        # y = r + γ·Q'(s', μ'(s'))
        _copy(reward[update].ravel(), target)
        if rule.bootstraps:
            linear = _forward(actor, actor.targets[0], later, chosen)
            for row in range(len(chosen)):
                for i in range(size):
                    chosen[row, i] = _clamp(_tanh(linear[row, i]) + noise[update, row, i], f32(1))
            for n in range(count):  # the errors' place holds the values until those are known
                _copy(_forward(critics, critics.targets[n], later[known:], chosen)[0], error[n])
            for i in range(size):
                least, mean = error[0, i], f32(0)
                for n in range(count):
                    least, mean = np.minimum(least, error[n, i]), mean + error[n, i] / f32(count)
                target[i] += discount[update, 0, i] * (
                    least + (1 - rule.pessimism) * (mean - least)
                )

        # Each critic descends mean(weight·(Q(s, a) − y)²).
        for n in range(count):
            value = _forward(critics, critics.weights[n], now[known:], action[update])[0]
            for i in range(size):
                if n == 0:
                    knee = rule.value_knee
                    relative[i] = knee / (knee + abs(value[i])) if knee else 1.0
                error[n, i] = value[i] - target[i]
                share = weight[update, 0, i] * relative[i] * relative[i]
                at_value[0, i] = share * error[n, i] * f32(2 / size)
            _backward(critics, critics.weights[n], at_value, critics.gradient[n])
        _step(critics)

        if (rule.first_update + update) % rule.policy_delay == 0:
            # The actor descends −mean(Q₁(s, μ(s))), through the tanh that bounds μ.
            linear = _forward(actor, actor.weights[0], now, chosen)
            _copy(linear.ravel(), at_action.ravel())
            _activate(np.int64(_TANH), at_action.ravel(), chosen.ravel())
            _forward(critics, critics.weights[0], now[known:], chosen)
            for i in range(size):
                at_value[0, i] = -relative[i] / f32(size)
            _multiply(at_action.ravel(), _action_gradient(critics, at_value).ravel())
            _backward(actor, actor.weights[0], at_action, actor.gradient[0])
            _step(actor)
            if rule.bootstraps:
                _follow(actor, f32(rule.target_rate))
                _follow(critics, f32(rule.target_rate))


@_inner
def _forward(stack: Stack, weights: ndarray, x: ndarray, action: ndarray) -> ndarray:
    for depth in range(len(stack.layers)):
        _, below, actions, outputs = stack.layers[depth]
        inputs = stack.inputs[depth][: below + actions + 1]
        if depth:
            _activate(stack.activation, stack.slopes[depth - 1][:below].ravel(), inputs.ravel())
        else:
            _copy(x[:below].ravel(), inputs.ravel())
        _copy(action[:actions].ravel(), inputs[below:].ravel())
        linear = stack.slopes[depth][:outputs]
        np.dot(_matrix(stack, weights, depth).T, inputs, linear)
    return linear


@_inner
def _backward(stack: Stack, weights: ndarray, flow: ndarray, gradient: ndarray) -> None:
    for depth in range(len(stack.layers) - 1, -1, -1):
        matrix = _matrix(stack, gradient, depth)
        np.dot(stack.inputs[depth][: len(matrix)], flow.T, matrix)
        if depth:
            flow = _down(stack, weights, flow, depth)


@_inner
def _action_gradient(stack: Stack, flow: ndarray) -> ndarray:
    weights, depth = stack.weights[0], len(stack.layers) - 1
    while not stack.layers[depth, 2]:
        flow, depth = _down(stack, weights, flow, depth), depth - 1
    rows = _matrix(stack, weights, depth)[stack.layers[depth, 1] : -1]
    return np.dot(rows, flow, stack.flows[depth][: len(rows)])


@_inner
def _down(stack: Stack, weights: ndarray, flow: ndarray, depth: int) -> ndarray:
    below = stack.layers[depth, 1]
    flow = np.dot(_matrix(stack, weights, depth)[:below], flow, stack.flows[depth][:below])
    _multiply(flow.ravel(), stack.slopes[depth - 1].ravel())
    return flow


@_inner
def _matrix(stack: Stack, parameters: ndarray, depth: int) -> ndarray:
    first, below, actions, outputs = stack.layers[depth]
    rows = below + actions + 1
    return parameters[first : first + rows * outputs].reshape(rows, outputs)


@_inner
def _activate(kind: int, linear: ndarray, out: ndarray) -> None:
    """Leaves the activation's slope in place of its input."""
    if kind == _RELU:
        for i in range(len(linear)):
            x = linear[i]
            out[i], linear[i] = (f32(0), f32(0)) if x <= 0 else (x, f32(1))
    elif kind == _SILU:
        for i in range(len(linear)):
            x = linear[i]
            sigmoid = f32(0.5) + f32(0.5) * _tanh(f32(0.5) * x)
            out[i], linear[i] = x * sigmoid, sigmoid * (f32(1) + x * (f32(1) - sigmoid))
    else:
        for i in range(len(linear)):
            y = _tanh(linear[i])
            out[i], linear[i] = y, f32(1) - y * y


@_inner
def _tanh(x: f32) -> f32:
    """Padé's fraction for a quarter of x, doubled twice. Unlike the C library's, it vectorises."""
    y = _clamp(x, f32(10)) * f32(0.25)
    square = y * y
    above = y * (f32(1) + square * (f32(1 / 9) + square * f32(1 / 945)))
    below = f32(1) + square * (f32(4 / 9) + square * f32(1 / 63))
    above, below = f32(2) * above * below, above * above + below * below
    return _clamp(f32(2) * above * below / (above * above + below * below), f32(1))


@_inner
def _clamp(x: f32, most: f32) -> f32:
    x = most if x > most else x
    return -most if x < -most else x


@_inner
def _step(stack: Stack) -> None:
    """Adam or RMSprop, as `FlatOptimizer` has them."""
    weights, gradient = stack.weights.ravel(), stack.gradient.ravel()
    mean, mean_square = stack.mean.ravel(), stack.mean_square.ravel()
    decay, epsilon = f32(stack.weight_decay), f32(1e-8)
    if stack.is_adam:
        stack.steps[0] += 1
        lr = f32(stack.lr / (1 - 0.9 ** stack.steps[0]))
        unbias = f32(1 / (1 - 0.999 ** stack.steps[0]))
        for i in range(len(weights)):
            slope = gradient[i] + decay * weights[i]
            first = mean[i] + f32(0.1) * (slope - mean[i])
            second = mean_square[i] + f32(0.001) * (slope * slope - mean_square[i])
            mean[i], mean_square[i] = first, second
            weights[i] -= lr * first / (np.sqrt(second * unbias) + epsilon)
    else:
        for i in range(len(weights)):
            slope = gradient[i] + decay * weights[i]
            mean_square[i] += f32(0.01) * (slope * slope - mean_square[i])
            weights[i] -= f32(stack.lr) * slope / (np.sqrt(mean_square[i]) + epsilon)


@_inner
def _follow(stack: Stack, share: f32) -> None:
    targets, weights = stack.targets.ravel(), stack.weights.ravel()
    for i in range(len(targets)):
        targets[i] += share * (weights[i] - targets[i])


# NumPy's own spellings of these two take numba much longer, both to compile and to run.
@_inner
def _copy(source: ndarray, to: ndarray) -> None:
    for i in range(len(source)):
        to[i] = source[i]


@_inner
def _multiply(values: ndarray, by: ndarray) -> None:
    for i in range(len(values)):
        values[i] *= by[i]
