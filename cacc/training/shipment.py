"""Which controller files an export ships, and what is known of them. Torch is imported late."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cacc import config
from cacc.config import schema
from cacc.config.assignments import Assignment
from cacc.config.request import tuned, tuning_of
from cacc.config.run_folder import RunFolder
from cacc.evaluation.verdict_log import LoggedVerdict, verdict_on
from cacc.support.cli import Say, quietly
from cacc.support.console import as_typed
from cacc.support.errors import UserError
from cacc.support.files import write_atomically, write_json
from cacc_serve import ContractError, Controller, InputError


@dataclass(frozen=True)
class Shipment:
    files: list[Controller]  # front to back
    verdict: LoggedVerdict | None
    warnings: list[str]


def shipment_of(
    source: Path, scratch: Path, takes_onnx: bool, tuning: Sequence[Assignment] = ()
) -> Shipment:
    """From a run folder, a checkpoint, or with `takes_onnx` a controller file."""
    if source.is_dir():
        return _of_run(RunFolder(source), scratch, tuning)
    if takes_onnx and source.suffix == ".onnx":
        files, run = [_open(source)], RunFolder(source.parent)
    else:
        files, run = _built(source, scratch, tuning), RunFolder(source.absolute().parent.parent)
    if files[0].contract.is_guard_alone:
        return Shipment(files, LoggedVerdict([files[0].sha256], _proved(files[0]), True, []), [])
    verdict = verdict_on(files, run) if run.config.is_file() else None
    return _shipment(files, verdict, [])


def guard_of(settings: schema.RunSettings, scratch: Path, say: Say) -> tuple[Controller, str]:
    """The guard alone, and what its proof says."""
    with quietly():
        from cacc.env.problem import Problem

        task = Problem(settings.task, schema.DataSettings(), test_only=True).test()
        if not task.guard_export:
            raise UserError(f"The task {settings.task.name} has no guard. Name a vehicle file.")
        resolve_name(task.guard_export)(task, path := scratch / "guard.onnx")
    say("\n".join([*task.notes(), *task.warnings()]))
    return (file := _open(path)), _proved(file)


def _proved(guard: Controller) -> str:
    proof = guard.contract.promises.get("proof", {})
    proved, lemmas = proof.get("proved"), proof.get("lemmas")
    return f"PROVED {proved} of the guard's {lemmas} lemmas for this vehicle."


def set_aside(run: RunFolder, new: dict[Path, Controller], warn: Say) -> None:
    """Before a run's files are replaced: keep them, and let its figures say whose they are."""
    digests = {path.name: one.sha256 for path, one in new.items()}
    kept = {}
    for path in filter(Path.is_file, dict.fromkeys([*run.controllers(), *new])):
        content = path.read_bytes()
        if (digest := hashlib.sha256(content).hexdigest()) != digests.get(path.name):
            copy = path.with_name(f"{path.stem}.replaced-{digest[:8]}.onnx")
            write_atomically(copy, content)
            if path not in new:
                path.unlink()
            kept[copy.name] = digest
            warn(f"The earlier {path.name} is kept as {copy}.")
    summary = _summary(run)
    judged = summary.get("sha256", kept)  # older runs do not name their files
    if kept and summary and set(judged.values()) == set(kept.values()):
        summary["sha256"] = kept
        if "verdict" in summary:
            summary["verdict"] = f"On the replaced {', '.join(kept)}: {summary['verdict']}"
        write_json(run.summary, summary)
        warn(f"{run.summary} and {run.report.name} describe what was replaced.")


def _of_run(run: RunFolder, scratch: Path, tuning: Sequence[Assignment]) -> Shipment:
    """Its own files, unless its checkpoint now builds another controller."""
    paths, summary, warnings = run.controllers(), _summary(run), []
    there = {hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
    judged = summary.get("sha256", {})
    # After an export has replaced them, `judged` names the copies, and none of these.
    by_hand = any(path.name in judged for path in paths) and there != set(judged.values())
    rebuilt = False
    if paths and not run.checkpoint.exists() and not tuning:
        files = [_open(path) for path in paths]
        warnings.append(
            f"{run.path} has no checkpoint, so {paths[0].name} is taken as it is, "
            "without any fault that has been mended since."
        )
    else:
        kept = tuning_of(config.load(str(run.config))) if run.config.is_file() else []
        built = _built(run.checkpoint, scratch, [*kept, *tuning])
        files = _if_equivalent(paths, built) or built
        rebuilt = files is built
    if by_hand:
        remedy = " The checkpoint's controller is exported. For that file, name it." * rebuilt
        warnings.append(f"{paths[0]} is not the file that the run wrote.{remedy}")
    elif rebuilt and paths and not tuning:
        warnings.append(
            f"This release builds another controller from the checkpoint than {paths[0]}, "
            "as when a fault has been mended. The new one is exported."
        )

    verdict = verdict_on(files, run)
    measured = {one.sha256 for one in files} == set(judged.values())
    unmeasured = not summary or ((rebuilt or by_hand) and not measured)
    if not verdict and (unmeasured or "verdict" in summary):
        steps = ["export"] * (rebuilt and not tuning) + ["evaluate"]
        warnings.append(
            f"This controller has no verdict, and must be evaluated{' again' * bool(summary)}. "
            "Run this, and then export once more:"
            + "".join(f"\n  python -m cacc.{step} {as_typed(run.path)}" for step in steps)
        )
        if "FAILED" in str(summary.get("verdict")):
            warnings.append(f"The run failed its checks when it was trained. See {run.report}.")
    return _shipment(files, verdict, warnings)


def _shipment(
    files: list[Controller], verdict: LoggedVerdict | None, warnings: list[str]
) -> Shipment:
    if files[0].contract.has_outdated_guard:  # whatever it once passed
        outdated = (
            "This file has an earlier release's guard, which can crash within its own assumptions. "
            "Export its run again, from the checkpoint."
        )
        return Shipment(files, None, [*warnings, outdated])
    if verdict is None or verdict.passed:
        return Shipment(files, verdict, warnings)
    failed = f"This controller failed its checks, so keep it off any vehicle: {verdict.text}"
    return Shipment(files, verdict, [*warnings, failed])


def _if_equivalent(paths: list[Path], built: list[Controller]) -> list[Controller]:
    from cacc_export.equivalence import equivalent

    with suppress(ContractError, InputError):  # a damaged file is built again
        files = [Controller(path) for path in paths]
        if len(files) == len(built) and all(
            old.model == new.model or equivalent(old, new)
            for old, new in zip(files, built, strict=True)
        ):
            return files
    return []


def _built(checkpoint: Path, scratch: Path, tuning: Sequence[Assignment]) -> list[Controller]:
    with quietly():
        from cacc.agents.parts.checkpoint import Checkpoint
        from cacc.agents.parts.controllers import export_best
        from cacc.env.problem import Problem

        saved = Checkpoint.load(checkpoint)
        settings = tuned(config.from_dict(saved.config), tuning)
        # The file does not depend on the recordings, which need not be on this machine.
        task = Problem(settings.task, schema.DataSettings(), test_only=True).test()
        paths = export_best(settings, task, saved.best, RunFolder(scratch).controller)
    return [_open(path) for path in paths]


def _open(path: Path) -> Controller:
    try:
        return Controller(path)
    except ContractError as error:
        raise UserError(str(error)) from None


def _summary(run: RunFolder) -> dict[str, Any]:
    """Empty for a run that is not finished, or whose figures cannot be read."""
    with suppress(OSError, ValueError, AttributeError):
        summary = json.loads(run.summary.read_bytes())
        if all(isinstance(one, str) for one in summary.get("sha256", {}).values()):
            return summary
    return {}
