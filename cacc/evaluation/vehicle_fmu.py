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

        # Many exporters keep their state in globals, so each instance loads its own library.
        own = self._idle.pop() if self._idle else self._with_another_library()
        with self.failing("did not start"), contextlib.chdir(Path.cwd()):  # FMPy may move it
            unit = instantiate_fmu(self._scratch.name, own, "CoSimulation")
            if self._description.fmiVersion.startswith("2"):
                unit.setupExperiment(startTime=0.0)
            unit.enterInitializationMode()
            unit.exitInitializationMode()
        try:
            yield Instance(self, unit, period_s)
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
                    return one
            advice = suggest(given, names[:30]) if names else "Export it with one."
            raise UserError(f"{key}={given} is no real {causality} of {self.path}. {advice}")
        found = likely(dict(enumerate(names)), quantity)
        if len(found) == 1 or not (found or needed):
            return own[found[0]] if found else None
        offered = ", ".join([names[at] for at in found] or names[:12]) or "it has none"
        raise UserError(
            f"{self.path} does not show which {causality} is the {quantity.noun} ({offered}). "
            f"Set {key} to its name."
        )

    def _port(self, variable: Any, quantity: Quantity, keys: FmuSignals) -> _Port:
        key = f"fmu.{quantity.noun}_unit"
        given = (getattr(keys, f"{quantity.noun}_unit") or "").replace("2", "²")
        declared = variable.unit or getattr(variable.declaredType, "unit", None)
        spelled = f"({declared})".replace("%", "percent").replace("°", "deg")
        stated = read_name(spelled if declared else variable.name, quantity).unit
        if declared and not stated and not (given and declared in ("1", "-")):
            raise UserError(
                f"{self.path}: {variable.name} is in {declared}, which is not one of "
                f"{', '.join(quantity.factors)}. Set fmu.{quantity.noun} to another variable."
            )
        if given and stated and given != stated and declared:
            raise UserError(f"{self.path} gives {variable.name} in {declared}. Remove {key}.")
        if not (unit := given or stated):
            raise UserError(
                f"{self.path} gives no unit for {variable.name}. "
                f"Set {key} to one of {', '.join(quantity.factors)}."
            )
        return _Port(variable, quantity.factors[unit], unit)


class Instance:
    """One vehicle. `speed` and `accel` are those at the end of the last step."""

    def __init__(self, fmu: VehicleFmu, unit: Any, period_s: float) -> None:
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
            self._unit.doStep(now_s, self._period_s)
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

    def _set(self, role: str, value: float) -> None:
        call, references, factor = self._calls[role]
        call(references, [value / factor])

    def _get(self, role: str) -> float:
        call, references, factor = self._calls[role]
        return call(references)[0] * factor
