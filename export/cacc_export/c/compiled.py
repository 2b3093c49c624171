"""Exported C, compiled and loaded, so that it can be checked and driven like an ONNX file."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cacc_export.c.sources import TOLERANCE, render
from cacc_export.errors import ExportError
from cacc_export.probes import Inputs, probe_inputs
from cacc_serve import Contract, Controller, Decision

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
NO_COMPILER = "there is no C compiler here. Install gcc or clang, or name one in CC"


class Compiled:
    """It has the `contract`, `path` and `decide` of a `Controller`."""

    def __init__(self, library: bytes, name: str, contract: Contract, path: Path) -> None:
        self.contract, self.path = contract, path
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            (file := Path(scratch, name + LIBRARY_SUFFIX)).write_bytes(library)
            try:
                self._rows = getattr(ctypes.CDLL(str(file)), f"{name}_rows")
            except (OSError, AttributeError):
                raise ExportError(
                    "its binary does not load here. Export it on this machine"
                ) from None
        self._rows.argtypes = [ctypes.c_long, *[ctypes.c_void_p] * 4]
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
        inputs = probe_inputs(self.contract, partial(_outputs, controller))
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


def _outputs(controller: Controller, inputs: Inputs) -> list[np.ndarray]:
    action, _, extras = controller.decide(**inputs)
    return [action, *extras.values()]


def compiler() -> list[str] | None:
    choices = (
        [shlex.split(os.environ["CC"])] if os.environ.get("CC") else [["cc"], ["gcc"], ["clang"]]
    )
    return next((words for words in choices if shutil.which(words[0])), None)


def build(files: Mapping[str, str], options: Sequence[str] = ()) -> bytes:
    """A shared library of the C files among these."""
    if (command := compiler()) is None:
        raise ExportError(NO_COMPILER)
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in files.items():
            Path(scratch, name).write_text(content, "utf-8")
        words = [*command, "-std=c99", "-O2", "-shared", "-fPIC", *options, "-o", "library.out"]
        words += [*(name for name in files if name.endswith(".c")), "-lm"]
        result = subprocess.run(
            words, cwd=scratch, capture_output=True, text=True, errors="replace"
        )
        if result.returncode:
            cause = next((line for line in result.stderr.splitlines() if "error" in line), "")
            raise ExportError(
                f"{command[0]} could not compile it ({cause[:160]}). Check the C, and CC"
            )
        return Path(scratch, "library.out").read_bytes()


def compiled(files: Mapping[str, str], name: str, contract: Contract, path: Path) -> Compiled:
    rows = render("rows.c", contract, name, export="", step=f"{name}_step")
    harness = {f"{name}_rows.c": f'#include <string.h>\n#include "{name}.h"\n{rows}'}
    return Compiled(build({**files, **harness}), name, contract, path)
