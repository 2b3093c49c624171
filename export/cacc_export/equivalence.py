"""Whether two controller files compute the same, whichever libraries wrote them."""

from dataclasses import replace

import numpy as np

from cacc_export.probes import probe_inputs
from cacc_serve import Contract, Controller

TOLERANCE = 1e-4
STEPS = 60
SPOILED_SHARE = 0.02  # of the readings in the second half


def equivalent(one: Controller, other: Controller) -> bool:
    """Each keeps its own state. The readings include bad ones, where a mended fault may hide."""
    contract = one.contract
    if _interface(contract) != _interface(other.contract):
        return False
    inputs = probe_inputs(replace(contract, state_size=0), lambda _: [])
    valid, random = inputs["observation"], np.random.default_rng(0)
    names = [signal.name for signal in contract.observation]
    low, high = np.array([(signal.low, signal.high) for signal in contract.observation]).T
    bad = [2 * low - high, 2 * high - low, -1, 0, 255]
    if contract.state_size:  # the others refuse what is not finite
        bad += [np.nan, np.inf, -np.inf]
    states: list[np.ndarray | None] = [None, None]
    for step in range(STEPS):
        valid = (valid + 0.005 * (high - low) * random.normal(size=valid.shape)).clip(low, high)
        spoiled = (random.random(valid.shape) < SPOILED_SHARE) & (step >= STEPS / 2)
        rows = np.where(spoiled, bad[step % len(bad)], valid)
        answers = [
            file.decide(rows, inputs.get("step"), state)
            for file, state in zip((one, other), states, strict=True)
        ]
        states = [answer.next_state for answer in answers]
        ours, theirs = (
            np.hstack([answer.action, *(answer.extras[it.name] for it in contract.extra_outputs)])
            for answer in answers
        )
        if not np.allclose(ours, theirs, TOLERANCE, TOLERANCE):
            return False
        for signal, values in zip(contract.action, answers[0].action.T, strict=True):
            if f"last_{signal.name}" in names:
                valid[:, names.index(f"last_{signal.name}")] = values
    return True


def _interface(contract: Contract) -> Contract:
    """With the guard's fingerprint and the tuning, whose changes the probes may never reach."""
    guard = {"guard": contract.promises.get("guard")}
    tuning = {"comfort": contract.vehicle.get("comfort")}
    return replace(contract, task="", vehicle=tuning, versions={}, examples=(), promises=guard)
