"""A round of `TD3Learner`'s updates as machine code, through numba.

Arrays are [feature, sample], so a layer's input is one block: what comes from below, any action,
and a row of ones for the bias. All is in one file because numba's cache watches only that.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import float32 as f32
from numpy import ndarray

from cacc.support.jit import cached, inner

ACTIVATIONS = ("relu", "silu", "tanh")
_RELU, _SILU, _TANH = range(3)
# A tile of a matrix product is as large as the processor's vector registers can hold.
_ROWS, _NARROW = 6, 16
_WIDE = 64 if binding.get_host_cpu_features().get("avx512f") else _NARROW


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
    threaded: bool  # the products are left to BLAS, which can use several threads
    inputs: ndarray  # [layer, feature, sample]; this and the rest are workspace
    slopes: ndarray  # of each activation, and at last the output
    flows: ndarray  # the gradient at each layer's input
    turned: ndarray  # one of those as [sample, feature]
    max_grad_norm: float = 0.0  # 0 is none


class Rule(NamedTuple):
    first_update: int
    policy_delay: int
    pessimism: float
    value_knee: float  # 0 is none
    target_rate: float
    bootstraps: bool  # False where the reward is the whole target


@cached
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


@inner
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
        _product(stack, _matrix(stack, weights, depth), np.bool_(True), inputs, linear)
    return linear


@inner
def _backward(stack: Stack, weights: ndarray, flow: ndarray, gradient: ndarray) -> None:
    for depth in range(len(stack.layers) - 1, -1, -1):
        matrix = _matrix(stack, gradient, depth)
        outputs, size = flow.shape
        turned = stack.turned.ravel()[: flow.size].reshape(size, outputs)
        for i in range(size):
            for row in range(outputs):
                turned[i, row] = flow[row, i]
        _product(stack, stack.inputs[depth][: len(matrix)], np.bool_(False), turned, matrix)
        if depth:
            flow = _down(stack, weights, flow, depth)


@inner
def _action_gradient(stack: Stack, flow: ndarray) -> ndarray:
    weights, depth = stack.weights[0], len(stack.layers) - 1
    while not stack.layers[depth, 2]:
        flow, depth = _down(stack, weights, flow, depth), depth - 1
    rows = _matrix(stack, weights, depth)[stack.layers[depth, 1] : -1]
    return _product(stack, rows, np.bool_(False), flow, stack.flows[depth][: len(rows)])


@inner
def _down(stack: Stack, weights: ndarray, flow: ndarray, depth: int) -> ndarray:
    below = stack.layers[depth, 1]
    matrix = _matrix(stack, weights, depth)[:below]
    flow = _product(stack, matrix, np.bool_(False), flow, stack.flows[depth][:below])
    _multiply(flow.ravel(), stack.slopes[depth - 1].ravel())
    return flow


@inner
def _matrix(stack: Stack, parameters: ndarray, depth: int) -> ndarray:
    first, below, actions, outputs = stack.layers[depth]
    rows = below + actions + 1
    return parameters[first : first + rows * outputs].reshape(rows, outputs)


def _tile(columns: int) -> Any:
    """Gives the function that fills _ROWS × `columns` of a product, with its sums in registers."""
    vector, lanes = (ir.VectorType(one, columns) for one in (ir.FloatType(), ir.IntType(32)))
    fused = {"flags": ["contract"]}

    def generate(_: Any, code: Any, __: Any, arguments: Any) -> None:
        a, a_row, a_step, b, out, width, depth = arguments

        def at(address: Any, steps: Any, stride: Any, kind: Any) -> Any:
            return code.inttoptr(code.add(address, code.mul(steps, stride)), kind.as_pointer())

        rows = [ir.Constant(depth.type, row) for row in range(_ROWS)]
        sums = [cgutils.alloca_once_value(code, vector(None)) for _ in rows]
        with cgutils.for_range(code, depth) as loop:
            right = code.load(at(b, loop.index, width, vector), align=4)
            column = code.add(a, code.mul(loop.index, a_step))
            for row, total in zip(rows, sums, strict=True):
                left = code.load(at(column, row, a_row, vector.element))
                left = code.insert_element(vector(None), left, lanes.element(0))
                term = code.fmul(code.shuffle_vector(left, left, lanes(None)), right, **fused)
                code.store(code.fadd(code.load(total), term, **fused), total)
        for row, total in zip(rows, sums, strict=True):
            code.store(code.load(total), at(out, row, width, vector), align=4)

    @intrinsic
    def tile(_: Any, a: Any, a_row: Any, a_step: Any, b: Any, out: Any, width: Any, k: Any) -> Any:
        """All but the last are addresses and strides, in bytes."""
        return types.void(*[types.int64] * 7), generate

    return tile


_wide_tile, _narrow_tile = _tile(_WIDE), _tile(_NARROW)


@inner
def _product(stack: Stack, a: ndarray, turn: bool, b: ndarray, out: ndarray) -> ndarray:
    """a·b, or aᵀ·b. Matrices this small fit the cache as they are, and BLAS would repack them."""
    rows, columns = out.shape
    if stack.threaded or rows < _ROWS or columns < _NARROW:
        return np.dot(a.T, b, out) if turn else np.dot(a, b, out)
    a_row, a_step = (4, 4 * rows) if turn else (4 * len(b), 4)
    done = 0
    while done < columns:
        wide = done + _WIDE <= columns
        first = done if wide else min(done, columns - _NARROW)  # the last tiles overlap
        for top in range(0, rows, _ROWS):
            row = min(top, rows - _ROWS)
            left = np.int64(a.ctypes.data) + row * a_row
            right = np.int64(b.ctypes.data) + 4 * first
            to = np.int64(out.ctypes.data) + 4 * (row * columns + first)
            if wide:
                _wide_tile(left, a_row, a_step, right, to, 4 * columns, len(b))
            else:
                _narrow_tile(left, a_row, a_step, right, to, 4 * columns, len(b))
        done += _WIDE if wide else _NARROW
    return out


@inner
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


@inner
def _tanh(x: f32) -> f32:
    """Padé's fraction for a quarter of x, doubled twice. Unlike the C library's, it vectorises."""
    y = _clamp(x, f32(10)) * f32(0.25)
    square = y * y
    above = y * (f32(1) + square * (f32(1 / 9) + square * f32(1 / 945)))
    below = f32(1) + square * (f32(4 / 9) + square * f32(1 / 63))
    above, below = f32(2) * above * below, above * above + below * below
    return _clamp(f32(2) * above * below / (above * above + below * below), f32(1))


@inner
def _clamp(x: f32, most: f32) -> f32:
    x = most if x > most else x
    return -most if x < -most else x


@inner
def _step(stack: Stack) -> None:
    """Adam or RMSprop, as `FlatOptimizer` has them."""
    weights, gradient = stack.weights.ravel(), stack.gradient.ravel()
    mean, mean_square = stack.mean.ravel(), stack.mean_square.ravel()
    decay, epsilon = f32(stack.weight_decay), f32(1e-8)
    if stack.max_grad_norm:
        share = stack.max_grad_norm / (np.sqrt(np.dot(gradient, gradient)) + 1e-6)
        if share < 1:
            gradient = gradient * f32(share)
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


@inner
def _follow(stack: Stack, share: f32) -> None:
    targets, weights = stack.targets.ravel(), stack.weights.ravel()
    for i in range(len(targets)):
        targets[i] += share * (weights[i] - targets[i])


# NumPy's own spellings of these two take numba much longer, both to compile and to run.
@inner
def _copy(source: ndarray, to: ndarray) -> None:
    for i in range(len(source)):
        to[i] = source[i]


@inner
def _multiply(values: ndarray, by: ndarray) -> None:
    for i in range(len(values)):
        values[i] *= by[i]
