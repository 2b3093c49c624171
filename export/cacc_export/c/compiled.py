"""Exported C, compiled and loaded, so that it can be checked and driven like an ONNX file."""

import ctypes
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cacc_export.c.compilers import NO_COMPILER, build, compiler
from cacc_export.c.sources import TOLERANCE, render
from cacc_export.errors import ExportError
from cacc_export.probes import probes_for
from cacc_serve import Contract, Controller, Decision

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_ROWS = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_long, *[ctypes.c_void_p] * 4)
__all__ = ["LIBRARY_SUFFIX", "NO_COMPILER", "Compiled", "build", "compiled", "compiler"]


class Compiled:
    """It has the `contract`, `path` and `decide` of a `Controller`."""

    def __init__(self, library: bytes, name: str, contract: Contract, path: Path) -> None:
        self.contract, self.path = contract, path
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            (file := Path(scratch, name + LIBRARY_SUFFIX)).write_bytes(library)
            try:
                self._rows = _rows_in(ctypes.CDLL(str(file)), name)
            except (OSError, AttributeError):
                raise ExportError(
                    "its binary does not load here. Export it on this machine"
                ) from None
        if self._rows(0, None, None, None, None):
            raise ExportError("it fails its self-test. Export it again, and leave its C as it is")

    def decide(self, observation: Any, step: Any = None, state: Any = None) -> Decision:
        """For a batch [row, signal]."""
        contract, rows = self.contract, np.ascontiguousarray(observation, np.float32)
        count, actions = len(rows), len(contract.action)
        steps, states = (
            np.zeros(count, ctypes.c_long),
            np.zeros((count, contract.state_size), np.float32),
        )
        if rows.shape != (count, len(contract.observation)):
            raise ValueError(f"a batch has {len(contract.observation)} values in each row")
        steps[:], states[:] = (0 if one is None else one for one in (step, state))
        outputs = np.zeros((count, actions + len(contract.extra_outputs)), np.float32)
        self._rows(count, *(one.ctypes.data for one in (rows, steps, states, outputs)))
        extras = {
            one.name: outputs[:, [at]] for at, one in enumerate(contract.extra_outputs, actions)
        }
        return Decision(
            outputs[:, :actions], (), extras | ({"next_state": states} if states.size else {})
        )

    def check_against(self, controller: Controller) -> float:
        """The largest difference between their actions. Raises if any output differs."""
        inputs = probes_for(controller)
        ours, theirs = self.decide(**inputs), controller.decide(**inputs)
        difference = float(np.abs(ours.action - theirs.action).max())
        pairs = zip(ours.extras.values(), theirs.extras.values(), strict=True)
        # A flag may flip in a row that lies right on its threshold.
        unlike = [np.mean(~np.isclose(*pair, TOLERANCE, TOLERANCE).all(1)) for pair in pairs]
        if not difference <= TOLERANCE or max(unlike, default=0) > 0.01:
            raise ExportError(
                f"the C's outputs differ from the ONNX file's, by {difference:.1e} in the action"
            )
        return difference


def _rows_in(library: ctypes.CDLL, name: str) -> Any:
    """An FMU does not export this function, but keeps its address behind its version's 8 bytes."""
    if hasattr(library, f"{name}_rows"):
        return _ROWS((f"{name}_rows", library))
    library.fmi2GetVersion.restype = ctypes.POINTER(ctypes.c_char)
    version = ctypes.addressof(library.fmi2GetVersion().contents)
    return _ROWS(ctypes.c_void_p.from_address(version + 8).value or 0)


def compiled(
    files: Mapping[str, str], name: str, contract: Contract, path: Path, options: Sequence[str] = ()
) -> Compiled:
    export = "__declspec(dllexport) " * (sys.platform == "win32")
    rows = render("rows.c", contract, name, export=export, step=f"{name}_step")
    harness = {f"{name}_rows.c": f'#include <string.h>\n#include "{name}.h"\n{rows}'}
    return Compiled(build({**files, **harness}, options), name, contract, path)
