"""An ONNX graph as the parts of C files: through `graph`, `layout` and `statements` in turn."""

import re
from typing import Any

import onnx

from cacc_export.c.graph import values_of
from cacc_export.c.layout import Layout
from cacc_export.c.literals import comment
from cacc_export.c.rendering import render
from cacc_export.c.statements import Writer
from cacc_export.c.values import INPUT
from cacc_export.names import Names, Origin
from cacc_serve import Contract


def parts_of(
    model: onnx.ModelProto, contract: Contract, name: str, names: Names | None = None
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """What the templates need for the main file, and for the guard's if there is one."""
    names = names or Names.of(model)
    layout = Layout(values_of(model, contract, names), names, name)
    outputs = [comment(one.name) for one in (*contract.action, *contract.extra_outputs)]
    writer = Writer(layout, name, contract.state_size, outputs)
    guard, main = writer.source(of_the_guard=True), writer.source(of_the_guard=False)
    first, second = ({*re.findall(r"(\w+)\(", one.functions)} for one in (guard, main))
    inputs = {one.detail: writer.place(one)[3:] for one in layout.values if one.kind == INPUT}
    parts = {"source": main, "helpers": second - first, "inputs": inputs, "state": writer.state}
    of_the_guard = {"source": guard, "helpers": first} if guard.functions else None
    return parts | {"has_guard": bool(of_the_guard)}, of_the_guard


def translate(model: onnx.ModelProto, contract: Contract) -> tuple[str, str]:
    """Released: the tables and the body of a function of observation, state, step and outputs."""
    size, blank = contract.state_size, Names(origins=[Origin()] * len(model.graph.node))
    parts, _ = parts_of(model, contract, "graph", blank)
    state = (
        f"float values[{size or 1}]; struct {{ float memory{f'[{size}]' * (size > 1)}; }} fields;"
    )
    head = "".join(f"#include <{one}.h>\n" for one in ("float", "stdbool", "string"))
    head += f"typedef union {{ {state} }} graph_state;\n#define compute graph_compute\n"
    body = (
        "graph_signals s; s.step = step; memcpy(s.observation, observation, sizeof s.observation);"
    )
    body += "s.state = (graph_state *)state;" * bool(size)
    tables = f"{head}{render('compute.c', contract, 'graph', **parts)}#undef compute\n"
    return tables, body + "graph_compute(&s, outputs);"
