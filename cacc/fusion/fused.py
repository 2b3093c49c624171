"""A traced step: called once, or repeated on its own results and differentiated."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cacc.fusion import machine
from cacc.fusion.agreement import Step, Tensors, agrees
from cacc.fusion.graph import Untraceable, Value, differentiable_inputs, gradients
from cacc.fusion.machine import LANES, PARTS
from cacc.fusion.program import Program, program_for
from cacc.fusion.tracing import NoWayOut, Tracer

_NO_SEEDS, _NO_GRADIENT = np.zeros((0, 0, 0), np.float32), np.zeros((0, 0), np.float32)


class _Field(NamedTuple):
    rows: slice  # of a frame
    shape: tuple[int, ...]  # for one lane
    dtype: np.dtype


class Fused:
    """`step` maps named tensors to named tensors, each with a row for every lane.

    Anything else that it reads is taken to be constant, but for `parameters` and random draws.
    A step with no draws, and no constants that differ by lane, then takes any number of lanes.
    """

    def __init__(
        self,
        step: Step,
        example: Tensors,
        parameters: Iterable[Tensor] = (),
        kept: Sequence[str] = (),
    ) -> None:
        """`kept` names the results that `repeat` gives."""
        self._parameters, self._kept = list(parameters), kept
        self._fields: dict[str, _Field] = {}
        self._rows = 0
        with torch.inference_mode(False), torch.set_grad_enabled(bool(self._parameters)):
            tracer, inputs, outputs = self._traced(step, example)
            self._pool = torch.cat([torch.zeros(0), *tracer.pool]).numpy()
        self._draws, self._count = tracer.draws, tracer.parameters
        self.generators = list(tracer.chance)  # that it draws from
        picks = np.array([one.numpy() for one in tracer.picks], np.int64).reshape(-1, tracer.lanes)
        self._picks = np.pad(picks, ((0, 0), (0, -tracer.lanes % LANES)), "edge").copy()
        self._lanes = tracer.lanes if tracer.picks else None
        node = tracer.graph.node
        self._forward = program_for(node("output", (one,), row) for row, one in outputs.items())
        if self._parameters:
            self._backward, self._slope_rows = self._differentiated(inputs, outputs)

    def __call__(self, given: Tensors) -> dict[str, Tensor]:
        """The results have no gradient, and lie in memory with their lanes last."""
        frames, lanes = self._first_frame(given, 1)
        self._run(self._forward, self._drawn(1), frames, _NO_SEEDS, 0, frames.shape[-1])
        return {name: self._read(frames[1], name, lanes) for name in self._results}

    def repeat(self, first: Tensors, steps: int, threads: int = 1) -> dict[str, Tensor]:
        """The kept results of each step, [step, lane, ...], with gradients to the parameters.

        The number of threads changes no result.
        """
        found = _Repeated.apply(self, first, steps, threads, *self._parameters)
        return dict(zip(self._kept, found, strict=True))

    def _traced(
        self, step: Step, example: Tensors
    ) -> tuple[Tracer, dict[int, Value], dict[int, Value]]:
        """With the values that come in and go out, by row."""
        tracer = Tracer(len(next(iter(example.values()))), self._parameters)
        inputs, outputs, given = dict[int, Value](), dict[int, Value](), {}
        for name, one in example.items():
            tensor = one.detach().clone(memory_format=torch.contiguous_format)
            given[name] = tensor.requires_grad_(one.is_floating_point()).clone()
            own = {row: tracer.graph.node("input", (), row) for row in self._rows_of(name, one)}
            tracer.assign(given[name], list(own.values()))
            inputs |= own
        try:
            with tracer, NoWayOut(tracer):
                results = step(given)
        finally:
            for generator, state in tracer.chance.items():
                generator.set_state(state)
        if _has_own_backward(results.values()):
            raise Untraceable("it has an autograd function of its own")
        for name, one in results.items():
            outputs |= zip(self._rows_of(name, one), tracer.values(one, one.shape), strict=True)
        self._given, self._results = list(example), list(results)
        return tracer, inputs, outputs

    def _rows_of(self, name: str, tensor: Tensor) -> range:
        shape, dtype = tuple(tensor.shape[1:]), tensor.detach().numpy().dtype
        if name not in self._fields:
            first, self._rows = self._rows, self._rows + tensor[0].numel()
            self._fields[name] = _Field(slice(first, self._rows), shape, dtype)
        if self._fields[name][1:] != (shape, dtype) or dtype == np.float64:
            raise Untraceable(f"{name} changes its shape or type, or has 64 bits")
        return range(self._rows)[self._fields[name].rows]

    def _differentiated(
        self, inputs: dict[int, Value], outputs: dict[int, Value]
    ) -> tuple[Program, dict[int, int]]:
        """The step backwards, and where it keeps the slope of each row that has one."""
        if not inputs.keys() <= outputs.keys():
            raise Untraceable("a step that is repeated must give all that it takes")
        graph = next(iter(outputs.values())).graph
        earlier = {value: differentiable_inputs(value) for value in graph.values}
        earlier |= {value: [outputs[row]] for row, value in inputs.items()}
        later = defaultdict(list)
        for value, sources in earlier.items():
            for one in sources:
                later[one].append(value)
        layers = [one for one in graph.values if one.kind == "dot" and one.detail]
        layers = [one for one in layers if max(one.detail) < self._count]
        kept = [row for name in self._kept for row in range(self._rows)[self._fields[name].rows]]
        active = _reached(layers, later) & _reached([outputs[row] for row in kept], earlier)
        carried = [row for row, value in inputs.items() if value in active]
        places = {row: at for at, row in enumerate(dict.fromkeys([*kept, *carried]))}
        seeds = defaultdict(list)
        for row, at in places.items():
            seeds[outputs[row]].append(graph.node("slope", (), at))
        found = gradients(seeds, active)
        effects = [graph.node("add_slope", (found[inputs[row]],), places[row]) for row in carried]
        for one in filter(found.__contains__, layers):
            effects.append(graph.node("outer", (*one.inputs, found[one]), one.detail))
        return program_for(effects), places

    def _first_frame(self, given: Tensors, steps: int) -> tuple[np.ndarray, int]:
        lanes = len(given[self._given[0]])
        if self._lanes not in (None, lanes):
            raise ValueError(f"this step was traced for {self._lanes} lanes")
        frames = _aligned(steps + 1, self._rows, lanes + -lanes % LANES)
        first = frames[0]
        for name in self._given:
            first[self._fields[name].rows, :lanes] = given[name].numpy().reshape(lanes, -1).T
        first[:, lanes:] = first[:, lanes - 1 : lanes]  # spare lanes get numbers that are safe
        if self._parameters:
            weights = torch.cat([one.detach().flatten() for one in self._parameters])
            self._pool[: self._count] = weights.numpy()
        return frames, lanes

    def _read(self, frames: np.ndarray, name: str, lanes: int) -> Tensor:
        rows, shape, dtype = self._fields[name]
        values = frames[..., rows, :lanes].swapaxes(-1, -2).astype(dtype)
        return torch.from_numpy(values.reshape(*values.shape[:-1], *shape))

    def _drawn(self, steps: int) -> np.ndarray:
        """[step, cell], in the order in which the step itself would draw."""
        draws = [
            getattr(torch, one.function)(one.shape, generator=one.generator).numpy().ravel()
            for _ in range(steps)
            for one in self._draws
        ]
        return np.concatenate([np.zeros(0, np.float32), *draws]).reshape(steps, -1)

    def _run(
        self,
        program: Program,
        draws: np.ndarray,
        frames: np.ndarray,
        gradients: np.ndarray,
        first: int,
        last: int | None = None,
    ) -> np.ndarray:
        """Returns those lanes' gradient, if there are gradients."""
        gradient = _aligned(self._count, PARTS, zeros=True) if len(gradients) else _NO_GRADIENT
        memory = self._pool, self._picks, draws, frames, gradients, gradient
        registers = _aligned(program.registers * LANES)
        machine.run(program.code, program.terms, *memory, registers, first, last or first + LANES)
        return gradient


def fuse(
    step: Step, example: Tensors, parameters: Iterable[Tensor] = (), kept: Sequence[str] = ()
) -> Fused | None:
    """As `Fused`, for a caller that runs the step in torch unless this agrees with torch."""
    parameters = list(parameters)
    try:
        fused = Fused(step, example, parameters, kept)
        return fused if agrees(fused, step, example, parameters) else None
    except Exception:  # if the fault is the step's own, torch will raise it again
        return None


def _has_own_backward(results: Iterable[Tensor]) -> bool:
    waiting = [one.grad_fn for one in results if one.grad_fn]
    seen = set(waiting)
    while waiting:
        new = {one for one, _ in waiting.pop().next_functions if one} - seen
        seen |= new
        waiting += new
    return any(isinstance(one, torch.autograd.function.BackwardCFunction) for one in seen)


class _Repeated(torch.autograd.Function):
    """Going back, each step is done again from its frame, which costs less than keeping it all."""

    @staticmethod
    def forward(ctx: Any, fused: Fused, first: Tensors, steps: int, threads: int, *_: Any) -> Any:
        frames, lanes = fused._first_frame(first, steps)
        draws = fused._drawn(steps)
        ctx.run = fused, draws, frames, lanes, threads
        _shared(partial(fused._run, fused._forward, draws, frames, _NO_SEEDS), lanes, threads)
        return tuple(fused._read(frames[1:], name, lanes) for name in fused._kept)

    @staticmethod
    def backward(ctx: Any, *given: Tensor) -> Any:
        fused, draws, frames, lanes, threads = ctx.run
        gradients = _aligned(len(frames), len(fused._slope_rows), frames.shape[-1], zeros=True)
        kept = torch.cat([one.reshape(len(draws), lanes, -1).float() for one in given], -1)
        gradients[1:, : kept.shape[-1], :lanes] = kept.mT.numpy()
        parts = _shared(
            partial(fused._run, fused._backward, draws, frames, gradients), lanes, threads
        )
        flat = torch.from_numpy(np.sum(parts, (0, 2)))
        pieces = flat.split([one.numel() for one in fused._parameters])
        return None, None, None, None, *map(Tensor.view_as, pieces, fused._parameters)


def _shared(work: Callable[[int], np.ndarray], lanes: int, threads: int) -> list[np.ndarray]:
    # Slopes fade into denormals, which are many times slower. That switch is each thread's own.
    with ThreadPoolExecutor(threads, initializer=partial(torch.set_flush_denormal, True)) as pool:
        return list(pool.map(work, range(0, lanes, LANES)))


def _reached(first: Iterable[Value], following: Mapping[Value, list[Value]]) -> set[Value]:
    found, waiting = set(first), list(first)
    while waiting:
        new = set(following.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found


def _aligned(*shape: int, zeros: bool = False) -> np.ndarray:
    """It begins at a cache line. Unlike torch, numpy asks for large pages, which fill faster."""
    size = math.prod(shape)
    spare = (np.zeros if zeros else np.empty)(size + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:size].reshape(shape)
