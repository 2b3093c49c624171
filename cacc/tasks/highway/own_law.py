"""A user's own control law, in Python or C, as a team under the guard."""

import ctypes
import inspect
import re
import sys
import tempfile
import traceback
from collections import namedtuple
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cacc.env.policy import Policies, Policy
from cacc.evaluation.policies import runnable
from cacc.safety.proof import fingerprint
from cacc.support.errors import UserError, suggest
from cacc.tasks.highway import signals
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.guard_alone import Guarded, needs_a_vehicle_file
from cacc_export import ExportError
from cacc_export.c.compiled import LIBRARY_SUFFIX, build

NAMES = (*signals.Readings._fields, *signals.Claim._fields, "period_s")
Readings = namedtuple("Readings", NAMES)  # type: ignore[misc]
HEADER = Path(__file__).parents[2] / "examples/law.h"
MEMORY = 32  # LAW_MEMORY in that header

_HARNESS = """#include "law.h"
float {name}(const law_readings *x, float memory[LAW_MEMORY]);
{export}void law_rows(long count, const law_readings *rows, float *memory, float *requests)
{{
    for (long row = 0; row < count; row++)
        requests[row] = {name}(rows + row, memory + row * LAW_MEMORY);
}}
"""

Batch = Callable[[np.ndarray, np.ndarray], Any]
"""From a row of `NAMES` for each vehicle, and which of those begin afresh, to their requests."""


def team_of_a_law(law: str, guard: Any, task: Highway) -> Policies:
    """`law` is MODULE:NAME. `guard` is a file of the guard alone, or None for the task's own."""
    needs_a_vehicle_file(task)
    s, batch = task.settings, _loaded(law)()

    def requests(observation: Tensor, step: Tensor) -> Tensor:
        rows = np.zeros((len(observation), len(NAMES)), np.float32)
        rows[:, : observation.shape[1]], rows[:, -1] = observation.numpy(), s.period_s
        return torch.as_tensor(batch(rows, step.numpy() == 0), dtype=torch.float32).view(-1, 1)

    return [_under(guard, task, requests)] * task.followers


def _under(guard: Any, task: Highway, requests: Policy) -> Guarded:
    if guard is None:
        return Guarded(task.settings, requests)
    if guard.contract.promises.get("guard") != fingerprint(task.settings.assumptions):
        raise UserError(
            f"{guard.path} is the guard of another vehicle or release. Export it again."
        )

    decide = runnable(guard).decide

    def step(observation: Tensor, state: Tensor) -> list[Tensor]:
        action, _, extras = decide(observation.numpy(), None, state.numpy())
        return [torch.tensor(one) for one in (action, *extras.values())]

    policy = Guarded(task.settings, requests, step)
    policy.contract = guard.contract
    return policy


@cache
def _loaded(law: str) -> Callable[[], Batch]:
    source, _, name = law.rpartition(":")
    if not source or not re.fullmatch(r"[A-Za-z_][\w.]*", name):
        raise UserError(f"law:{law} names no function. Write law:FILE.py:NAME or law:FILE.c:NAME.")
    if source.endswith((".c", ".py")) and not Path(source).expanduser().is_file():
        raise UserError(f"{source} does not exist. Check the path.")
    make = (
        _of_c(Path(source).expanduser(), name)
        if source.endswith(".c")
        else _of_python(source, name)
    )
    drive = np.tile(np.array([30, 20, 20, 0, 0, 0, 10, 25, 1.4, 0, 0, 0, 0.1], "f"), (30, 1, 1))
    drive[:, 0, 0] += np.linspace(0, 2, len(drive))
    first, again = (
        [batch(row, np.array([not at])) for at, row in enumerate(drive)]
        for batch in (make(), make())
    )
    if not np.array_equal(first, again, equal_nan=True):
        raise UserError(
            f"law:{law} answers the same drive in two ways, so its vehicles would share a memory. "
            "Keep what it remembers in a class, or in C in its argument `memory`."
        )
    return make


def _of_python(source: str, name: str) -> Callable[[], Batch]:
    try:
        found = attrgetter(name)(_imported(source))
    except Exception as error:  # the user's code may raise anything
        raise UserError(f"Could not load the law {name} of {source}: {_cause(error)}") from None
    return partial(_PythonLaw, found, name)


def _imported(source: str) -> Any:
    """A module's name, or a file, whose neighbours it may then import."""
    file = Path(source if source.endswith(".py") else f"{source}.py").expanduser()
    spec = spec_from_file_location(f"cacc_law_{file.stem}", file) if file.is_file() else None
    if not (spec and spec.loader):
        return import_module(source)
    sys.path.append(str(file.absolute().parent))
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class _PythonLaw:
    """A class gets an instance for each vehicle. A parameter gets the reading of its name."""

    def __init__(self, law: Any, name: str) -> None:
        self._name, self._vehicles = name, []  # type: ignore[var-annotated]
        self._new = law if inspect.isclass(law) else lambda: law
        if not callable(first := self._guarded(self._new)):
            raise UserError(f"The law {name} cannot be called. Give a class a method __call__.")
        listed = inspect.signature(first).parameters.values()
        needed = [
            one.name for one in listed if one.default is one.empty and "VAR" not in one.kind.name
        ]
        names = [one.name for one in listed if one.name in NAMES]
        if any(one.kind is one.VAR_KEYWORD for one in listed):
            names = list(NAMES)
        self._takes_all = len(needed) == 1 and not names
        for unknown in () if self._takes_all else set(needed) - set(NAMES):
            raise UserError(
                f"The law {name} takes {unknown}, which is no reading. {suggest(unknown, NAMES)}"
            )
        self._names, self._columns = names, [NAMES.index(one) for one in names]

    def __call__(self, rows: np.ndarray, afresh: np.ndarray) -> list[float]:
        return self._guarded(partial(self._requests, rows, afresh))

    def _requests(self, rows: np.ndarray, afresh: np.ndarray) -> list[float]:
        if len(self._vehicles) != len(rows):
            self._vehicles, afresh = [None] * len(rows), np.ones(len(rows), bool)
        for at in np.flatnonzero(afresh):
            self._vehicles[at] = self._new()
        if self._takes_all:
            pairs = zip(self._vehicles, map(Readings._make, rows.tolist()), strict=True)
            answers = [law(readings) for law, readings in pairs]
        else:
            chosen = zip(self._vehicles, rows[:, self._columns].tolist(), strict=True)
            answers = [law(**dict(zip(self._names, row, strict=True))) for law, row in chosen]
        try:
            return list(map(float, answers))
        except (TypeError, ValueError):
            raise UserError(f"The law {self._name} must return one number, in m/s².") from None

    def _guarded(self, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except UserError:
            raise
        except Exception as error:
            hint = "A reading may be 0, NaN or infinite."
            raise UserError(f"The law {self._name} raised {_cause(error)} {hint}") from None


def _of_c(file: Path, name: str) -> Callable[[], Batch]:
    export = "__declspec(dllexport) " * (sys.platform == "win32")
    files = {
        "law.h": HEADER.read_text("utf-8"),
        "law.c": file.read_text("utf-8-sig", "replace"),
        "law_rows.c": _HARNESS.format(name=name, export=export),
    }
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        try:
            library = Path(scratch, f"law{LIBRARY_SUFFIX}")
            library.write_bytes(build(files, [f"-I{file.absolute().parent}"]))
            rows_of = ctypes.CDLL(str(library)).law_rows
        except ExportError as error:
            raise UserError(f"{file} cannot be used: {error}.") from None
        except OSError as error:
            missing = str(error).rpartition(":")[2].strip()
            raise UserError(
                f"{file} lacks {missing}. Define it there, and not as static."
            ) from None
    rows_of.argtypes = [ctypes.c_long, *[ctypes.c_void_p] * 3]

    def new() -> Batch:
        memory = np.zeros((0, MEMORY), np.float32)

        def batch(rows: np.ndarray, afresh: np.ndarray) -> np.ndarray:
            nonlocal memory
            memory = memory if len(memory) == len(rows) else np.zeros((len(rows), MEMORY), "f")
            memory[afresh], requests = 0, np.zeros(len(rows), np.float32)
            rows_of(len(rows), *(one.ctypes.data for one in (rows, memory, requests)))
            return requests

        return batch

    return new


def _cause(error: Exception) -> str:
    frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename != __file__]
    own = [
        f" in {one.filename}, line {one.lineno}"
        for one in frames
        if "importlib" not in one.filename
    ]
    return f"{type(error).__name__}: {error}{''.join(own[-1:])}."
