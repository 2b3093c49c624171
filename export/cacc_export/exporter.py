"""Write a controller file, and put it in place only once it answers as the module does."""

from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch
from torch import nn

from cacc_export import probes, tracing
from cacc_export.errors import ExportError
from cacc_export.probes import Inputs, probe_inputs
from cacc_export.tracing import trace
from cacc_export.writing import put_in_place
from cacc_serve import Contract, ContractError, Controller, InputError
from cacc_serve.contract import METADATA_KEY, Example
from cacc_serve.loading import sealed

TOLERANCE = 1e-5
OPSET, CHECKED_INPUTS = tracing.OPSET, probes.COUNT
STORED_EXAMPLES = 8


def export_controller(
    module: nn.Module, contract: Contract, path: Path, tolerance: float = TOLERANCE
) -> float:
    """Export `module(observation)`. It also takes the step or the state, if the contract has one.

    The module gives the action, or a tuple of the contract's outputs. Returns the largest
    difference found between the file's actions and the module's.
    """
    module = module.eval()
    inputs = probe_inputs(contract, lambda some: _answers(module, some))
    expected = _answers(module, inputs)[0]
    if not np.isfinite(expected).all():
        raise ExportError("the policy gives actions that are not finite")

    columns = inputs | {"action": expected}
    examples = tuple(
        Example(**{name: values[row].tolist() for name, values in columns.items()})
        for row in range(STORED_EXAMPLES)
    )
    versions = {name: version(name) for name in ("torch", "onnx", "onnxruntime")}
    contract = replace(contract, examples=examples, versions=contract.versions | versions)
    tensors = {name: torch.from_numpy(values) for name, values in inputs.items()}
    model = trace(module, tensors, contract.output_widths)
    model.metadata_props.add(key=METADATA_KEY, value=contract.to_json())

    content = sealed(model.SerializeToString())
    try:
        difference = float(np.abs(Controller(path, content)(**inputs) - expected).max())
    except (ContractError, InputError) as error:
        raise ExportError(str(error)) from None
    if not (
        difference <= tolerance or difference <= _rounding(module, inputs, expected, tolerance)
    ):
        raise ExportError(f"the file's actions differ from the policy's by {difference:.1e}")
    put_in_place(path, content)
    return difference


def _rounding(module: nn.Module, inputs: Inputs, expected: np.ndarray, tolerance: float) -> float:
    """What rounding explains in a steep policy, going by the last bit of its observations."""
    nudged = inputs | {"observation": np.nextafter(inputs["observation"], np.float32(np.inf))}
    moved = float(np.abs(_answers(module, nudged)[0] - expected).max())
    return min(4 * moved, 10 * tolerance)


@torch.no_grad()
def _answers(module: nn.Module, inputs: Inputs) -> list[np.ndarray]:
    # Row by row where there is a step, since a module may hold other weights for each.
    size = 1 if "step" in inputs else len(inputs["observation"])
    batches = zip(*(torch.from_numpy(one).split(size) for one in inputs.values()), strict=True)
    answers = [module(*batch) for batch in batches]
    outputs = zip(*(one if isinstance(one, tuple) else (one,) for one in answers), strict=True)
    return [torch.cat(parts).numpy() for parts in outputs]
