"""Between named fields and the one tensor that a file, a tensordict or a matrix takes."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar, get_type_hints

import torch
from torch import Tensor, nn

Fields = TypeVar("Fields", bound=tuple)


def blank(kind: type[Fields], **widths: int) -> Fields:
    """One row of zeros. `widths` names the fields that are more than one column."""
    return kind(
        *(
            blank(hint, **widths)
            if hasattr(hint, "_fields")
            else torch.zeros(1, widths.get(name, 1))
            for name, hint in get_type_hints(kind).items()
        )
    )


def pack(fields: tuple) -> Tensor:
    return torch.cat([one if one.is_floating_point() else one.float() for one in _each(fields)], -1)


class Layout(Generic[Fields]):
    """Undoes `pack`, for fields like those of the example."""

    def __init__(self, example: Fields) -> None:
        self._example, self._widths = example, [one.shape[-1] for one in _each(example)]
        self.width = sum(self._widths)

    def unpack(self, packed: Tensor) -> Fields:
        return _like(self._example, iter(packed.split(self._widths, -1)))


class Linear(nn.Module):
    """Linear equations on named fields, run as one matrix product in place of many operations."""

    matrix: Tensor

    def __init__(self, equations: Callable[..., tuple], *examples: Any) -> None:
        super().__init__()
        inputs = Layout(examples)
        outputs = equations(*inputs.unpack(torch.eye(inputs.width)))
        self.register_buffer("matrix", pack(outputs), persistent=False)

    def forward(self, *inputs: Any) -> Tensor:
        return pack(inputs) @ self.matrix


def first_that_holds(*cases: tuple[Tensor, Tensor | int], otherwise: Tensor | int) -> Tensor:
    """A mode as a column, from each mode's condition."""

    def value(case: Tensor | int) -> Any:
        return case if isinstance(case, Tensor) else float(case)

    mode = value(otherwise)
    for holds, case in reversed(cases):
        mode = torch.where(holds, value(case), mode)
    return mode


def places(fields: Any, first: int = 0, prefix: str = "") -> dict[str, range]:
    """The columns that `pack` gives each field, by its dotted name."""
    found: dict[str, range] = {}
    for name, one in zip(getattr(fields, "_fields", ()), fields, strict=True):
        if isinstance(one, tuple):
            found |= places(one, first, f"{prefix}{name}.")
        else:
            found[prefix + name] = range(first, first + one.shape[-1])
        first = max((columns.stop for columns in found.values()), default=first)
    return found


def _each(fields: tuple) -> Iterator[Tensor]:
    for one in fields:
        yield from _each(one) if isinstance(one, tuple) else (one,)


def _like(example: Any, parts: Iterator[Tensor]) -> Any:
    if isinstance(example, tuple):
        return getattr(example, "_make", tuple)([_like(one, parts) for one in example])
    return next(parts) if example.is_floating_point() else next(parts) > 0.5
