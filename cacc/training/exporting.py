"""From a run, a checkpoint or a controller file to ONNX, C or an FMU. Torch is imported late."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from cacc import config
from cacc.config import schema
from cacc.config.assignments import Assignment, is_source
from cacc.config.request import TUNABLE, run_settings, tuned
from cacc.config.run_folder import RunFolder, numbered_path
from cacc.support.cli import Say
from cacc.support.errors import UserError
from cacc.support.files import write_atomically

if TYPE_CHECKING:
    from cacc_serve import Controller


@dataclass
class ExportSettings:
    out: str | None = schema.path()
    format: Literal["onnx", "c", "fmu"] | None = None  # null: by the end of `out`, or else onnx
    name: str = "controller"  # begins the C's files, functions and macros
    part: Literal["all", "guard"] = "all"

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,40}", self.name) or self.name in _C_HEADERS:
            raise UserError(
                f"name={self.name} is no C name. Use letters, digits and _, as in name=acc."
            )


_NAMING_THE_TASK = ("task.name", "highway"), ("task.memory", True)  # as a file of comfort does
_C_HEADERS = ("math", "string", "stdlib")


def export(
    source: Path,
    options: ExportSettings,
    say: Say,
    warn: Say | None = None,
    tuning: Sequence[Assignment] = (),
) -> list[Path]:
    """Returns the files written, or for C their folder. Without `warn`, warnings go to `say`.

    `tuning` changes the settings that need no training. A run keeps them with its own file.
    """
    if not source.exists():
        raise UserError(f"{source} does not exist. Check the path.")
    if tuning and source.suffix == ".onnx":
        raise UserError(f"{source} is finished, and cannot be tuned. Name its run folder.")
    tuning = [one for one in tuning if (one.key, one.value) not in _NAMING_THE_TASK]
    for one in tuning:
        if not one.key.startswith(TUNABLE):
            raise one.refusal(f"{one.key} needs training. Export takes only {TUNABLE}*.")
    folder = RunFolder(source if source.is_dir() else source.parent)
    usual = {"onnx": folder.controller.name, "c": "c", "fmu": f"{options.name}.fmu"}
    kind, out = _destination(options, folder.path, usual)

    from cacc.training.shipment import set_aside, shipment_of

    with tempfile.TemporaryDirectory() as scratch:
        shipment = shipment_of(source, Path(scratch), takes_onnx=kind != "onnx", tuning=tuning)
    files, verdict = shipment.files, shipment.verdict.text if shipment.verdict else None
    numbered = dict(enumerate(files, 1 if files[1:] else 0))
    warn = warn or say
    if kind == "onnx":
        targets = {numbered_path(out, at) if at else out: one for at, one in numbered.items()}
        if (home := RunFolder(out.parent)).config.is_file() and out == home.controller:
            set_aside(home, targets, warn)
        written = [_write(file, path, say) for path, file in targets.items()]
        if tuning and out == folder.controller and folder.config.is_file():
            kept = tuned(config.load(str(folder.config)), tuning)
            write_atomically(folder.config, config.to_yaml(kept))
    else:
        written = [
            _embed(file, at, kind, out, options.name, verdict, say) for at, file in numbered.items()
        ]
    say(f"Verdict: {verdict or 'none is on record for this file.'}")
    for warning in shipment.warnings:
        warn(warning)
    return list(dict.fromkeys(written))


def export_guard(
    sources: Sequence[str], typed: Sequence[Assignment], options: ExportSettings, say: Say
) -> list[Path]:
    """The guard alone, for the vehicle of a run, or of presets and vehicle files."""
    run = RunFolder(Path(sources[0]).expanduser())
    if not (is_run := run.config.is_file()) and run.path.exists() and not is_source(sources[0]):
        raise UserError(f"{run.path} has no settings. Name a run folder or a vehicle file.")
    settings = run_settings([str(run.config), *sources[1:]] if is_run else sources, typed)
    usual = {"onnx": "guard.onnx", "c": "guard", "fmu": "guard.fmu"}
    kind, out = _destination(options, run.path if is_run else Path(), usual)
    if out == (home := RunFolder(out.parent)).controller and home.config.is_file():
        raise UserError(f"{out} is a run's controller, which would be lost. Choose another out.")

    from cacc.training.shipment import guard_of

    with tempfile.TemporaryDirectory() as scratch:
        file, verdict = guard_of(settings, Path(scratch), say)
    if kind == "onnx":
        _write(file, out, say)
    else:
        _embed(file, 0, kind, out, options.name, verdict, say)
    say(f"Verdict: {verdict}")
    return [out]


def _destination(options: ExportSettings, folder: Path, usual: dict[str, str]) -> tuple[str, Path]:
    kind = options.format or ("fmu" if str(options.out).endswith(".fmu") else "onnx")
    out = Path(options.out or folder / usual[kind])
    if kind != "c" and out.suffix != f".{kind}":
        article = "an ONNX file's" if kind == "onnx" else "an FMU's"
        raise UserError(f"out={out} is not {article} name. End it in .{kind}, or set format.")
    if kind == "c" and (out.is_file() or out.suffix in (".c", ".h", ".onnx", ".fmu")):
        raise UserError(
            f"With format=c, out is a folder, and {out} is not. Set name for the files."
        )
    return kind, out


def _write(file: "Controller", path: Path, say: Say) -> Path:
    if path.is_file() and path.read_bytes() == file.model:
        say(f"{path} is unchanged.")
    else:
        write_atomically(path, file.model)
        say(f"Wrote {path}")
    return path


def _embed(
    file: "Controller",
    follower: int,
    kind: str,
    out: Path,
    name: str,
    verdict: str | None,
    say: Say,
) -> Path:
    from cacc_export import ExportError
    from cacc_export.c.compilers import CROSS, TARGETS, cross_compiler
    from cacc_export.c.fmu import export_fmu, systems_in
    from cacc_export.c.folder import export_c
    from cacc_serve import ContractError

    if follower:
        name, out = f"{name}_{follower}", out if kind == "c" else numbered_path(out, follower)
    if kind == "fmu" and cross_compiler():
        say("Building for Windows, macOS and Linux. The first time, this takes a few minutes.")
    try:
        difference = (export_c if kind == "c" else export_fmu)(file, out, name, verdict)
    except ContractError as error:
        raise UserError(str(error)) from None
    except ExportError as error:
        raise UserError(f"{out} was not written: {error}.") from None
    guard = f"{name}_guard.c, " * (out / f"{name}_guard.c").is_file()
    what = f"{name}.c, {guard}{name}.h and {name}.json in {out}" if kind == "c" else out
    if difference is not None:
        say(f"Wrote {what}. Compiled, it gives the ONNX file's actions to {difference:.0e}.")
    else:
        lacks = "was not checked" if kind == "c" else "was not checked, and has only sources"
        say(f"Wrote {what}. There is no C compiler here, so it {lacks}. Run {name}_self_test.")
    if kind == "fmu":
        systems = systems_in(out)
        words = f"It has binaries for: {', '.join(systems) or 'no system'}."
        if len(systems) < len(TARGETS):
            say(f"{words} For Windows, macOS and Linux together, install {CROSS}")
        else:
            say(f"{words} Only this system's was run. Each runs its self-test when it is loaded.")
    return out
