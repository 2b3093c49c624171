"""The machine against torch itself."""

import numpy as np
import pytest
import torch
from torch import nn

from cacc.fusion import Fused, Untraceable, fuse

LANES = 70  # more than one register holds
TABLE, BY_LANE = torch.randn(5, 4, 2), torch.randn(LANES, 1)


def written_through_views(x):
    y = torch.zeros(LANES, 4)
    y[:, 1:] = x
    y[:, 2].mul_(x[:, 0]).clamp_(max=0.5)
    return y


def without_gradient(x):
    with torch.no_grad():
        y = x * x
    return torch.cat([y[:, :1], x[:, 1:2].detach(), x[:, 2:]], -1) * x


STEPS = {
    "arithmetic": lambda x: (1 - x).addcmul(x, x.flip(1), value=2) / (2 + x**2) - x.abs() ** 0.5,
    "functions": lambda x: x.sin() + x.cos() + (-x.abs()).exp() + (x * x + 1).log().sqrt(),
    "activations": lambda x: x.tanh() + x.sigmoid() + nn.functional.silu(x) + x.relu(),
    "limits": lambda x: x.clamp(-0.5, 0.5) + x.maximum(x.roll(1, 1)) + x.clamp(max=BY_LANE),
    "logic": lambda x: torch.where((x > 0) & ~(x >= 1) | (x == 2) | x.isnan(), 3.0, x),
    "rounding": lambda x: x.floor() + x.round() + x.nan_to_num(1.0, 2.0, 3.0).clamp(-9, 9) % 0.75,
    "reductions": lambda x: (
        x.sum(1, True) + x.amax(-1, True) * (x > 0).any(1, True) + x.mean(1, True)
    ),
    "moves": lambda x: nn.functional.pad(torch.stack([x, x[:, [2, 0, 1]]], 1), (1, 0), value=4)[
        :, 1
    ],
    "gather": lambda x: x.gather(1, (x > 0).long() + (x > 1).long()),
    "table": lambda x: TABLE[(x > 0).long() * 4, -(x > 1).long()].sum(-1) * x,
    "views": written_through_views,
    "detached": without_gradient,
}


@pytest.mark.parametrize("name", STEPS)
def test_results_and_gradients_are_torchs(name):
    torch.manual_seed(0)
    step, layer, x = STEPS[name], nn.Linear(3, 3), 2 * torch.randn(LANES, 3)
    fused = Fused(lambda given: {"y": step(given["x"])}, {"x": torch.zeros_like(x)})
    odd = x.clone()
    odd[:6, 0] = torch.tensor([torch.nan, torch.inf, 0, 1, 2, -2])
    torch.testing.assert_close(fused({"x": odd})["y"], step(odd), equal_nan=True)

    def closed_loop(given):
        return {"x": given["x"] / 2 + step(layer(given["x"])).mean(1, True)}

    fused = Fused(closed_loop, {"x": x}, layer.parameters(), ["x"])
    ours, state = fused.repeat({"x": x}, 3)["x"], {"x": x}
    theirs = torch.stack([(state := closed_loop(state))["x"] for _ in range(3)])
    slopes = (torch.autograd.grad(y.sin().mean(), [*layer.parameters()]) for y in (ours, theirs))
    torch.testing.assert_close(*slopes, atol=1e-4, rtol=1e-4)


def test_it_draws_what_the_step_would_and_tracing_draws_nothing():
    generator, x = torch.Generator().manual_seed(1), {"x": torch.ones(LANES, 2)}

    def step(given):
        noise = torch.randn(2, LANES, 2, generator=generator)
        return {"x": given["x"] * noise[0] + noise[1] * torch.rand(LANES, 1, generator=generator)}

    fused = Fused(step, x)
    ours = fused(fused(x))
    generator.manual_seed(1)
    torch.testing.assert_close(ours, step(step(x)))


def test_the_number_of_threads_changes_no_bit():
    network, x = nn.Sequential(nn.Linear(3, 9), nn.SiLU(), nn.Linear(9, 3)), torch.randn(300, 3)
    fused = Fused(lambda old: {"x": network(old["x"])}, {"x": x}, network.parameters(), ["x"])
    losses = (fused.repeat({"x": x}, 5, threads)["x"].square().mean() for threads in (1, 3))
    slopes = [torch.autograd.grad(one, [*network.parameters()]) for one in losses]
    torch.testing.assert_close(*slopes, atol=0, rtol=0)


@pytest.mark.parametrize(
    "step",
    [
        lambda x: x + x.roll(1, 0),
        lambda x: x - x.mean(0),
        lambda x: x - x[0],
        lambda x: x if x[0, 0] > 0 else -x,
        lambda x: x[x[:, 0] > 0],
        lambda x: x.double().float(),
        lambda x: x.cumsum(1),
        lambda x: torch.from_numpy(x.detach().numpy() * 2),
        lambda x: torch.tensor(x.tolist()),
        lambda x: torch.tensor(np.sin(x.detach())),
        lambda x: x.round(decimals=1),
        lambda x: torch.addmm(torch.ones(4), x, TABLE[:4, :, 0], alpha=2),
        lambda x: torch.mul(x, 2, out=torch.empty(4, 4)),
        lambda x: nn.functional.dropout(x),
    ],
)
def test_what_it_cannot_do_is_refused(step):
    with pytest.raises(Untraceable):
        Fused(lambda given: {"y": step(given["x"])}, {"x": torch.randn(4, 4)})


class Straight(torch.autograd.Function):
    """Rounds, with the gradient of no rounding."""

    forward = staticmethod(lambda _, x: x.round())
    backward = staticmethod(lambda _, gradient: gradient)


def test_a_step_is_used_only_if_it_agrees_with_torch():
    layer, x, random = nn.Linear(3, 3), {"x": torch.randn(LANES, 3)}, np.random.default_rng(0)

    def fused(change):
        def step(given):
            return {"x": change(layer(given["x"]))}

        return fuse(step, x, layer.parameters(), ["x"])

    def unseen(y):
        with torch._C.DisableTorchFunction():
            return y + torch.from_numpy(y.detach().numpy().copy())

    def steeper(y):
        if y.grad_fn:
            y.grad_fn.register_prehook(lambda gradients: (3 * gradients[0],))
        return y

    assert fused(torch.tanh) and fuse(lambda old: {"x": old["x"].sin()}, x)
    assert not any(map(fused, (Straight.apply, unseen, steeper, lambda y: y + random.normal())))
    assert not fuse(lambda old: {"y": unseen(old["x"])}, x)
