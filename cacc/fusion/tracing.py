"""Watch one call of a step, and write down what it does to a lane.

Every tensor that depends on the step's inputs has a shadow, which says what each of its elements
is. Shadows belong to storages, so views and writes through them need no rule of their own.
A mark in a shadow is `value's number × lanes + lane`, or the complement of a cell's number.
Cells hold what belongs to no lane: parameters, constants and random draws.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from cacc.fusion.graph import Graph, Untraceable, Value
from cacc.fusion.operations import BLANKS, LANEWISE, LOGICAL, MOVES, REDUCTIONS

EXACT = 2**24  # float32 holds every whole number up to this
_DRAWN = 2**40  # the first cell of the draws, which are new in every step
# The keywords that the rules know, or that change no value.
_OPTIONS = {"alpha", "value", "dtype", "layout", "device", "pin_memory", "memory_format"}
_WAYS_OUT = {"numpy", "tolist", "__array__", "__dlpack__", "data_ptr", "register_hook"}


class Draw(NamedTuple):
    function: str
    shape: torch.Size
    generator: torch.Generator | None


class NoWayOut(TorchFunctionMode):
    """Refuses the calls that take values out of torch, which a `Tracer` would never hear of."""

    def __init__(self, tracer: "Tracer") -> None:
        super().__init__()
        self._tracer = tracer

    def __torch_function__(
        self, function: Any, _: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        name = getattr(function, "__name__", "")
        if name in _WAYS_OUT and self._tracer.varies(arguments[:1]):
            raise Untraceable(f"it calls {name}")
        return function(*arguments, **options or {})


class Tracer(TorchDispatchMode):
    def __init__(self, lanes: int, parameters: Sequence[Tensor]) -> None:
        super().__init__()
        self.graph, self.lanes = Graph(), lanes
        self.pool: list[Tensor] = []  # the cells, the parameters first
        self.picks: list[Tensor] = []  # each has a cell for every lane
        self.draws: list[Draw] = []
        self.chance: dict[torch.Generator, Tensor] = {}  # their states before the first draw
        self._shadows: dict[int, tuple[Tensor, Tensor]] = {}
        self._tables: dict[tuple, tuple[Tensor, int]] = {}
        self._loose: dict[int, Tensor] = {}  # the pool's parts that marks may point into
        self._cells, self._lane = 0, torch.arange(lanes).unsqueeze(1)
        for one in parameters:
            self._shadow(one).copy_(~self._stored(one) - torch.arange(one.numel()).view_as(one))
        self.parameters = self._cells

    def assign(self, tensor: Tensor, values: Sequence[Value]) -> None:
        numbers = torch.tensor([one.number for one in values], dtype=torch.int64)
        self._shadow(tensor).copy_((numbers * self.lanes + self._lane).view(tensor.shape))

    def values(self, operand: Any, shape: torch.Size) -> list[Any]:
        """What a lane has of an operand, broadcast to a shape whose rows run lane by lane."""
        if not shape or shape[0] % self.lanes:
            raise Untraceable(f"a tensor of shape {list(shape)} has no row for each lane")
        count = shape.numel() // self.lanes
        if not isinstance(operand, Tensor):
            return [None if operand is None else self.graph.constant(operand)] * count
        if operand.numel() == 1 and not self.varies(operand):
            return self.values(operand.item(), shape)
        marks = self._marks(operand).expand(shape).reshape(self.lanes, count)
        cells = marks < 0
        if not (cells.all(0) | (marks - self._lane == marks[0]).all(0) & ~cells[0]).all():
            raise Untraceable("it mixes lanes")
        return [
            self.graph.values[mark // self.lanes] if mark >= 0 else self._pick(~marks[:, at])
            for at, mark in enumerate(marks[0].tolist())
        ]

    def __torch_dispatch__(
        self, function: Any, _: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        name, options = function.overloadpacket.__name__, options or {}
        call = partial(function, *arguments, **options)
        if torch.Tag.nondeterministic_seeded in function.tags:
            return self._draw(name, call, options.get("generator"))
        shares = function.is_view or name == "_unsafe_view"
        if shares or name in BLANKS or not self.varies([*arguments, *options.values()]):
            return call()
        if (wrong := options.keys() - _OPTIONS) or (name == "addmm" and options):
            raise Untraceable(f"it gives {name} the option {min(wrong or options)}")
        if name.endswith("_"):  # what it writes to must be read first
            self.assign(arguments[0], self._lanewise(name[:-1], arguments, options, arguments[0]))
            return call()
        if not isinstance(result := call(), Tensor) or result.dtype == torch.float64:
            raise Untraceable(f"it takes {name} of a value")
        if not result.numel():
            return result
        if name in MOVES and not self.varies(arguments[1:]):
            self._shadow(result).copy_(self._moved(function, MOVES[name], arguments))
        elif special := getattr(self, f"_aten_{name}", None):
            self.assign(result, special(result, *arguments, **options))
        elif name in REDUCTIONS:
            self.assign(result, self._reduced(name, *arguments[:2]))
        else:
            self.assign(result, self._lanewise(name, arguments, options, result))
        return result

    def _lanewise(self, name: str, arguments: Any, options: Any, result: Tensor) -> list[Value]:
        shape, kind = result.shape, result.dtype
        if name in ("copy", "_to_copy", "fill"):
            source = arguments[name != "_to_copy"]
            values = self.values(source, shape)
            if kind.is_floating_point or getattr(source, "dtype", None) in (kind, torch.bool):
                return values
            return [LANEWISE["ne"](x, 0) if kind == torch.bool else x.then("trunc") for x in values]
        rule = (LANEWISE | LOGICAL if kind == torch.bool else LANEWISE).get(name)
        if not rule or "rounding_mode" in options or (name, kind) == ("add", torch.bool):
            raise Untraceable(f"the machine lacks {name}")
        columns = [self.values(one, shape) for one in (*arguments, *options.values())]
        count = len(arguments)
        return [
            rule(*row[:count], **dict(zip(options, row[count:], strict=True)))
            for row in zip(*columns, strict=True)
        ]

    def _reduced(self, name: str, source: Tensor, dims: Any = ()) -> list[Value]:
        dims = [one % source.ndim for one in np.atleast_1d(dims).astype(int)]
        if not dims or 0 in dims or (name in ("any", "all") and source.dtype != torch.bool):
            raise Untraceable(f"it takes {name} across lanes")
        count = int(np.prod([source.shape[one] for one in dims]))
        rows = np.moveaxis(self._array(source), dims, range(-len(dims), 0)).reshape(-1, count)
        totals = [reduce(lambda x, y: x.then(REDUCTIONS[name], y), row) for row in rows]
        return [one / count for one in totals] if name == "mean" else totals

    def _aten_mm(self, _: Tensor, left: Tensor, right: Tensor, bias: Any = None) -> list[Value]:
        rows, weights = self._array(left).tolist(), ~self._marks(right)
        if bias is not None:
            rows = [[*row, self.graph.constant(1)] for row in rows]
            weights = torch.cat([weights, ~self._marks(bias).view(1, -1)])
        if (weights < 0).any() or (weights >= _DRAWN).any():
            raise Untraceable("it multiplies two matrices that both vary")
        counts = torch.ones_like(weights) if self.varies(right) or bias is not None else right
        used = [column.nonzero()[:, 0].tolist() for column in counts.T]
        cells = [tuple(column[at].tolist()) for column, at in zip(weights.T, used, strict=True)]
        return [
            self.graph.node("dot", tuple(row[one] for one in at), own)
            for row in rows
            for at, own in zip(used, cells, strict=True)
        ]

    def _aten_addmm(self, result: Tensor, bias: Tensor, left: Tensor, right: Tensor) -> list[Value]:
        if bias.ndim == 1:
            return self._aten_mm(result, left, right, bias)
        terms = np.broadcast_to(self._array(bias), (len(self._array(left)), right.shape[1]))
        products = self._aten_mm(result, left, right)
        return [one.then("add", term) for one, term in zip(products, terms.flat, strict=True)]

    def _aten_gather(self, _: Tensor, source: Tensor, dim: int, index: Tensor) -> list[Value]:
        if not dim % source.ndim:
            raise Untraceable("it gathers across lanes")
        places, parts = self._array(index), np.split(self._array(source), source.shape[dim], dim)
        found, *others = (np.broadcast_to(one, places.shape).ravel().tolist() for one in parts)
        for at, other in enumerate(others, 1):
            rows = zip(places.flat, other, found, strict=True)
            found = [place.then("equal", at).then("where", x, y) for place, x, y in rows]
        return found

    def _aten_index(self, _: Tensor, table: Tensor, indices: Sequence[Any]) -> list[Value]:
        rows = table.shape[: len(indices)].numel()
        whole = all(one is not None and one.dtype == torch.int64 for one in indices)
        if self.varies(table) or not whole or rows > EXACT:
            raise Untraceable("it indexes by a value, other than in a table of constants")
        shape = torch.broadcast_shapes(*(one.shape for one in indices))
        found = self.values(0, shape)
        for index, size in zip(indices, table.shape, strict=False):
            pairs = zip(self.values(index, shape), found, strict=True)
            found = [(at < 0).then("where", at + size, at) + row * size for at, row in pairs]
        if (key := (table.data_ptr(), table.shape, table.stride())) not in self._tables:
            self._tables[key] = table, self._stored(table)
        first, width = self._tables[key][1], table.numel() // rows
        return [
            self.graph.node("look_up", (row.then("min", rows - 1),), (first + column, width))
            for row in found
            for column in range(width)
        ]

    def _moved(self, function: Any, places: Sequence[int], arguments: Any) -> Tensor:
        def marks(one: Any) -> Any:
            if isinstance(one, list | tuple):
                return [marks(part) for part in one]
            return self._marks(one) if isinstance(one, Tensor) else int(marks(torch.tensor(one)))

        given = [*arguments, *[0] * (max(places) + 1 - len(arguments))]
        return function(*(marks(one) if at in places else one for at, one in enumerate(given)))

    def _draw(self, name: str, call: Callable[[], Tensor], generator: Any) -> Tensor:
        if name not in ("rand", "randn"):
            raise Untraceable(f"it draws with {name}")
        source = generator or torch.default_generator
        self.chance.setdefault(source, source.get_state())
        result, first = call(), _DRAWN + sum(one.shape.numel() for one in self.draws)
        self.draws.append(Draw(name, result.shape, generator))
        self._shadow(result).copy_(~first - torch.arange(result.numel()).view_as(result))
        return result

    def _pick(self, cells: Tensor) -> Value:
        least, most = int(cells.min()), int(cells.max())
        if least < self.parameters or least < _DRAWN <= most:
            raise Untraceable("it uses a parameter outside a linear layer")
        if most < _DRAWN:
            first = max(one for one in self._loose if one <= least)
            if most - first < len(part := self._loose[first]):
                bits = part[cells - first].view(torch.int32)
                if (bits == bits[0]).all():
                    return self.graph.node("constant", (), int(bits[0]))
        self.picks.append(cells % _DRAWN)
        return self.graph.node("pick" if most < _DRAWN else "draw", (), len(self.picks) - 1)

    def _array(self, tensor: Tensor) -> np.ndarray:
        values = np.array(self.values(tensor, tensor.shape), object)
        return values.reshape(len(tensor) // self.lanes, *tensor.shape[1:])

    def _marks(self, tensor: Tensor) -> Tensor:
        if not self.varies(tensor):
            self._loose[self._cells] = tensor.detach().flatten().to(torch.float32, copy=True)
            return ~self._stored(tensor) - torch.arange(tensor.numel()).view(tensor.shape)
        marks = self._shadow(tensor)
        passes = torch.is_grad_enabled() and tensor.requires_grad
        if passes or not self.parameters or not tensor.is_floating_point():
            return marks
        numbers, places = (marks.clamp(min=0) // self.lanes).unique(return_inverse=True)
        cut = [self.graph.values[one].then("detach").number for one in numbers.tolist()]
        return marks.where(marks < 0, torch.tensor(cut)[places] * self.lanes + marks % self.lanes)

    def _stored(self, tensor: Tensor) -> int:
        """Its first cell."""
        self.pool.append(tensor.detach().flatten().to(torch.float32, copy=True))
        self._cells += tensor.numel()
        return self._cells - tensor.numel()

    def varies(self, one: Any) -> bool:
        if isinstance(one, list | tuple):
            return any(map(self.varies, one))
        return isinstance(one, Tensor) and one.numel() > 0 and _address(one) in self._shadows

    def _shadow(self, tensor: Tensor) -> Tensor:
        if _address(tensor) not in self._shadows:
            size = tensor.untyped_storage().nbytes() // tensor.element_size()
            whole = tensor.detach().as_strided((size,), (1,), 0)
            # A part that is not about to be written keeps its constants.
            marks = self._marks(whole) if size > tensor.numel() else torch.empty(size).long()
            self._shadows[_address(tensor)] = whole, marks  # kept, so that its address is its own
        marks = self._shadows[_address(tensor)][1]
        return marks.as_strided(tensor.shape, tensor.stride(), tensor.storage_offset())


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()
