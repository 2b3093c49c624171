"""The templates of the C and the FMU, with what all of them know of a contract."""

import json
import re
from dataclasses import replace
from typing import Any

from jinja2 import Environment, PackageLoader, select_autoescape

from cacc_export.c.literals import comment, text
from cacc_serve import Contract, Signal
from cacc_serve.contract import GUARD_FIELDS, LINK_OBSERVATIONS, LINK_OUTPUTS

_templates = Environment(
    loader=PackageLoader("cacc_export.c"),
    autoescape=select_autoescape(["xml.j2"]),
    trim_blocks=True,
    keep_trailing_newline=True,
)
_templates.filters |= {"text": text, "quoted": json.dumps, "comment": comment}


def render(template: str, contract: Contract, name: str, **more: Any) -> str:
    signals = _as_identifiers([*contract.observation, *contract.action, *contract.extra_outputs])
    return _templates.get_template(f"{template}.j2").render(
        contract=contract,
        guard_fields=GUARD_FIELDS,
        link_signals=link_signals(contract),
        name=name,
        NAME=name.upper(),
        observations=signals[: len(contract.observation)],
        outputs=signals[len(contract.observation) :],
        **more,
    )


def link_signals(contract: Contract) -> tuple[str, ...]:
    names = {one.name for one in (*contract.observation, *contract.extra_outputs)}
    return tuple(
        one for one in (*LINK_OBSERVATIONS, *LINK_OUTPUTS) if contract.link and one in names
    )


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
