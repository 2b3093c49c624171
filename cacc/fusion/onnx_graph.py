"""An ONNX graph as a torch function, so that a controller file can be fused too."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import onnx
import torch
from onnx import TensorProto, numpy_helper
from torch import Tensor

from cacc.fusion.graph import Untraceable

_TYPES = {TensorProto.FLOAT: torch.float32, TensorProto.BOOL: torch.bool}


def _reduction(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    return lambda x, axes, keepdims=1: function(x, axes, keepdim=bool(keepdims))


def _slice(x: Tensor, starts: Tensor, ends: Tensor, axes: Tensor, steps: Any = None) -> Tensor:
    cuts = [slice(None)] * x.ndim
    for at, axis in enumerate(axes.tolist()):
        cuts[axis] = slice(*(int(one[at]) for one in (starts, ends, steps) if one is not None))
    return x[tuple(cuts)]


def _gemm(x: Tensor, weights: Tensor, bias: Tensor, **options: float) -> Tensor:
    if options != {"alpha": 1, "beta": 1, "transB": 1}:
        raise Untraceable("a product that is no plain layer")
    return torch.addmm(bias, x, weights.T)


# As in the set of operators that cacc writes, which is ONNX's twelfth.
_OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: getattr(torch, name.lower()) for name in ("Add", "Sub", "Mul", "Div", "Neg", "Abs")},
    **{name: getattr(torch, name.lower()) for name in ("Exp", "Sqrt", "Reciprocal", "MatMul")},
    **{name: getattr(torch, name.lower()) for name in ("Relu", "Tanh", "Sigmoid", "Where", "Clip")},
    "Less": torch.lt,
    "LessOrEqual": torch.le,
    "Greater": torch.gt,
    "GreaterOrEqual": torch.ge,
    "Equal": torch.eq,
    "And": operator.and_,
    "Or": operator.or_,
    "Not": operator.invert,
    "Max": lambda *parts: reduce(torch.maximum, parts),
    "Min": lambda *parts: reduce(torch.minimum, parts),
    "ReduceSum": _reduction(torch.sum),
    "ReduceMax": _reduction(torch.amax),
    "ReduceMin": _reduction(torch.amin),
    "Gemm": _gemm,
    "Identity": lambda x: x,
    "Cast": lambda x, to: x.to(_TYPES.get(to, torch.int64)),
    "Concat": lambda *parts, axis: torch.cat(parts, axis),
    "Split": lambda x, axis, split: x.split(split, axis),
    "Slice": _slice,
    "Shape": lambda x: torch.tensor(x.shape),
    "Gather": lambda x, index, axis=0: x[(slice(None),) * (axis % x.ndim) + (index,)],
    "Unsqueeze": lambda x, axes: reduce(torch.unsqueeze, sorted(axes), x),
}


def as_function(content: bytes) -> Callable[[dict[str, Tensor]], dict[str, Tensor]]:
    """From the graph's inputs to its outputs, by name."""
    graph = onnx.load_from_string(content).graph
    constants = {one.name: torch.tensor(numpy_helper.to_array(one)) for one in graph.initializer}

    def function(inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        values: dict[str, Any] = constants | inputs | {"": None}
        for node in graph.node:
            options = {one.name: onnx.helper.get_attribute_value(one) for one in node.attribute}
            try:
                found = _OPERATORS[node.op_type](*(values[one] for one in node.input), **options)
            except (KeyError, TypeError, RuntimeError):
                raise Untraceable(f"it uses {node.op_type} in a way that is not known") from None
            values.update(zip(node.output, found if type(found) is tuple else [found], strict=True))
        return {one.name: values[one.name] for one in graph.output}

    return function
