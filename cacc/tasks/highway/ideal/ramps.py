"""Piecewise-linear arithmetic, gathered into a few matrix products.

On one row, each operation of an ONNX graph costs far more than its arithmetic. So sums and
products with constants are done once, on linear forms, and only a cut-off at zero needs a layer.
"""

import torch
from torch import Tensor, nn


class Ramps(nn.Module):
    """A form is [..., n + 1]: its weights on the latest layer's n values, and a constant."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        self._begin(inputs)

    def layer(self, cut: list[Tensor], kept: list[Tensor]) -> list[Tensor]:
        """Go on with max(form, 0) for each of `cut`, and each of `kept`. Earlier forms lapse."""
        forms = [*cut, *kept]
        rows = [form.view(-1, len(self.one)) for form in forms]
        counts = [len(one) for one in rows]
        floors = torch.full((sum(counts),), -1e30, dtype=torch.double)
        floors[: sum(counts[: len(cut)])] = 0
        self.layers.append(Forms(torch.cat(rows), floors))
        self._begin(sum(counts))
        pairs = zip(self.values.split(counts), forms, strict=True)
        return [new.view(*old.shape[:-1], -1) for new, old in pairs]

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x)

    def _begin(self, width: int) -> None:
        units = torch.eye(width + 1, dtype=torch.double)
        self.values, self.one = units[:-1], units[-1]


class Forms(nn.Module):
    """Evaluates forms [k, n + 1] on rows [batch, n]."""

    weight: Tensor
    bias: Tensor
    floors: Tensor | None

    def __init__(self, forms: Tensor, floors: Tensor | None = None) -> None:
        super().__init__()
        self.register_buffer("weight", forms[:, :-1].T.float().contiguous())
        self.register_buffer("bias", forms[:, -1].float().contiguous())
        self.register_buffer("floors", None if floors is None else floors.float())

    def forward(self, x: Tensor) -> Tensor:
        values = torch.addmm(self.bias, x, self.weight)
        return values if self.floors is None else torch.maximum(values, self.floors)
