"""A torch module as an ONNX graph that old and small runtimes take."""

import io
import warnings
from unittest.mock import patch

import onnx
import torch
from torch import Tensor, nn

from cacc_export.names import Names
from cacc_export.naming import Watched

# The first with comparisons such as ≥, and with Clip's limits as inputs. It needs IR version 7.
OPSET = 12
FALLBACK_OPSET = 18  # the oldest that torch's newer exporter writes
_BROADCASTING = "Add Sub Mul Div Min Max Where Greater GreaterOrEqual Less LessOrEqual"


def trace(module: nn.Module, inputs: dict[str, Tensor], outputs: dict[str, int]) -> onnx.ModelProto:
    """`outputs` gives each output's width."""
    samples, names = tuple(one[:2].clone() for one in inputs.values()), list(inputs)
    watched = Watched(module).eval()
    try:
        model = _by_torchscript(watched, samples, names, list(outputs))
    except torch.onnx.errors.OnnxExporterError:  # a user's task may need a newer operator
        model = _by_dynamo(module, samples, names, list(outputs))
    graph = model.graph
    model.ir_version = onnx.helper.find_min_ir_version_for(list(model.opset_import))
    for output, width in zip(graph.output, outputs.values(), strict=True):
        shape = "batch", width
        output.CopyFrom(
            onnx.helper.make_tensor_value_info(output.name, onnx.TensorProto.FLOAT, shape)
        )
    # The tracers' notes hold stack traces, with the paths of the machine that trained.
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info):
        part.ClearField("metadata_props")
        part.ClearField("doc_string")
    variables = watched.variables(graph)
    _tidy(graph)
    _widen_scalars(model)
    origins, short = watched.origins(graph), _shorten(graph)
    variables = {short[name]: some for name, some in variables.items() if name in short}
    Names(watched.calls, origins, variables, getattr(module, "state_fields", {})).store_in(model)
    return model


def _by_torchscript(
    module: nn.Module, samples: tuple[Tensor, ...], inputs: list[str], outputs: list[str]
) -> onnx.ModelProto:
    buffer = io.BytesIO()
    # Torch would merge equal operations, and so mix the guard's with others. Runtimes do it later.
    unmerged = patch.object(torch._C, "_jit_pass_cse", lambda _: False, create=True)
    with warnings.catch_warnings(), unmerged:
        warnings.simplefilter("ignore")  # the file is checked against the module afterwards
        torch.onnx.export(
            module,
            samples,
            buffer,  # type: ignore[arg-type]
            input_names=inputs,
            output_names=outputs,
            dynamic_axes={name: {0: "batch"} for name in (*inputs, *outputs)},
            opset_version=OPSET,
            dynamo=False,
        )
    return onnx.load_from_string(buffer.getvalue())


def _by_dynamo(
    module: nn.Module, samples: tuple[Tensor, ...], inputs: list[str], outputs: list[str]
) -> onnx.ModelProto:
    program = torch.onnx.export(
        module,
        samples,
        input_names=inputs,
        output_names=outputs,
        dynamic_shapes=[{0: torch.export.Dim("batch")}] * len(inputs),
        opset_version=FALLBACK_OPSET,
        verbose=False,
    )
    assert program is not None
    return program.model_proto


def _tidy(graph: onnx.GraphProto) -> None:
    """Store each constant once, as an initializer."""
    constants: dict[bytes, str] = {}
    aliases: dict[str, str] = {}
    kept, outputs = [], {one.name for one in graph.output}
    for node in graph.node:
        node.input[:] = [aliases.get(name, name) for name in node.input]
        if (
            node.op_type != "Constant"
            or node.output[0] in outputs
            or not node.attribute[0].HasField("t")
        ):
            kept.append(node)
            continue
        value = node.attribute[0].t
        first = constants.setdefault(value.SerializeToString(), node.output[0])
        aliases[node.output[0]] = first
        if first == node.output[0]:
            graph.initializer.add().CopyFrom(value)
            graph.initializer[-1].name = first
    graph.ClearField("node")
    graph.node.extend(kept)


def _shorten(graph: onnx.GraphProto) -> dict[str, str]:
    """Number the constants and the results, whose names would take half of the file."""
    names = {one.name: one.name for one in graph.output}
    for constant in graph.initializer:
        constant.name = names.setdefault(constant.name, f"c{len(names)}")
    for node in graph.node:
        node.ClearField("name")
        node.input[:] = [names.get(one, one) for one in node.input]
        node.output[:] = [one and names.setdefault(one, f"v{len(names)}") for one in node.output]
    for one in graph.value_info:
        one.name = names.get(one.name, one.name)
    return names


def _widen_scalars(model: onnx.ModelProto) -> None:
    """Beside a column [batch, 1], onnxruntime takes a [1, 1] many times as fast as a scalar."""
    graph, inferred = model.graph, onnx.shape_inference.infer_shapes(model).graph
    ranks = {
        one.name: len(one.type.tensor_type.shape.dim)
        for one in (*inferred.input, *inferred.value_info, *inferred.output)
    }
    scalars = {one.name: one for one in graph.initializer if not one.dims}
    widened: dict[str, str] = {}
    for node in graph.node:
        if node.op_type not in _BROADCASTING.split() or ranks.get(node.output[0]) != 2:
            continue
        for at, name in enumerate(node.input):
            if name in scalars:
                node.input[at] = widened.setdefault(name, f"{name}_1x1")
    used = {name for node in graph.node for name in node.input}
    for name, wide in widened.items():
        value = scalars[name]
        if name in used:
            value = graph.initializer.add()
            value.CopyFrom(scalars[name])
        value.name, value.dims[:] = wide, [1, 1]
