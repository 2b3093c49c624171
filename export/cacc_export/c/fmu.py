"""A controller's C as an FMI 2.0 co-simulation unit."""

import io
import math
import re
import sys
import uuid
import zipfile
import zlib
from importlib.util import find_spec
from pathlib import Path

from cacc_export.c.compiled import Compiled
from cacc_export.c.compilers import TARGETS, compiler, cross_build, cross_compiler, portable_build
from cacc_export.c.sources import origin, render, sources
from cacc_export.errors import ExportError
from cacc_export.writing import put_in_place
from cacc_serve import Contract, Controller, Signal

MAX_MEMBER_BYTES = 512_000_000
DEFAULT_STEP_S = 0.002  # a master's step adds to the delay, and this costs under 0.1 m at 40 m/s

_PLATFORM = {"win32": "win", "darwin": "darwin"}.get(sys.platform, "linux") + (
    "64" if sys.maxsize > 2**32 else "32"
)
_SYSTEMS = {"win": ("Windows", ".dll"), "darwin": ("macOS", ".dylib"), "linux": ("Linux", ".so")}
_CONTRACT = "resources/{}.json"
_REFERENCES = "const fmi2ValueReference *", "size_t"
_NONE_OF_THOSE = "a2 ? fmi2Error : fmi2OK"
# Each with its parameters after the instance, and its result.
_IDLE = [
    *((name, (), "fmi2OK") for name in ("EnterInitializationMode", "Terminate")),
    ("SetDebugLogging", ("fmi2Boolean", "size_t", "const fmi2String *"), "fmi2OK"),
    *(
        (verb + kind, (*_REFERENCES, f"{const}fmi2{kind} *"), _NONE_OF_THOSE)
        for verb, const in (("Get", ""), ("Set", "const "))
        for kind in ("Integer", "String")
    ),
    ("GetDirectionalDerivative", (*_REFERENCES * 2, "const fmi2Real *", "fmi2Real *"), "fmi2Error"),
    (
        "SetRealInputDerivatives",
        (*_REFERENCES, "const fmi2Integer *", "const fmi2Real *"),
        "fmi2Error",
    ),
    ("GetRealOutputDerivatives", (*_REFERENCES, "const fmi2Integer *", "fmi2Real *"), "fmi2Error"),
    ("CancelStep", (), "fmi2Error"),
    ("GetStatus", ("const fmi2StatusKind", "fmi2Status *"), "fmi2Discard"),
    *(
        (f"Get{kind}Status", ("const fmi2StatusKind", f"fmi2{kind} *"), "fmi2Discard")
        for kind in ("Real", "Integer", "Boolean", "String")
    ),
]


def export_fmu(
    controller: Controller, out: Path, name: str = "controller", verdict: str | None = None
) -> float | None:
    """Returns the largest difference from the file's actions.

    That is None if there is no compiler, and the unit then has no binary for this system.
    """
    if (fmpy := find_spec("fmpy")) is None or fmpy.origin is None:
        raise ExportError(
            "an FMU needs the extra `embedded`. In cacc's folder: pip install '.[embedded]'"
        )
    contract, files = controller.contract, sources(controller, name, verdict)
    members: dict[str, str | bytes] = {_CONTRACT.format(name): files.pop(f"{name}.json")}
    outputs = [*contract.action, *contract.extra_outputs]
    step_s = round(contract.period_s / math.ceil(contract.period_s / DEFAULT_STEP_S - 1e-6), 12)
    shared = {
        "default_step_s": step_s,
        "longest_step_s": _longest_step_s(contract, step_s),
        "guid": uuid.UUID(controller.sha256[:32]),
        "starts": [_start(one) for one in contract.observation] + [0.0] * len(outputs),
    }
    units = {one.unit: _powers(one.unit) for one in (*contract.observation, *outputs) if one.unit}
    members["modelDescription.xml"] = render(
        "modelDescription.xml", contract, name, units=units, **shared, **origin(controller, verdict)
    )
    files[f"{name}_fmu.c"] = render("fmu.c", contract, name, idle=_IDLE, **shared)
    members |= {f"sources/{file}": content for file, content in files.items()}
    headers = Path(fmpy.origin).with_name("c-code")  # the standard's own
    difference, options = None, [f"-I{headers}", "-DDISABLE_PREFIX"]
    if compiler():
        library = members[_binary(name)] = portable_build(files, options, _PLATFORM)
        difference = Compiled(library, name, contract, out).check_against(controller)
    for system in TARGETS if cross_compiler() else ():
        if _binary(name, system) not in members:
            members[_binary(name, system)] = cross_build(files, options, system)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    out.parent.mkdir(parents=True, exist_ok=True)
    put_in_place(out, packed.getvalue())
    return difference


def open_fmu(path: Path) -> Compiled:
    """Loads the unit's own binary."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {
                one.filename for one in archive.infolist() if one.file_size < MAX_MEMBER_BYTES
            }
            (name,) = (
                found[1]
                for one in members
                if (found := re.fullmatch(_CONTRACT.format(r"(\w+)"), one))
            )
            if _binary(name) not in members:
                raise ExportError(f"it has no binary for {_PLATFORM}. Export it on this machine")
            text, library = (
                archive.read(_CONTRACT.format(name)).decode(),
                archive.read(_binary(name)),
            )
    except (zipfile.BadZipFile, ValueError, EOFError, zlib.error):
        raise ExportError(
            "it is damaged, or is not a controller that cacc exported. Export it again"
        ) from None
    return Compiled(library, name, Contract.from_json(text), path)


def systems_in(path: Path) -> list[str]:
    """Those for which an FMU has a binary, in plain words."""
    with zipfile.ZipFile(path) as archive:
        folders = [one.split("/")[1] for one in archive.namelist() if one.startswith("binaries/")]
    return [_SYSTEMS[one[:-2]][0] for one in folders]


def _start(signal: Signal) -> float:
    """Inputs that are left unconnected must mean a free road, and no message."""
    if signal.name in ("gap", "message_age"):
        return signal.high
    return min(max(0.0, signal.low), signal.high)


def _longest_step_s(contract: Contract, default_s: float) -> float | None:
    """The default step, or what the vehicle's longest delay leaves beyond its usual one."""
    try:
        vehicle = contract.vehicle["vehicle"]
        spare_s = (vehicle.get("max_delay_s") or vehicle["delay_s"]) - vehicle["delay_s"]
    except (KeyError, TypeError, AttributeError):  # it has no guard for a step to undo
        return None
    return round(max(default_s, spare_s), 9)


def _binary(name: str, system: str = _PLATFORM) -> str:
    return f"binaries/{system}/{name}{_SYSTEMS[system[:-2]][1]}"


def _powers(unit: str) -> dict[str, int]:
    """A unit such as m/s^2 in base units; nothing if it has any others in it."""
    powers: dict[str, int] = {}
    for sign, base, power in re.findall(r"([*/]?)([^*/^]+)\^?(\d*)", unit):
        if base not in ("kg", "m", "s", "rad"):
            return {}
        powers[base] = powers.get(base, 0) + int(power or 1) * (-1 if sign == "/" else 1)
    return powers
