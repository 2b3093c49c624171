"""A folder with a controller's C in it."""

from pathlib import Path

from cacc_export.c.compiled import Compiled, compiled, compiler
from cacc_export.c.sources import sources
from cacc_export.errors import ExportError
from cacc_export.writing import put_all_in_place
from cacc_serve import Contract, Controller

_MARK = b"ade by cacc"


def export_c(
    controller: Controller, out: Path, name: str = "controller", verdict: str | None = None
) -> float | None:
    """Returns the largest difference from the file's actions, or None if there is no compiler."""
    files, difference = sources(controller, name, verdict), None
    for file in (out / one for one in files):
        if file.exists() and not any(
            mark in file.read_bytes()[:200] for mark in (_MARK, b'{"format"')
        ):
            raise ExportError(
                f"{file} is not from cacc, and would be lost. Choose another out or name"
            )
    if compiler():
        difference = compiled(files, name, controller.contract, out).check_against(controller)
    out.mkdir(parents=True, exist_ok=True)
    put_all_in_place({out / one: content.encode() for one, content in files.items()})
    return difference


def names_in(folder: Path) -> list[str]:
    """Of the controllers that were exported there."""
    beside = (file.with_suffix(".json") for file in folder.glob("*.c"))
    return sorted(file.stem for file in beside if file.is_file())


def open_c(folder: Path, name: str) -> Compiled:
    """Compiles the C as it now stands."""
    ends = ".c", ".h", ".json", *["_guard.c"] * (folder / f"{name}_guard.c").is_file()
    texts = {end: (folder / f"{name}{end}").read_text("utf-8-sig", "replace") for end in ends}
    contract = Contract.from_json(texts.pop(".json"))
    return compiled({name + end: one for end, one in texts.items()}, name, contract, folder)
