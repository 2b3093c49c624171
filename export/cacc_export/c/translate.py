"""An ONNX graph, for one observation, as straight-line C.

Each tensor is a numpy array of scalars. So whatever only moves values about is done here, by numpy,
and leaves no code and no buffer behind. That is what keeps the stack small.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper
from onnx.reference import ReferenceEvaluator

from cacc_export.c.program import LOOPED, Program, is_whole, operand, text
from cacc_export.errors import ExportError
from cacc_serve import Contract

_FORMS = {
    "Add": "{0} + {1}",
    "Sub": "{0} - {1}",
    "Mul": "{0} * {1}",
    "Div": "{0} / {1}",
    "Neg": "-{0}",
    "Reciprocal": "1.0f / {0}",
    "Max": "{0} < {1} ? {1} : {0}",
    "Min": "{0} > {1} ? {1} : {0}",
    "Relu": "{0} < 0.0f ? 0.0f : {0}",
    "Sign": "(float)(({0} > 0.0f) - ({0} < 0.0f))",
    "Where": "{0} ? {1} : {2}",
    "Sigmoid": "sigmoid({0})",
    "Abs": "fabsf({0})",
    "Pow": "powf({0}, {1})",
    "Softplus": "log1pf(expf({0}))",
    **{
        name: f"{name.lower()}f({{0}})"
        for name in "Sqrt Exp Log Tanh Sin Cos Tan Asin Acos Atan Floor Ceil Erf".split()  # noqa: SIM905
    },
}
_TESTS = {
    "Less": "{0} < {1}",
    "LessOrEqual": "{0} <= {1}",
    "Greater": "{0} > {1}",
    "GreaterOrEqual": "{0} >= {1}",
    "Equal": "{0} == {1}",
    "And": "{0} && {1}",
    "Or": "{0} || {1}",
    "Not": "!{0}",
    "IsNaN": "isnan({0}) != 0",
}
_REDUCTIONS = {"ReduceSum": "Add", "ReduceMean": "Add", "ReduceMax": "Max", "ReduceMin": "Min"}
# These take their values from their first input, or for Concat from all, and only move them.
_MOVES = (
    "Identity Reshape Flatten Squeeze Unsqueeze Transpose Slice Split Concat Expand Tile Gather "
    "GatherND"
)
_FLOATS = onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE


def translate(model: onnx.ModelProto, contract: Contract) -> tuple[str, str]:
    """The tables and the body of a function of `observation`, `state`, `step` and `outputs`."""
    graph = _Graph(model, contract)
    for node in model.graph.node:
        graph.run(node)
    found = {name: graph.values[name].ravel() for name in contract.output_widths}
    state = found.pop("next_state", ())
    lines = [
        f"outputs[{at}] = {text(one)};" for at, one in enumerate(np.concatenate([*found.values()]))
    ]
    return graph.program.source(lines + graph.program.stored("state", list(state)))


class _Graph:
    def __init__(self, model: onnx.ModelProto, contract: Contract) -> None:
        self.program, self._opset = Program(), model.opset_import[0].version
        ends = [abs(end) for one in contract.observation for end in (one.low, one.high)]
        self.values = {
            one.name: _single(numpy_helper.to_array(one), ends) for one in model.graph.initializer
        }
        for name, count in (
            ("observation", len(contract.observation)),
            ("state", contract.state_size),
        ):
            self.values[name] = np.array([[f"{name}[{at}]" for at in range(count)]], object)
        self.values["step"] = np.array(["step"], object)
        self._pointers: dict[str, str] = {}  # to the weights that a step has chosen

    def run(self, node: onnx.NodeProto) -> None:
        inputs = [self.values[name] if name else None for name in node.input]
        options = {one.name: onnx.helper.get_attribute_value(one) for one in node.attribute}
        kind, unknown = node.op_type, [one is not None and one.dtype == object for one in inputs]
        if not any(unknown):
            found = self._evaluate(node, inputs)
        elif kind == "Shape":
            found = self._evaluate(node, [np.zeros(np.asarray(inputs[0]).shape, np.float32)])
        elif kind == "Gather" and unknown[1]:
            found = [self._row(node, *inputs)]
        elif kind in _MOVES.split():
            found = self._moved(node, inputs)
        elif kind in ("MatMul", "Gemm"):
            found = [self._product(node, options, *inputs)]
        else:
            found = [self._arithmetic(kind, options, inputs)]
        self.values.update(zip(node.output, found, strict=False))

    def _evaluate(self, node: onnx.NodeProto, inputs: Sequence[Any]) -> list[np.ndarray]:
        given = {f"in{at}": one for at, one in enumerate(inputs) if one is not None}
        alone = onnx.NodeProto()
        alone.CopyFrom(node)
        alone.input[:] = [f"in{at}" * (one is not None) for at, one in enumerate(inputs)]
        sides = (
            [onnx.helper.make_empty_tensor_value_info(name) for name in names]
            for names in (given, node.output)
        )
        graph = onnx.helper.make_graph([alone], "node", *sides)  # type: ignore[arg-type]
        return [
            np.asarray(one) for one in ReferenceEvaluator(graph, {"": self._opset}).run(None, given)
        ]

    def _moved(self, node: onnx.NodeProto, inputs: list[Any]) -> list[np.ndarray]:
        """ONNX's own reference moves the values' numbers, and the values follow."""
        pool: list[Any] = []
        count, numbered = len(inputs) if node.op_type == "Concat" else 1, []
        for one in inputs[:count]:
            numbered.append(len(pool) + np.arange(one.size).reshape(one.shape))
            pool += one.ravel().tolist()
        return [
            np.array(pool, object)[one] for one in self._evaluate(node, numbered + inputs[count:])
        ]

    def _row(self, node: onnx.NodeProto, table: Any, index: Any) -> np.ndarray:
        size, name = table[0].size, self.program.table(table)
        start = f"{index.item()} * {size}"
        self._pointers[node.output[0]] = f"{name} + {start}"
        row = np.array([f"{name}[{start} + {at}]" for at in range(size)], object)
        return row.reshape(*index.shape, *table.shape[1:])

    def _product(
        self, node: onnx.NodeProto, options: dict[str, Any], left: Any, right: Any, bias: Any = None
    ) -> np.ndarray:
        pointer = self._pointers.get(node.input[1])
        plain = options.get("alpha", 1) == options.get("beta", 1) == 1 and not options.get("transA")
        if not plain or (right.dtype == object and not pointer):
            raise ExportError("it multiplies two matrices that both vary, which C export lacks")
        matrix = right.T if options.get("transB") else right.reshape(left.shape[-1], -1)
        rows = [
            self.program.dense(row, pointer, matrix.shape[1])
            if pointer
            else self.program.product(row, matrix)
            for row in left.reshape(-1, left.shape[-1]).tolist()
        ]
        found = np.array(rows, object).reshape(*left.shape[:-1], *matrix.shape[1 : right.ndim])
        return found if bias is None else self._each("Add", found, bias)

    def _arithmetic(self, kind: str, options: dict[str, Any], inputs: list[Any]) -> np.ndarray:
        first = inputs[0]
        if kind in ("Max", "Min"):
            return reduce(partial(self._each, kind), inputs)
        if kind == "Clip":
            for side, limit in zip(("Max", "Min"), inputs[1:], strict=False):
                first = first if limit is None else self._each(side, first, limit)
            return first
        if kind == "Cast":
            flags = options["to"] in _FLOATS and all(map(is_whole, first.ravel()))
            looped = self._looped("(float){0}", [first], False) if flags else None
            return (
                _mapped(partial(self._cast, to=options["to"]), first) if looped is None else looped
            )
        if kind == "BatchNormalization":
            scale, shift, mean, variance = inputs[1:]
            gain = scale / np.sqrt(variance + np.float32(options.get("epsilon", 1e-5)))
            return self._each("Add", self._each("Mul", self._each("Sub", first, mean), gain), shift)
        if kind in _REDUCTIONS:
            axes = options.get("axes", inputs[1] if inputs[1:] else range(first.ndim))
            for axis in axes:
                parts = np.split(first, first.shape[axis], axis)
                if len(parts) == first.size >= LOOPED:
                    total = self.program.reduced(_FORMS[_REDUCTIONS[kind]], first.ravel().tolist())
                    first = np.full(parts[0].shape, total, object)
                else:
                    first = reduce(partial(self._each, _REDUCTIONS[kind]), parts)
                first = (
                    self._each("Div", first, np.float32(len(parts))) if "Mean" in kind else first
                )
            return first if options.get("keepdims", 1) else first.squeeze(tuple(axes))
        if kind not in _FORMS | _TESTS:
            raise ExportError(f"it uses the operator {kind}, which C export lacks")
        return self._each(kind, *inputs)

    def _each(self, kind: str, *inputs: Any) -> np.ndarray:
        def one(*values: Any) -> Any:
            if kind == "Where" and not isinstance(values[0], str):
                return values[1] if values[0] else values[2]
            words = list(map(operand, values))
            if kind in ("Add", "Sub") and words[1] == "0.0f":
                return values[0]
            whole = kind in _TESTS or all(map(is_whole, values[kind == "Where" :]))
            return self.program.let((_FORMS | _TESTS)[kind].format(*words), whole=whole)

        whole = kind in _TESTS or all(
            all(map(is_whole, np.ravel(one))) for one in inputs[kind == "Where" :]
        )
        looped = self._looped((_FORMS | _TESTS)[kind], inputs, whole)
        return _mapped(one, *inputs) if looped is None else looped

    def _looped(self, form: str, inputs: Sequence[Any], whole: bool) -> np.ndarray | None:
        """None where a statement for each value is smaller."""
        arrays = np.broadcast_arrays(*inputs)
        if arrays[0].size < LOOPED:
            return None
        found = self.program.loop(form, [one.ravel().tolist() for one in arrays], whole=whole)
        return np.array(found, object).reshape(arrays[0].shape)

    def _cast(self, value: Any, to: int) -> Any:
        if to == onnx.TensorProto.BOOL and not is_whole(value):
            return self.program.let(f"{text(value)} != 0.0f", whole=True)
        if (to in _FLOATS) != is_whole(value):
            return value
        return self.program.let(
            f"({'float' if to in _FLOATS else 'long'}){text(value)}", whole=to not in _FLOATS
        )


def _mapped(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _single(values: np.ndarray, ends: Sequence[float]) -> np.ndarray:
    """Older files hold doubles. One that lies just inside a range must not round onto its end."""
    if values.dtype != np.float64:
        return values
    single = values.astype(np.float32)
    onto_an_end = np.isin(np.abs(single), np.array(ends, np.float32)) & (
        np.abs(single) > np.abs(values)
    )
    return np.where(onto_an_end, np.nextafter(single, np.float32(0)), single).astype(np.float64)
