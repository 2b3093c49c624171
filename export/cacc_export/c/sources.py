"""The C files of a controller."""

import json

import numpy as np
import onnx

from cacc_export.c.rendering import link_signals, render
from cacc_export.c.self_test import HUGE, examples_of, faults_of
from cacc_export.c.translate import parts_of
from cacc_serve import Controller

TOLERANCE = 2e-3  # between the C's outputs and onnxruntime's


def origin(controller: Controller, verdict: str | None) -> dict[str, str | None]:
    """The file that the C was made from, and what the checks said of that very file."""
    return {"onnx_sha256": controller.sha256, "verdict": verdict}


def sources(controller: Controller, name: str, verdict: str | None = None) -> dict[str, str]:
    """By file name. The JSON file is the contract, which `evaluate` reads, and the origin."""
    contract = controller.contract
    parts, guard = parts_of(onnx.load_from_string(controller.model), contract, name)
    parts |= {"tolerance": TOLERANCE}
    parts |= {"examples": examples_of(controller), "faults": faults_of(controller)}
    parts |= {"huge": HUGE, "huge_bits": hex(np.float32(HUGE).view(np.uint32))}
    made_from = origin(controller, verdict)
    link = {"link_signals": link_signals(contract)} if contract.link else {}
    return {
        f"{name}.h": render("controller.h", contract, name, state=parts["state"], **made_from),
        f"{name}.c": render("controller.c", contract, name, **parts),
        **({f"{name}_guard.c": render("guard.c", contract, name, **guard)} if guard else {}),
        f"{name}.json": json.dumps(json.loads(contract.to_json()) | link | made_from),
    }
