"""An ONNX graph, for one observation, as a list of values.

Each tensor is a numpy array of elements. So whatever only moves values about is done here, by
numpy, and leaves no code and no buffer behind. That is what keeps the stack small.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper
from onnx.reference import ReferenceEvaluator

from cacc_export.c.expressions import FORMS
from cacc_export.c.values import DENSE, INPUT, JOINED, REDUCED, ROW, Element, Value, Values, type_of
from cacc_export.errors import ExportError
from cacc_export.names import Names, Origin
from cacc_serve import Contract

DENSE_WEIGHTS = 64  # with more than this, and mostly filled, a matrix is looped over

_NEUTRAL = {"Add": 0, "Sub": 0, "Mul": 1, "Div": 1}
_REDUCTIONS = {"ReduceSum": "Add", "ReduceMean": "Add", "ReduceMax": "Max", "ReduceMin": "Min"}
# These take their values from their first input, or for Concat from all, and only move them.
_MOVES = (
    "Identity Reshape Flatten Squeeze Unsqueeze Transpose Slice Split Concat Expand Tile Gather "
    "GatherND"
)
_FLOATS = onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE


def values_of(model: onnx.ModelProto, contract: Contract, names: Names) -> list[Value]:
    """In an order in which they can be computed. The last are the outputs, and any next state."""
    graph = _Graph(model, contract)
    graph.name(list(graph.tensors), names)
    for node, origin in zip(model.graph.node, names.origins, strict=True):
        graph.values.origin = origin
        graph.run(node)
        graph.name(node.output, names)
    found = {name: graph.tensors[name].ravel().tolist() for name in contract.output_widths}
    state, values = found.pop("next_state", []), graph.values
    values.origin = Origin()
    outputs = [one for row in found.values() for one in row]
    values.add(JOINED, values.runs(outputs), len(outputs), "float", "outputs")
    if state:
        values.add(JOINED, [values.array(state)], len(state), "float", "state")
    return values.all


class _Graph:
    def __init__(self, model: onnx.ModelProto, contract: Contract) -> None:
        self.values, self._opset = Values(), model.opset_import[0].version
        ends = [abs(end) for one in contract.observation for end in (one.low, one.high)]
        self.tensors = {
            one.name: _single(numpy_helper.to_array(one), ends) for one in model.graph.initializer
        }
        for name, shape, type in (
            ("observation", (1, len(contract.observation)), "float"),
            ("state", (1, contract.state_size), "float"),
            ("step", (1,), "long"),
        ):
            self.tensors[name] = _shaped(
                self.values.add(INPUT, [], shape[-1], type, name).elements, shape
            )

    def run(self, node: onnx.NodeProto) -> None:
        inputs = [self.tensors[name] if name else None for name in node.input]
        options = {one.name: onnx.helper.get_attribute_value(one) for one in node.attribute}
        kind, unknown = node.op_type, [one is not None and one.dtype == object for one in inputs]
        if not any(unknown):
            found = self._evaluate(node, inputs)
        elif kind == "Shape":
            found = self._evaluate(node, [np.zeros(np.asarray(inputs[0]).shape, np.float32)])
        elif kind == "Gather" and unknown[1]:
            found = [self._row(*inputs)]
        elif kind in _MOVES.split():
            found = self._moved(node, inputs)
        elif kind in ("MatMul", "Gemm"):
            found = [self._product(options, *inputs)]
        else:
            found = [self._arithmetic(kind, options, inputs)]
        self.tensors.update(zip(node.output, found, strict=False))

    def name(self, tensors: Sequence[str], names: Names) -> None:
        for name in filter(names.variables.get, tensors):
            tensor, known = self.tensors[name], names.variables[name]
            own = any(names.is_own(call, self.values.origin.call) for call, _ in known)
            row = self.values.named(tensor.ravel().tolist(), known, own)
            self.tensors[name] = np.array(row, tensor.dtype).reshape(tensor.shape)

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

    def _row(self, table: Any, index: Any) -> np.ndarray:
        """The weights that a step chooses."""
        operands = [self.values.array(one.ravel().tolist()) for one in (table, index)]
        row = self.values.add(ROW, operands, table[0].size, operands[0].value.type)
        return _shaped(row.elements, (*index.shape, *table.shape[1:]))

    def _product(
        self, options: dict[str, Any], left: Any, right: Any, bias: Any = None
    ) -> np.ndarray:
        if not options.get("alpha", 1) == options.get("beta", 1) == 1 or options.get("transA"):
            raise ExportError("it scales or turns a product of matrices, which C export lacks")
        matrix = right.T if options.get("transB") else right.reshape(left.shape[-1], -1)
        rows = [self._times(row, matrix) for row in left.reshape(-1, left.shape[-1]).tolist()]
        found = _shaped(rows, (*left.shape[:-1], *matrix.shape[1 : right.ndim]))
        return found if bias is None else self._each("Add", found, bias)

    def _times(self, row: list[Any], matrix: np.ndarray) -> list[Any]:
        """Zeros cost nothing in a sparse matrix."""
        if matrix.dtype == object or np.count_nonzero(matrix) > max(DENSE_WEIGHTS, matrix.size / 2):
            operands = [self.values.array(one) for one in (row, matrix.ravel().tolist())]
            return self.values.add(DENSE, operands, matrix.shape[1], "float").elements
        found = []
        for column in matrix.T:
            pairs = zip(row, column, strict=True)
            terms = (self._each("Mul", one, weight) for one, weight in pairs if weight and one != 0)
            found.append(
                reduce(partial(self._each, "Add"), terms, next(terms, np.zeros(()))).item()
            )
        return found

    def _arithmetic(self, kind: str, options: dict[str, Any], inputs: list[Any]) -> np.ndarray:
        first = inputs[0]
        if kind in ("Max", "Min"):
            return reduce(partial(self._each, kind), inputs)
        if kind == "Clip" and not _is_bounded_float(*inputs):
            for side, limit in zip(("Max", "Min"), inputs[1:], strict=False):
                first = first if limit is None else self._each(side, first, limit)
            return first
        if kind == "Cast":
            return self._cast(first, options["to"])
        if kind == "BatchNormalization":
            scale, shift, mean, variance = inputs[1:]
            gain = scale / np.sqrt(variance + np.float32(options.get("epsilon", 1e-5)))
            return self._each("Add", self._each("Mul", self._each("Sub", first, mean), gain), shift)
        if kind in _REDUCTIONS:
            axes = options.get("axes", inputs[1] if inputs[1:] else range(first.ndim))
            for axis in axes:
                first = self._reduced(kind, first, axis)
            return first if options.get("keepdims", 1) else first.squeeze(tuple(axes))
        if kind not in FORMS:
            raise ExportError(f"it uses the operator {kind}, which C export lacks")
        return self._each(kind, *inputs)

    def _reduced(self, kind: str, tensor: np.ndarray, axis: int) -> np.ndarray:
        parts = np.split(tensor, tensor.shape[axis], axis)
        if len(parts) == tensor.size > 1 and type_of(tensor.item(0)) == "float":
            operand = self.values.array(tensor.ravel().tolist())
            total = self.values.add(REDUCED, [operand], 1, "float", _REDUCTIONS[kind])
            found = _shaped(total.elements, parts[0].shape)
        else:
            found = reduce(partial(self._each, _REDUCTIONS[kind]), parts)
        return self._each("Div", found, np.float32(len(parts))) if "Mean" in kind else found

    def _each(self, kind: str, *inputs: Any) -> np.ndarray:
        arrays = np.broadcast_arrays(*(np.asarray(one).astype(object) for one in inputs))
        rows = [one.ravel().tolist() for one in arrays]
        if kind in ("Add", "Mul") and set(rows[0]) == {_NEUTRAL[kind]}:
            return arrays[1]
        if not rows[0] or set(rows[-1]) == {_NEUTRAL.get(kind)}:
            return arrays[0]
        if kind == "Where" and len(set(rows[0])) == 1 and not isinstance(rows[0][0], Element):
            return arrays[1] if rows[0][0] else arrays[2]
        type = FORMS[kind].type or type_of(rows[kind == "Where"][0])
        if kind in ("Max", "Min") and type != "float":
            return self._each(
                "Where", self._each("Less", *inputs), *inputs[:: 1 if kind == "Min" else -1]
            )
        return _shaped(self.values.each(kind, type, *rows), arrays[0].shape)

    def _cast(self, tensor: np.ndarray, to: int) -> np.ndarray:
        kinds: dict[str, Any] = {"float": float, "bool": bool, "long": int}
        now = type_of(tensor.item(0))
        wanted = "float" if to in _FLOATS else "bool" if to == onnx.TensorProto.BOOL else "long"
        if now == wanted:
            return tensor
        if now == "bool":
            return self._each("Where", tensor, kinds[wanted](1), kinds[wanted](0))
        if wanted == "bool":
            return self._each("NotEqual", tensor, kinds[now](0))
        return self._each(f"To{wanted.capitalize()}", tensor)


def _is_bounded_float(tensor: np.ndarray, low: Any = None, high: Any = None) -> bool:
    return low is not None and high is not None and type_of(tensor.item(0)) == "float"


def _shaped(elements: Sequence[Any], shape: Sequence[int]) -> np.ndarray:
    return np.array(elements, object).reshape(shape)


def _single(values: np.ndarray, ends: Sequence[float]) -> np.ndarray:
    """Older files hold doubles. One that lies just inside a range must not round onto its end."""
    if values.dtype != np.float64:
        return values
    single = values.astype(np.float32)
    onto_an_end = np.isin(np.abs(single), np.array(ends, np.float32)) & (
        np.abs(single) > np.abs(values)
    )
    return np.where(onto_an_end, np.nextafter(single, np.float32(0)), single).astype(np.float64)
