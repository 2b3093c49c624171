"""From a checkpoint's best policy to controller files."""

from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cacc.agents.parts.actors import blank_actor
from cacc.agents.parts.checkpoint import loading_weights
from cacc.config.run_folder import numbered_path
from cacc.config.schema import RunSettings
from cacc.env.task import Task
from cacc.support.errors import UserError
from cacc_export import ExportError, export_controller
from cacc_serve import Contract


def require_onnx_name(out: Path) -> None:
    if out.suffix != ".onnx":
        raise UserError(f"{out} is not an ONNX file's name. End it in .onnx.")


def contract_of(task: Task) -> Contract:
    """Of a controller with no state, which gives the action alone."""
    return Contract(
        task=task.settings.name,
        period_s=task.settings.period_s,
        observation=tuple(task.observation_signals),
        action=tuple(task.action_signals),
        vehicle=asdict(task.settings.portable()),
        versions={name: version(name) for name in ("cacc", "torchrl", "lightning")},
    )


def export_best(settings: RunSettings, task: Task, best: dict[str, Any], out: Path) -> list[Path]:
    """Write `out`, or its numbered siblings where each follower has its own policy."""
    require_onnx_name(out)
    actor = blank_actor(settings, task)
    contract = replace(
        contract_of(task),
        extra_outputs=task.extra_outputs,
        vehicle=asdict(settings.task.portable()),
        horizon=actor.horizon,
        state_size=getattr(task.deployed(actor), "state_size", 0),
        promises=task.promises(),
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    paths = []
    for number, weights in enumerate(best["actors"], 1):
        follower = number if len(best["actors"]) > 1 else None
        paths.append(numbered_path(out, number) if follower else out)
        with loading_weights(settings.task.name):
            actor.load_state_dict(weights)
        try:
            own = replace(contract, follower=follower)
            export_controller(task.deployed(actor), own, paths[-1], task.tolerance)
        except ExportError as error:
            raise UserError(
                f"{paths[-1]} was not written: {error}. Train again with a lower learning rate."
            ) from None
    return paths
