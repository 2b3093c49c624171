"""A vehicle as an FMI 2 or 3 co-simulation unit, with its signals in SI units."""

import contextlib
import copy
import math
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cacc.config.schema import FmuSignals
from cacc.data.columns import likely
from cacc.data.headers import ACCEL, COMMAND, SPEED, Quantity, read_name
from cacc.evaluation.fmu_units import factor_by_definition, factor_by_name
from cacc.support.errors import UserError, suggest

GRADE = Quantity(
    "grade",
    names=("inclination", "gradient", "incline", "slope", "grade"),
    symbols=(),
    other=("lat", "cross", "bank"),
    factors={"ratio": 1.0, "percent": 0.01, "rad": 1.0, "deg": math.pi / 180},
    spellings={"1": "ratio", "pct": "percent", "degree": "deg", "degrees": "deg"}
    | {one: one for one in ("ratio", "percent", "rad", "deg")},
)
# An input that is called an acceleration can only be one that is asked for.
_COMMAND = replace(
    COMMAND, names=COMMAND.names + ACCEL.names, symbols=("u", "req", "a", "ax", "acc")
)
_DISCARD, _TERMINATED = 2, 3  # a status, and the kind of status that FMI 2 can be asked for


def import_fmpy() -> Any:
    try:
        import fmpy
    except ImportError:
        raise UserError(
            "An FMU needs the extra `embedded`. In cacc's folder: pip install '.[embedded]'"
        ) from None
    return fmpy


class _Port(NamedTuple):
    variable: Any
    factor: float  # from its unit to SI
    unit: str


class VehicleFmu:
    def __init__(self, path: Path, signals: FmuSignals) -> None:
        fmpy = import_fmpy()
        if not path.is_file():
            raise UserError(f"plant={path} is no file. Name an FMU of your vehicle.")
        self.path, self._scratch = path, tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._copies = 0
        self._idle: list[Any] = []
        try:
            self._description = fmpy.read_model_description(str(path), validate=False)
            fmpy.extract(str(path), self._scratch.name)
        except Exception:
            raise UserError(f"{path} cannot be read as an FMU. Export it again.") from None
        kind, version = self._description.coSimulation, self._description.fmiVersion
        if kind is None or version.startswith("1"):
            raise UserError(f"{path} must be exported for co-simulation, as FMI 2 or 3. Do that.")
        if kind.needsExecutionTool:
            raise UserError(
                f"{path} needs the tool that made it (needsExecutionTool). "
                "Export it as a standalone FMU, with its solver inside."
            )
        platform = fmpy.platform if version.startswith("2") else fmpy.platform_tuple
        name = kind.modelIdentifier + fmpy.sharedLibraryExtension
        self._library = Path(self._scratch.name, "binaries", platform, name)
        if not self._library.is_file():
            raise UserError(
                f"{path} has no binary for {platform}. Export it for this machine, "
                "or build its sources with: fmpy compile"
            )
        self.ports: dict[str, _Port] = {}
        for quantity, causality, needed in (
            (_COMMAND, "input", True),
            (SPEED, "output", True),
            (ACCEL, "output", False),
            (GRADE, "input", False),
        ):
            if variable := self._variable(quantity, causality, signals, needed):
                self.ports[quantity.noun] = self._port(variable, quantity, signals)

    def describe(self) -> str:
        return ", ".join(
            f"{one.variable.name} in {one.unit} as the {role}" for role, one in self.ports.items()
        )

    @contextlib.contextmanager
    def vehicle(self, period_s: float) -> Iterator["Instance"]:
        from fmpy.simulation import instantiate_fmu

        substeps = self._steps_in(period_s)
        # Many exporters keep their state in globals, so each instance loads its own library.
        own = self._idle.pop() if self._idle else self._with_another_library()
        with self.failing("did not start"), contextlib.chdir(Path.cwd()):  # FMPy may move it
            unit = instantiate_fmu(self._scratch.name, own, "CoSimulation")
            if self._description.fmiVersion.startswith("2"):
                unit.setupExperiment(startTime=0.0)
            unit.enterInitializationMode()
            unit.exitInitializationMode()
        try:
            yield Instance(self, unit, period_s, substeps)
        finally:
            with contextlib.suppress(Exception):  # one that has failed refuses this
                unit.terminate()
            unit.freeInstance()
            self._idle.append(own)

    @contextlib.contextmanager
    def failing(self, how: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # FMPy raises no narrower kind
            cause = " ".join(str(error).split())[:200].rstrip(".")
            raise UserError(f"{self.path} {how} ({cause}). Try it in: fmpy simulate") from None

    def _with_another_library(self) -> Any:
        """The model's description, naming a fresh copy of its library."""
        self._copies += 1
        own = copy.copy(self._description)
        own.coSimulation = copy.copy(own.coSimulation)
        own.coSimulation.modelIdentifier += f"_copy{self._copies}"
        shutil.copy(self._library, self._library.with_stem(own.coSimulation.modelIdentifier))
        return own

    def _variable(self, quantity: Quantity, causality: str, keys: FmuSignals, needed: bool) -> Any:
        key, given = f"fmu.{quantity.noun}", getattr(keys, quantity.noun)
        real = [
            one
            for one in self._description.modelVariables
            if one.type in ("Real", "Float64", "Float32")
        ]
        own = [one for one in real if one.causality == causality]
        names = [one.name for one in own]
        if given is not None:
            # Any variable can be read, and only an input can be set.
            for one in own if causality == "input" else real:
                if one.name == given:
                    return self._scalar(one, key)
            advice = suggest(given, names[:30]) if names else "Export it with one."
            raise UserError(f"{key}={given} is no real {causality} of {self.path}. {advice}")
        found = likely(dict(enumerate(names)), quantity)
        if len(found) == 1 or not (found or needed):
            return self._scalar(own[found[0]], key) if found else None
        offered = ", ".join([names[at] for at in found] or names[:12]) or "it has none"
        raise UserError(
            f"{self.path} does not show which {causality} is the {quantity.noun} ({offered}). "
            f"Set {key} to its name."
        )

    def _scalar(self, variable: Any, key: str) -> Any:
        if math.prod(variable.shape or ()) != 1:
            raise UserError(
                f"{self.path}: {variable.name} is an array. Set {key} to a scalar variable, "
                "or export the FMU with one."
            )
        return variable

    def _port(self, variable: Any, quantity: Quantity, keys: FmuSignals) -> _Port:
        key = f"fmu.{quantity.noun}_unit"
        given = (getattr(keys, f"{quantity.noun}_unit") or "").replace("2", "²")
        declared = variable.unit or getattr(variable.declaredType, "unit", None)
        if not declared or (given and declared in ("1", "-")):
            if not (unit := given or read_name(variable.name, quantity).unit):
                raise UserError(
                    f"{self.path} gives no unit for {variable.name}. "
                    f"Set {key} to one of {', '.join(quantity.factors)}."
                )
            return _Port(variable, quantity.factors[unit], unit)
        base = next(
            (u.baseUnit for u in self._description.unitDefinitions if u.name == declared), None
        )
        meanings = factor_by_name(declared, quantity), factor_by_definition(base, quantity)
        factors = [one for one in meanings if one is not None]
        if not factors or math.isnan(factors[0]):
            raise UserError(
                f"{self.path}: {variable.name} is in {declared}, which is not one of "
                f"{', '.join(quantity.factors)}. Set fmu.{quantity.noun} to another variable."
            )
        if given and not (factors := [f for f in factors if _alike(f, quantity.factors[given])]):
            raise UserError(f"{self.path} gives {variable.name} in {declared}. Remove {key}.")
        if not _alike(factors[0], factors[-1]):
            raise UserError(
                f"{self.path} gives {variable.name} in {declared}, but its BaseUnit defines that "
                f"as another unit. Set {key} to the right one."
            )
        return _Port(variable, factors[0], declared)

    def _steps_in(self, period_s: float) -> int:
        """How many of its steps make a period. A fixed step must fit a whole number of times."""
        kind, default = self._description.coSimulation, self._description.defaultExperiment
        varies = kind.canHandleVariableCommunicationStepSize
        usual_s = None if varies else getattr(default, "stepSize", None)
        if not (fixed_s := float(kind.fixedInternalStepSize or usual_s or 0)):
            return 1
        if not math.isclose(count := round(period_s / fixed_s), period_s / fixed_s, rel_tol=1e-6):
            raise UserError(
                f"{self.path} has a fixed step of {fixed_s:g} s, which does not divide the "
                f"controller's period of {period_s:g} s. Export it with a step that does."
            )
        return 1 if varies else count


def _alike(factor: float, other: float) -> bool:
    return math.isclose(factor, other, rel_tol=2e-3)  # g is also written as 9.81


class Instance:
    """One vehicle. `speed` and `accel` are those at the end of the last step."""

    def __init__(self, fmu: VehicleFmu, unit: Any, period_s: float, substeps: int = 1) -> None:
        self._substeps = substeps
        self._fmu, self._unit, self._period_s, self._steps = fmu, unit, period_s, 0
        self._calls = {
            role: (
                getattr(
                    unit, ("set" if role in ("command", "grade") else "get") + one.variable.type
                ),
                [one.variable.valueReference],
                one.factor,
            )
            for role, one in fmu.ports.items()
        }
        with fmu.failing("gave no speed"):
            self.speed, self.accel = self._get("speed"), 0.0

    def step(self, command: float, grade: float) -> None:
        before, now_s = self.speed, self._steps * self._period_s
        try:
            self._set("command", command)
            if "grade" in self._calls:
                self._set("grade", grade)
            for at in range(self._substeps):
                step_s = self._period_s / self._substeps
                self._do_step(now_s + at * step_s, step_s)
            self.speed = self._get("speed")
            self.accel = (self.speed - before) / self._period_s
            if "accel" in self._calls:
                self.accel = self._get("accel")
            if not (abs(self.speed) <= SPEED.largest and math.isfinite(self.accel)):
                raise ValueError(f"its speed is {self.speed:g} m/s at {self.accel:g} m/s²")
        except Exception:
            with self._fmu.failing(f"failed after {now_s:g} s"):
                raise
        self._steps += 1

    def _do_step(self, now_s: float, step_s: float) -> None:
        """A unit that did not reach the step's end would seem to keep its speed."""
        try:
            _, ends, is_early, _ = self._unit.doStep(now_s, step_s) or (False,) * 4  # FMI 3 says
        except Exception as error:
            if getattr(error, "status", None) != _DISCARD:
                raise
            ends, is_early = False, True
            with contextlib.suppress(Exception):  # and FMI 2 must be asked
                ends = self._unit.getBooleanStatus(_TERMINATED)
        if ends:
            raise ValueError("it asks to end the simulation, so remove its stop time or condition")
        if is_early:
            raise ValueError("it discarded a step, which cacc cannot repeat at a shorter length")

    def _set(self, role: str, value: float) -> None:
        call, references, factor = self._calls[role]
        call(references, [value / factor])

    def _get(self, role: str) -> float:
        call, references, factor = self._calls[role]
        return call(references)[0] * factor
