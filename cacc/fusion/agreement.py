"""Compare a fused step and its gradient with torch, on other inputs than it was traced on."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

Tensors = Mapping[str, Tensor]
Step = Callable[[dict[str, Tensor]], Tensors]

STEPS = 5  # enough for a command to reach a reward through a usual delay
ODD_LANES = 0.05  # in which rounding may tip a comparison the other way
GRADIENT_TOLERANCE = 0.02


def agrees(fused: Any, step: Step, example: Tensors, parameters: Sequence[Tensor]) -> bool:
    """The other inputs are the step's own results. An input that it does not give is shaken."""
    with torch.inference_mode(False), torch.set_grad_enabled(bool(parameters)):
        given = {name: one.detach().clone() for name, one in example.items()}
        if parameters:
            return _agrees_repeated(fused, step, given, parameters)
        noise = torch.Generator().manual_seed(0)
        with _same_draws(fused):
            for _ in range(2):
                given = _shaken(given, step(dict(given)), noise)
        with _same_draws(fused):
            theirs = step({name: one.clone() for name, one in given.items()})
        with _same_draws(fused):
            return _alike(fused(given), theirs)


def _agrees_repeated(fused: Any, step: Step, first: Tensors, parameters: Sequence[Tensor]) -> bool:
    with _same_draws(fused):
        ours = fused.repeat(first, STEPS)
    with _same_draws(fused):
        state = first
        states = [state := step(dict(state)) for _ in range(STEPS)]
    theirs = {name: torch.stack([one[name] for one in states]) for name in ours}
    if not _alike(*({name: one[name].movedim(0, 1) for name in ours} for one in (ours, theirs))):
        return False
    if not (sloped := [name for name in ours if theirs[name].requires_grad]):
        return True
    losses = (sum(one[name].nan_to_num(0, 0, 0).sum() for name in sloped) for one in (ours, theirs))
    gradients = (torch.autograd.grad(one, parameters, materialize_grads=True) for one in losses)  # type: ignore[arg-type]
    own, true = (torch.cat([part.flatten() for part in one]) for one in gradients)
    return bool((own - true).norm() <= GRADIENT_TOLERANCE * true.norm() + 1e-6)


def _shaken(given: Tensors, results: Tensors, noise: torch.Generator) -> dict[str, Tensor]:
    def other(one: Tensor) -> Tensor:
        if not one.is_floating_point():
            return one
        return (
            one * torch.rand(one.shape, generator=noise)
            + torch.randn(one.shape, generator=noise) / 100
        )

    return {name: results[name] if name in results else other(one) for name, one in given.items()}


def _alike(ours: Tensors, theirs: Tensors) -> bool:
    lanes = len(next(iter(ours.values())))
    close = [
        torch.isclose(one.float(), theirs[name].float(), 1e-3, 1e-4, True).reshape(lanes, -1).all(1)
        for name, one in ours.items()
        if one.numel()
    ]
    return float(torch.stack(close).all(0).float().mean()) >= 1 - ODD_LANES


@contextmanager
def _same_draws(fused: Any) -> Iterator[None]:
    states = [one.get_state() for one in fused.generators]
    try:
        yield
    finally:
        for generator, state in zip(fused.generators, states, strict=True):
            generator.set_state(state)
