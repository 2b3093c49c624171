"""The examples of the C's self-test, and what the C does with a reading that is no number."""

from typing import Any, NamedTuple

import numpy as np

from cacc_export.c.literals import braced, text
from cacc_export.probes import probes_for
from cacc_serve import Controller, InputError

# What the C puts in the place of infinity, and negated, of NaN. Even its cube is a float.
HUGE = 1e12
_FAULTS = np.array([np.nan, np.inf, -np.inf], np.float32)


class Example(NamedTuple):
    """Each as C."""

    observation: str
    outputs: str
    state: str
    next_sum: str  # of the next state; the whole of it would double the examples' flash


class Fault(NamedTuple):
    """The first example, with other bits in one reading."""

    column: int
    bits: str
    outputs: str


def examples_of(controller: Controller) -> list[Example]:
    """The file's own, and others, so that each flag such as the guard's is both off and on."""
    contract = controller.contract
    rows: list[Any] = [(one.observation, one.step, one.state) for one in contract.examples]
    probes = probes_for(controller)
    found, stored = (
        _outputs(controller, **probes),
        _outputs(controller, *map(list, zip(*rows, strict=True))),
    )
    for column, seen in zip(found.T, stored.T, strict=True):
        if np.isin(column, (0, 1)).all():
            for at in np.flatnonzero(~np.isin(column, seen))[:1]:
                row = {"step": 0, "state": []} | {key: one[at] for key, one in probes.items()}
                rows.append((row["observation"], row["step"], row["state"]))
    return [
        Example(
            braced(row[0], 4),
            braced(_outputs(controller, *([one] for one in row))[0], 4),
            braced(row[2], 4) if contract.state_size else str(row[1]),
            text(_next_sum(controller, *row)),
        )
        for row in rows
    ]


def faults_of(controller: Controller) -> list[Fault]:
    """None unless the file answers faulty readings, and as it answers their finite stand-ins."""
    first = controller.contract.examples[0]
    cases = [(column, one) for column in range(len(first.observation)) for one in _FAULTS]
    rows = np.tile(np.array(first.observation, np.float32), (len(cases), 1))
    for row, (column, value) in zip(rows, cases, strict=True):
        row[column] = value
    try:
        faulty, finite = (
            _outputs(controller, one, first.step, [first.state] * len(rows))
            for one in (rows, np.nan_to_num(rows, nan=-HUGE, posinf=HUGE, neginf=-HUGE))
        )
    except InputError:
        return []
    return [
        Fault(column, f"{value.view(np.uint32):#x}u", braced(outputs, 4))
        for (column, value), outputs in zip(cases, faulty, strict=True)
    ] * np.array_equal(faulty, finite)


def _next_sum(controller: Controller, observation: Any, step: Any, state: Any) -> float:
    """Each value is squashed, so that a large one hides no other, and weighted by its place."""
    values = controller.decide(observation, step, state).extras.get("next_state", np.zeros(0))
    weights = 1 + np.arange(len(values)) % 7 / 7
    return float(weights @ (values / (1 + np.abs(values))))


def _outputs(
    controller: Controller, observation: Any, step: Any = None, state: Any = None
) -> np.ndarray:
    action, _, extras = controller.decide(observation, step, state)
    return np.hstack([action, *(extras[one.name] for one in controller.contract.extra_outputs)])
