"""Write a controller file, and put it in place only once it answers as the module does."""

import os
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from cacc_serve import Contract, ContractError, Controller, InputError
from cacc_serve.contract import METADATA_KEY, Example
from cacc_serve.loading import sealed

TOLERANCE = 1e-5
OPSET = 18  # old enough for the onnxruntime builds that small boards have
CHECKED_INPUTS = 256
STORED_EXAMPLES = 8


class ExportError(RuntimeError):
    """The file would not have done what the module does."""


def export_controller(module: nn.Module, contract: Contract, path: Path) -> float:
    """Export `module(observation)`, or `module(observation, step)` if the contract has a horizon.

    The module gives the action, or a tuple of that and the contract's extra outputs.
    Returns the largest difference found between the file's actions and the module's.
    """
    module = module.eval()
    observation, step = _probe_inputs(contract)
    inputs = (observation,) if contract.horizon is None else (observation, step)
    with torch.no_grad():
        # Row by row, since a module may hold other weights for each step.
        rows = zip(*(one.split(1) for one in inputs), strict=True)
        answers = [module(*row) for row in rows]
    expected = torch.cat([one[0] if contract.extra_outputs else one for one in answers])
    if not expected.isfinite().all():
        raise ExportError("the policy gives actions that are not finite")

    examples = zip(observation.tolist(), expected.tolist(), step.tolist(), strict=True)
    versions = {name: version(name) for name in ("torch", "onnx", "onnxruntime")}
    contract = replace(
        contract,
        examples=tuple(Example(*example) for example in examples)[:STORED_EXAMPLES],
        versions=contract.versions | versions,
    )
    model = _trace(module, inputs, ["action", *(one.name for one in contract.extra_outputs)])
    model.metadata_props.add(key=METADATA_KEY, value=contract.to_json())

    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            file.write(sealed(model.SerializeToString()))
            file.flush()
            os.fsync(file.fileno())
        difference = _largest_difference(partial, observation, step, expected)
        if not difference <= TOLERANCE:
            raise ExportError(f"the file's actions differ from the policy's by {difference:.1e}")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return difference


def _probe_inputs(contract: Contract) -> tuple[Tensor, Tensor]:
    """Seeded inputs that reach every step and both sides of the horizon."""
    generator = torch.Generator().manual_seed(0)
    steps = torch.arange(-1, (contract.horizon or 0) + 1)
    count = max(CHECKED_INPUTS, len(steps))
    step = steps[torch.randperm(count, generator=generator) % len(steps)]
    low, high = torch.tensor([(one.low, one.high) for one in contract.observation]).float().T
    # Most of a large box saturates a controller, so the inputs gather around its centre.
    spread = torch.rand(count, 1, generator=generator)
    offset = (torch.rand(count, len(low), generator=generator) - 0.5) * spread
    return (low + high) / 2 + (high - low) * offset, step * (contract.horizon is not None)


def _trace(module: nn.Module, inputs: tuple[Tensor, ...], outputs: list[str]) -> onnx.ModelProto:
    batch = torch.export.Dim("batch")
    program = torch.onnx.export(
        module,
        tuple(one[:2].clone() for one in inputs),
        input_names=["observation", "step"][: len(inputs)],
        output_names=outputs,
        dynamic_shapes=[{0: batch}] * len(inputs),
        opset_version=OPSET,
        verbose=False,
    )
    assert program is not None
    model = program.model_proto
    # The tracer's notes hold stack traces, with the paths of the machine that trained.
    graph = model.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info):
        part.ClearField("metadata_props")
    return model


def _largest_difference(path: Path, observation: Tensor, step: Tensor, expected: Tensor) -> float:
    try:
        answers = Controller(path)(observation.numpy(), step.numpy())
    except (ContractError, InputError) as error:
        raise ExportError(str(error)) from None
    return float(np.abs(answers - expected.numpy()).max())
