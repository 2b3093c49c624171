"""A controller's C as an FMI 2.0 co-simulation unit."""

import io
import re
import sys
import uuid
import zipfile
import zlib
from importlib.util import find_spec
from pathlib import Path

from cacc_export.c.compiled import LIBRARY_SUFFIX, Compiled, build, compiler
from cacc_export.c.sources import origin, render, sources
from cacc_export.errors import ExportError
from cacc_export.writing import put_in_place
from cacc_serve import Contract, Controller, Signal

MAX_MEMBER_BYTES = 512_000_000

_PLATFORM = {"win32": "win", "darwin": "darwin"}.get(sys.platform, "linux") + (
    "64" if sys.maxsize > 2**32 else "32"
)
_CONTRACT = "resources/{}.json"
_REFERENCES = "const fmi2ValueReference *", "size_t"
_NONE_OF_THOSE = "a2 ? fmi2Error : fmi2OK"
# Each with its parameters after the instance, and its result.
_IDLE = [
    *(
        (name, (), "fmi2OK")
        for name in ("EnterInitializationMode", "ExitInitializationMode", "Terminate")
    ),
    ("SetDebugLogging", ("fmi2Boolean", "size_t", "const fmi2String *"), "fmi2OK"),
    *(
        (verb + kind, (*_REFERENCES, f"{const}fmi2{kind} *"), _NONE_OF_THOSE)
        for verb, const in (("Get", ""), ("Set", "const "))
        for kind in ("Integer", "String")
    ),
    *((f"{verb}FMUstate", ("fmi2FMUstate *",), "fmi2Error") for verb in ("Get", "Free")),
    ("SetFMUstate", ("fmi2FMUstate",), "fmi2Error"),
    ("SerializedFMUstateSize", ("fmi2FMUstate", "size_t *"), "fmi2Error"),
    ("SerializeFMUstate", ("fmi2FMUstate", "fmi2Byte *", "size_t"), "fmi2Error"),
    ("DeSerializeFMUstate", ("const fmi2Byte *", "size_t", "fmi2FMUstate *"), "fmi2Error"),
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

    That is None if there is no compiler, and the unit then holds only its sources.
    """
    if (fmpy := find_spec("fmpy")) is None or fmpy.origin is None:
        raise ExportError(
            "an FMU needs the extra `embedded`. In cacc's folder: pip install '.[embedded]'"
        )
    contract, files = controller.contract, sources(controller, name, verdict)
    members: dict[str, str | bytes] = {_CONTRACT.format(name): files.pop(f"{name}.json")}
    outputs = [*contract.action, *contract.extra_outputs]
    shared = {
        "guid": uuid.UUID(controller.sha256[:32]),
        "starts": [_start(one, contract) for one in contract.observation] + [0.0] * len(outputs),
    }
    units = {one.unit: _powers(one.unit) for one in (*contract.observation, *outputs) if one.unit}
    members["modelDescription.xml"] = render(
        "modelDescription.xml", contract, name, units=units, **shared, **origin(controller, verdict)
    )
    files[f"{name}_fmu.c"] = render("fmu.c", contract, name, idle=_IDLE, **shared)
    members |= {f"sources/{file}": content for file, content in files.items()}
    difference = None
    if compiler():
        headers = Path(fmpy.origin).with_name("c-code")  # the standard's own
        library = members[_binary(name)] = build(files, [f"-I{headers}", "-DDISABLE_PREFIX"])
        difference = Compiled(library, name, contract, out).check_against(controller)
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


def _start(signal: Signal, contract: Contract) -> float:
    """An age that is left unconnected must not make a partner's claim look new."""
    if contract.link and signal.name == "message_age":
        return signal.high
    return min(max(0.0, signal.low), signal.high)


def _binary(name: str) -> str:
    return f"binaries/{_PLATFORM}/{name}{LIBRARY_SUFFIX}"


def _powers(unit: str) -> dict[str, int]:
    """A unit such as m/s^2 in base units; nothing if it has any others in it."""
    powers: dict[str, int] = {}
    for sign, base, power in re.findall(r"([*/]?)([^*/^]+)\^?(\d*)", unit):
        if base not in ("kg", "m", "s", "rad"):
            return {}
        powers[base] = powers.get(base, 0) + int(power or 1) * (-1 if sign == "/" else 1)
    return powers
