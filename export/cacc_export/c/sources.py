"""The C files of a controller."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import onnx
from jinja2 import Environment, PackageLoader, select_autoescape

from cacc_export.c.program import text
from cacc_export.c.self_test import HUGE, examples_of, faults_of
from cacc_export.c.translate import translate
from cacc_serve import Contract, Controller, Signal
from cacc_serve.contract import GUARD_FIELDS, LINK_OBSERVATIONS, LINK_OUTPUTS

TOLERANCE = 2e-3  # between the C's outputs and onnxruntime's

_templates = Environment(
    loader=PackageLoader("cacc_export.c"),
    autoescape=select_autoescape(["xml.j2"]),
    trim_blocks=True,
    keep_trailing_newline=True,
)
_templates.filters |= {
    "text": text,
    "quoted": json.dumps,
    "comment": lambda words: re.sub(r"[^ -~]|\*/|/\*|\?\?", "_", words),
}


def render(template: str, contract: Contract, name: str, **more: Any) -> str:
    signals = _as_identifiers([*contract.observation, *contract.action, *contract.extra_outputs])
    return _templates.get_template(f"{template}.j2").render(
        contract=contract,
        guard_fields=GUARD_FIELDS,
        link_signals=_link_signals(contract),
        name=name,
        NAME=name.upper(),
        observations=signals[: len(contract.observation)],
        outputs=signals[len(contract.observation) :],
        **more,
    )


def origin(controller: Controller, verdict: str | None) -> dict[str, str | None]:
    """The file that the C was made from, and what the checks said of that very file."""
    return {"onnx_sha256": controller.sha256, "verdict": verdict}


def sources(controller: Controller, name: str, verdict: str | None = None) -> dict[str, str]:
    """By file name. The JSON file is the contract, which `evaluate` reads, and the origin."""
    contract = controller.contract
    tables, body = translate(onnx.load_from_string(controller.model), contract)
    parts: dict[str, Any] = {"tables": tables, "body": body, "tolerance": TOLERANCE}
    parts |= {"examples": examples_of(controller), "faults": faults_of(controller)}
    parts |= {"huge": HUGE, "huge_bits": hex(np.float32(HUGE).view(np.uint32))}
    made_from = origin(controller, verdict)
    link = {"link_signals": _link_signals(contract)} if contract.link else {}
    return {
        f"{name}.h": render("controller.h", contract, name, **made_from),
        f"{name}.c": render("controller.c", contract, name, **parts),
        f"{name}.json": json.dumps(json.loads(contract.to_json()) | link | made_from),
    }


def _link_signals(contract: Contract) -> tuple[str, ...]:
    return (*LINK_OBSERVATIONS, *LINK_OUTPUTS) if contract.link else ()


def _as_identifiers(signals: list[Signal]) -> list[Signal]:
    """A user's task may call a signal anything, and an action what it calls an observation."""
    taken, found = {"count", "reset"}, []
    for signal in signals:
        name = re.sub(r"\W", "_", signal.name, flags=re.ASCII)
        while {name.lower() + end for end in ("", "_min", "_max")} & taken:
            name += "_2"
        taken |= {name.lower() + end for end in ("", "_min", "_max")}
        found.append(replace(signal, name=name))
    return found
