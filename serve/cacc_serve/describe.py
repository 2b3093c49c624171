"""What `inspect` and `bench` print about a controller file."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cacc_serve.contract import Signal
from cacc_serve.controller import Controller

_WARM_UP_CALLS = 100


def inspect(controller: Controller) -> Iterator[str]:
    contract = controller.contract
    follower = f", follower {contract.follower}" if contract.follower else ""
    yield f"{controller.path}: task {contract.task}{follower}, called every {contract.period_s:g} s"
    yield "\nObservation, in this order, with the range it was trained for"
    yield from _signal_lines(contract.observation)
    if contract.horizon is not None:
        yield f"  and step, from 0 to {contract.horizon - 1}; step 0 answers for any other"
    if contract.state_size:
        yield f"  and state, {contract.state_size} values: zeros at first, then the last next_state"
    yield "\nAction, with its limits"
    yield from _signal_lines(contract.action)
    if contract.extra_outputs:
        yield "\nOther outputs"
        yield from _signal_lines(contract.extra_outputs)
    if contract.promises:
        yield "\nPromises"
        yield from _setting_lines(contract.promises)
    yield "\nTrained for"
    yield from _setting_lines(contract.vehicle)
    yield "\nMade with " + ", ".join(f"{name} {one}" for name, one in contract.versions.items())


def bench(controller: Controller, calls: int) -> Iterator[str]:
    examples = controller.contract.examples
    inputs = [
        (np.array(one.observation, np.float32), one.step, np.array(one.state, np.float32))
        for one in examples
    ]
    times_us = []
    for number in range(_WARM_UP_CALLS + calls):
        arguments = inputs[number % len(inputs)]
        began = time.perf_counter_ns()
        controller.decide(*arguments)
        times_us.append((time.perf_counter_ns() - began) / 1000)
    yield f"{calls:,} calls of one observation, in process"
    for name, percentile in {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "max": 100}.items():
        yield f"  {name:6}{np.percentile(times_us[_WARM_UP_CALLS:], percentile):10.1f} us"


def _signal_lines(signals: Sequence[Signal]) -> Iterator[str]:
    width = max(len(signal.name) for signal in signals)
    for one in signals:
        yield f"  {one.name:{width}}  {one.low:g} to {one.high:g} {one.unit}".rstrip()


def _setting_lines(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _setting_lines(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"  {prefix}{key}: {value}"
