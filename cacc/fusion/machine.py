"""The machine that runs a traced step. A register holds one number for each of `LANES` lanes.

Its vector instructions are written in LLVM's own terms, since numba vectorises a loop this short
only after tests that cost more than the loop.
"""

from collections.abc import Callable
from functools import partial, reduce
from inspect import signature
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import ndarray

from cacc.support.jit import cached

LANES = 64
PARTS = 8  # in which a parameter's slope is kept, since summing across lanes is slow
REGISTER_BYTES = 4 * LANES

_VECTOR, _PART = (ir.VectorType(ir.FloatType(), size) for size in (LANES, PARTS))
_INDEX = ir.IntType(32)


def _all(number: float) -> Any:
    return _VECTOR([float(np.float32(number))] * LANES)


def _call(name: str, code: Any, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(code.module, kind, f"llvm.{name}.v{LANES}f32")
    return code.call(function, vectors)


def _test(relation: str) -> Callable[..., Any]:
    return lambda code, a, b: code.select(code.fcmp_ordered(relation, a, b), _all(1), _all(0))


def _extreme(relation: str) -> Callable[..., Any]:
    """As in torch, NaN wins."""

    def extreme(code: Any, a: Any, b: Any) -> Any:
        other = code.select(code.fcmp_ordered(relation, a, b), a, b)
        return code.select(code.fcmp_unordered("uno", a, a), a, other)

    return extreme


def _tanh(code: Any, a: Any) -> Any:
    """Padé's fraction for a quarter of a, doubled twice. Unlike the C library's, it vectorises."""
    y = code.fmul(_extreme("<")(code, _extreme(">")(code, a, _all(-10)), _all(10)), _all(0.25))
    square, fma = code.fmul(y, y), partial(_call, "fmuladd", code)
    above = code.fmul(y, fma(square, fma(square, _all(1 / 945), _all(1 / 9)), _all(1)))
    below = fma(square, fma(square, _all(1 / 63), _all(4 / 9)), _all(1))
    for _ in range(2):
        twice = code.fmul(code.fadd(above, above), below)
        above, below = twice, fma(above, above, code.fmul(below, below))
    return code.fdiv(above, below)


def _sigmoid(code: Any, a: Any) -> Any:
    return _call("fmuladd", code, _tanh(code, code.fmul(a, _all(0.5))), _all(0.5), _all(0.5))


def _library(name: str) -> Callable[..., Any]:
    return lambda code, a: _call(name, code, a)


_LANEWISE: dict[str, Callable[..., Any]] = {
    "copy": lambda code, a: a,
    "add": lambda code, a, b: code.fadd(a, b),
    "sub": lambda code, a, b: code.fsub(a, b),
    "mul": lambda code, a, b: code.fmul(a, b),
    "div": lambda code, a, b: code.fdiv(a, b),
    "max": _extreme(">"),
    "min": _extreme("<"),
    "less": _test("<"),
    "at_most": _test("<="),
    "equal": _test("=="),
    "where": lambda code, a, b, c: code.select(code.fcmp_ordered("==", a, _all(0)), c, b),
    "tanh": _tanh,
    "sigmoid": _sigmoid,
    "silu": lambda code, a: code.fmul(a, _sigmoid(code, a)),
    **{name: _library(name) for name in ("fabs", "sqrt", "floor", "trunc", "rint")},
    **{name: _library(name) for name in ("exp", "log", "sin", "cos")},
}
_OTHERS = "constant dot outer input output slope add_slope look_up pick draw"
KINDS = {name: number for number, name in enumerate([*_LANEWISE, *_OTHERS.split()])}
_COPY, _ADD = KINDS["copy"], KINDS["add"]
_CONSTANT, _DOT, _OUTER, _INPUT, _OUTPUT, _SLOPE, _ADD_SLOPE, _LOOK_UP, _PICK, _DRAW = (
    KINDS[name] for name in _OTHERS.split()
)


@cached
def run(
    code: ndarray,
    terms: ndarray,
    pool: ndarray,
    picks: ndarray,
    draws: ndarray,
    frames: ndarray,
    slopes: ndarray,
    gradient: ndarray,
    registers: ndarray,
    first: int,
    last: int,
) -> None:
    """Run the code for each step of `draws`, on the lanes from `first` to `last`.

    An instruction is a kind, its target and three operands. A register is given by its offset in
    bytes. `frames` and `slopes` are [step, row, lane], and a step reads one and writes the next.
    Where there are slopes, the steps run backwards.
    """
    base, cells, sums = _address(registers), _address(pool), _address(gradient)
    bits, steps = registers.view(np.int32), len(draws)
    for lane in range(first, last, LANES):
        for count in range(steps):
            step = steps - 1 - count if len(slopes) else count
            frame = _address(frames) + step * frames.strides[0] + 4 * lane
            slope = _address(slopes) + step * slopes.strides[0] + 4 * lane
            for at in range(len(code)):
                kind, to = code[at, 0], code[at, 1]
                a, b, c = code[at, 2], code[at, 3], code[at, 4]
                target, left, right = base + to, base + a, base + b
                if kind < _CONSTANT:
                    pass
                elif kind == _INPUT:
                    kind, left = _COPY, frame + a * frames.strides[1]
                elif kind == _OUTPUT:
                    kind, target = _COPY, frame + frames.strides[0] + b * frames.strides[1]
                elif kind == _SLOPE:
                    kind, left = _COPY, slope + slopes.strides[0] + a * slopes.strides[1]
                elif kind == _ADD_SLOPE:
                    right = target = slope + b * slopes.strides[1]
                    kind = _ADD
                elif kind == _DOT:
                    _dot(target, base, _address(terms) + 8 * a, b, cells)
                elif kind == _OUTER:
                    _outer(base + c, base, _address(terms) + 8 * a, b, sums)
                elif kind == _CONSTANT:
                    for i in range(LANES):
                        bits[np.uint64(to // 4 + i)] = a
                elif kind == _LOOK_UP:
                    for i in range(LANES):
                        row = registers[a // 4 + i]
                        registers[to // 4 + i] = pool[b + c * (int(row) if row > 0 else 0)]
                elif kind == _PICK:
                    for i in range(LANES):
                        registers[to // 4 + i] = pool[picks[a, lane + i]]
                else:
                    for i in range(LANES):
                        registers[to // 4 + i] = draws[step, picks[a, lane + i]]
                _lanewise(kind, target, left, right, base + c)


_intrinsic: Any = intrinsic  # numba passes the first parameter itself


@_intrinsic
def _address(_: Any, array: Any) -> Any:
    def generate(context: Any, code: Any, __: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, code, arguments[0]).data
        return code.ptrtoint(data, ir.IntType(64))

    return types.int64(array), generate


def _at(code: Any, address: Any, kind: Any = _VECTOR) -> Any:
    return code.inttoptr(address, kind.as_pointer())


def _load(code: Any, address: Any, kind: Any = _VECTOR) -> Any:
    return code.load(_at(code, address, kind), align=4)


def _term(code: Any, terms: Any, index: Any, base: Any) -> tuple[Any, Any]:
    """A term is a cell's number and a register. It gives that number and the register's values."""
    cell, register = (
        code.sext(_load(code, code.add(terms, offset), _INDEX), index.type)
        for offset in (code.add(code.mul(index, index.type(8)), index.type(at)) for at in (0, 4))
    )
    return cell, _load(code, code.add(base, register))


@_intrinsic
def _lanewise(_: Any, kind: Any, to: Any, a: Any, b: Any, c: Any) -> Any:
    """It does nothing for any other kind."""

    def generate(_: Any, code: Any, __: Any, arguments: Any) -> None:
        kind, to, *sources = arguments
        done = code.append_basic_block()
        switch = code.switch(kind, done)
        for number, rule in enumerate(_LANEWISE.values()):
            switch.add_case(number, block := code.append_basic_block())
            code.position_at_end(block)
            operands = [_load(code, one) for one in sources[: len(signature(rule).parameters) - 1]]
            code.store(rule(code, *operands), _at(code, to), align=4)
            code.branch(done)
        code.position_at_end(done)

    return types.void(*[types.int64] * 5), generate


@_intrinsic
def _dot(_: Any, to: Any, base: Any, terms: Any, count: Any, pool: Any) -> Any:
    """The sum of each term's cell times its register."""

    def generate(_: Any, code: Any, __: Any, arguments: Any) -> None:
        to, base, terms, count, pool = arguments
        total = cgutils.alloca_once_value(code, _all(0))
        with cgutils.for_range(code, count) as loop:
            cell, values = _term(code, terms, loop.index, base)
            weight = _load(code, code.add(pool, code.mul(cell, cell.type(4))), ir.FloatType())
            first = code.insert_element(_all(0), weight, _INDEX(0))
            weights = code.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))
            code.store(_call("fmuladd", code, weights, values, code.load(total)), total)
        code.store(code.load(total), _at(code, to), align=4)

    return types.void(*[types.int64] * 5), generate


@_intrinsic
def _outer(_: Any, slope: Any, base: Any, terms: Any, count: Any, gradient: Any) -> Any:
    """Add a dot's slope times each term's register to the gradient at the term's cell."""

    def generate(_: Any, code: Any, __: Any, arguments: Any) -> None:
        slope, base, terms, count, gradient = arguments
        slopes, add = _load(code, slope), partial(code.fadd, flags=["contract"])

        def parts(vector: Any) -> list[Any]:
            masks = np.arange(LANES).reshape(-1, PARTS).tolist()
            kind = ir.VectorType(_INDEX, PARTS)
            return [code.shuffle_vector(vector, vector, kind(mask)) for mask in masks]

        with cgutils.for_range(code, count) as loop:
            cell, values = _term(code, terms, loop.index, base)
            place = code.add(gradient, code.mul(cell, cell.type(4 * PARTS)))
            pairs = zip(parts(slopes), parts(values), strict=True)
            products = [code.fmul(x, y, flags=["contract"]) for x, y in pairs]
            total = reduce(add, products, _load(code, place, _PART))
            code.store(total, _at(code, place, _PART), align=4)

    return types.void(*[types.int64] * 5), generate
