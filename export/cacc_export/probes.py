"""Seeded inputs on which an exported controller is checked."""

from collections.abc import Callable

import numpy as np

from cacc_serve import Contract, Controller

COUNT = 256
WARM_UP_STEPS = 48

Inputs = dict[str, np.ndarray]


def probes_for(controller: Controller) -> Inputs:
    def outputs(inputs: Inputs) -> list[np.ndarray]:
        action, _, extras = controller.decide(**inputs)
        return [action, *extras.values()]

    return probe_inputs(controller.contract, outputs)


def probe_inputs(contract: Contract, outputs: Callable[[Inputs], list[np.ndarray]]) -> Inputs:
    """They reach every step, both sides of the horizon, the ranges' ends, and real states."""
    random = np.random.default_rng(0)
    steps = np.arange(-1, (contract.horizon or 0) + 1)
    count = max(COUNT, len(steps))
    low, high = np.array([(one.low, one.high) for one in contract.observation]).T
    # Most of a large box saturates a controller, so the inputs gather around its centre.
    shares = 0.5 + (random.random((count, len(low))) - 0.5) * random.random((count, 1))
    at_an_end = (random.random(shares.shape) < 0.2) & (np.arange(count) % 2 == 1)[:, None]
    shares = np.where(at_an_end, shares > 0.5, shares)
    inputs = {"observation": (low + (high - low) * shares).astype(np.float32)}
    if contract.horizon is not None:
        inputs["step"] = steps[random.permutation(count) % len(steps)]
    if contract.state_size:
        inputs["state"] = np.zeros((count, contract.state_size), np.float32)
        names, ages = (
            [one.name for one in contract.observation],
            np.arange(count) * 7 % WARM_UP_STEPS,
        )
        for left in reversed(range(WARM_UP_STEPS)):
            action, *_, state = outputs(inputs)
            inputs["state"] = state * (ages > left)[:, None]
            # Told other commands than its own, a controller may do nothing but limit their rate.
            for signal, values in zip(contract.action, action.T, strict=True):
                if f"last_{signal.name}" in names:
                    inputs["observation"][:, names.index(f"last_{signal.name}")] = values
    return inputs
