"""From a run, a checkpoint or a controller file to ONNX, C or an FMU. Torch is imported late."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cacc import config
from cacc.config import schema
from cacc.config.run_folder import RunFolder, numbered_path
from cacc.support.cli import Say, quietly
from cacc.support.errors import UserError


@dataclass
class ExportSettings:
    out: str | None = schema.path()
    format: Literal["onnx", "c", "fmu"] | None = None  # null: by the end of `out`, or else onnx
    name: str = "controller"  # begins the C's files, functions and macros

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,40}", self.name) or self.name in _C_HEADERS:
            raise UserError(
                f"name={self.name} is no C name. Use letters, digits and _, as in name=acc."
            )


_C_HEADERS = ("math", "string", "stdlib")


def export(source: Path, options: ExportSettings, say: Say) -> list[Path]:
    """Returns the files written, or for C their folder."""
    if not source.exists():
        raise UserError(f"{source} does not exist. Check the path.")
    kind = options.format or ("fmu" if str(options.out).endswith(".fmu") else "onnx")
    folder = RunFolder(source if source.is_dir() else source.parent)
    usual = {"onnx": folder.controller.name, "c": "c", "fmu": f"{options.name}.fmu"}
    out = Path(options.out or folder.path / usual[kind])
    if kind != "c" and out.suffix != f".{kind}":
        article = "an ONNX file's" if kind == "onnx" else "an FMU's"
        raise UserError(f"out={out} is not {article} name. End it in .{kind}, or set format.")
    if kind == "c" and (out.is_file() or out.suffix in (".c", ".h", ".onnx", ".fmu")):
        raise UserError(
            f"With format=c, out is a folder, and {out} is not. Set name for the files."
        )
    checkpoint = folder.checkpoint if source.is_dir() else source
    if kind == "onnx":
        files = _from_checkpoint(checkpoint, out)
        say("\n".join(f"Wrote {file}" for file in files))
        return files
    with tempfile.TemporaryDirectory() as scratch:
        if source.suffix == ".onnx":
            files = [source]
        elif checkpoint.exists() or not (files := folder.controllers()):
            files = _from_checkpoint(checkpoint, Path(scratch, folder.controller.name))
        numbers = range(1, len(files) + 1) if files[1:] else [0]
        written = [
            _embed(*pair, kind, out, options.name, say) for pair in zip(files, numbers, strict=True)
        ]
    return list(dict.fromkeys(written))


def _from_checkpoint(checkpoint: Path, out: Path) -> list[Path]:
    with quietly():
        from cacc.agents.checkpoint import Checkpoint
        from cacc.agents.controllers import export_best
        from cacc.env.problem import Problem

        saved = Checkpoint.load(checkpoint)
        settings = config.from_dict(saved.config)
        # The file does not depend on the recordings, which need not be on this machine.
        task = Problem(settings.task, schema.DataSettings(), test_only=True).test()
        return export_best(settings, task, saved.best, out)


def _embed(file: Path, follower: int, kind: str, out: Path, name: str, say: Say) -> Path:
    from cacc_export import ExportError
    from cacc_export.c.fmu import export_fmu
    from cacc_export.c.folder import export_c
    from cacc_serve import ContractError, Controller

    if follower:
        name, out = f"{name}_{follower}", out if kind == "c" else numbered_path(out, follower)
    try:
        difference = (export_c if kind == "c" else export_fmu)(Controller(file), out, name)
    except ContractError as error:
        raise UserError(str(error)) from None
    except ExportError as error:
        raise UserError(f"{out} was not written: {error}.") from None
    what = f"{name}.c, {name}.h and {name}.json in {out}" if kind == "c" else out
    if difference is not None:
        say(f"Wrote {what}. Compiled, it gives the ONNX file's actions to {difference:.0e}.")
    else:
        lacks = "was not checked" if kind == "c" else "was not checked, and has only sources"
        say(f"Wrote {what}. There is no C compiler here, so it {lacks}. Run {name}_self_test.")
    return out
