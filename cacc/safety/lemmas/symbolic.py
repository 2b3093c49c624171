"""Traced operations as terms for z3, with their rounding."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import z3

from cacc.fusion.graph import Value
from cacc.safety.assumptions import Assumptions
from cacc.safety.lemmas.traced import TESTS, UNIT, Traced, constant_of, flat, x_and_usable

Term = Any
_ARITHMETIC = {"add": operator.add, "sub": operator.sub, "mul": operator.mul}
_ARITHMETIC |= {"div": operator.truediv, "less": operator.lt, "at_most": operator.le}
_TINIEST = 2**-126  # below this, a result may be lost altogether


class Goal(NamedTuple):
    given: Sequence[Term]
    claims: Sequence[Term]


class Lemma(NamedTuple):
    name: str
    requirements: str  # the ids that it uses or serves
    says: str
    goals: Callable[[Assumptions, Traced], Iterator[Goal]]


def lemma(into: list[Lemma], requirements: str) -> Callable[[Any], Any]:
    """The function's name and docstring are the lemma's."""

    def add(goals: Any) -> Any:
        says = " ".join((goals.__doc__ or "").split("\n\n")[0].split())
        into.append(Lemma(goals.__name__, requirements, says, goals))
        return goals

    return add


def most(*terms: Term) -> Term:
    return reduce(lambda x, y: z3.If(x >= y, x, y), map(real, terms))


def least(*terms: Term) -> Term:
    return reduce(lambda x, y: z3.If(x <= y, x, y), map(real, terms))


def between(low: Term, value: Term, high: Term) -> Term:
    return z3.And(real(low) <= value, value <= real(high))


def real(term: Term) -> Term:
    if z3.is_bool(term):
        return z3.If(term, z3.RealVal(1), z3.RealVal(0))
    return term if z3.is_expr(term) else z3.RealVal(term)


class Reals:
    """Values of the code as real numbers, exactly as float32 gives them.

    Those that are `known` become variables, of which only the range is assumed. Another lemma is
    about how they come about. Any other is its formula plus an error, which is as large as its
    roundings can add up to. With `linear`, products of two variables count as known too.
    """

    def __init__(self, code: Traced, *known: Any, linear: bool = False) -> None:
        self._code, self._linear = code, linear
        self._known = {*flat(known), *flat([one for _, one in x_and_usable(code)])}
        self._formulas: dict[Value, tuple[Term, float]] = {}
        self._rounded: dict[Value, Term] = {}
        self._facts: list[Term] = []

    def __call__(self, fields: Any) -> Any:
        """A term for a column, a list for several, and the same for each named field."""
        if hasattr(fields, "_fields"):
            return fields._make(map(self, fields))
        terms = [self._value(one) for one in flat(fields)]
        return terms[0] if len(terms) == 1 else terms

    def each(self, columns: Sequence[Value]) -> list[Term]:
        return [self._value(one) for one in columns]

    def goal(self, given: Sequence[Term], *claims: Term) -> Goal:
        return Goal([*given, *self._facts], claims)

    def _value(self, value: Value) -> Term:
        if value not in self._rounded:
            if value.kind in ("max", "min", "where") and not self._is_variable(value):
                term = _applied(value.kind, *map(self._value, value.inputs))
            else:
                term, error = self._formula(value)
                if error:
                    unit = Fraction(2) ** (math.ceil(math.log2(error)) - 5)  # z3 likes short ones
                    off, bound = z3.Real(f"error{value.number}"), unit * math.ceil(error / unit)
                    self._facts.append(between(-bound, off, bound))
                    term = term + off
            self._rounded[value] = term
        return self._rounded[value]

    def _formula(self, value: Value) -> tuple[Term, float]:
        """With a bound on the difference from its float32."""
        if value not in self._formulas:
            self._formulas[value] = self._derived(value)
        return self._formulas[value]

    def _derived(self, value: Value) -> tuple[Term, float]:
        kind, size = value.kind, self._size(value)
        if kind == "constant":
            return real(Fraction(constant_of(value))), 0.0
        if self._is_variable(value):
            if _is_flag(value):
                return z3.Bool(f"flag{value.number}"), 0.0
            term, (low, high) = z3.Real(f"value{value.number}"), self._code.range_of(value)
            self._facts.append(between(Fraction(low), term, Fraction(high)))
            return term, 0.0
        if kind in TESTS or _is_flag(value):
            return _applied(kind, *map(self._value, value.inputs)), 0.0
        if kind == "div" and value.inputs[1].kind != "constant":
            return _applied(kind, *map(self._value, value.inputs)), UNIT * size + _TINIEST
        terms, errors = zip(*map(self._formula, value.inputs), strict=True)
        if kind not in _ARITHMETIC:
            return _applied(kind, *terms), max(errors)
        first, second = (self._size(one) for one in value.inputs)
        error = {
            "mul": errors[0] * second + errors[1] * first + errors[0] * errors[1],
            "div": errors[0] / max(second, _TINIEST),
        }.get(kind, sum(errors))
        return _applied(kind, *terms), error + 1.001 * UNIT * size + _TINIEST

    def _is_variable(self, value: Value) -> bool:
        if value.kind == "constant":
            return False
        varying = [one.kind != "constant" and not _is_flag(one) for one in value.inputs]
        nonlinear = (value.kind == "mul" and all(varying)) or (value.kind == "div" and varying[1])
        return value in self._known or value.kind == "input" or (self._linear and nonlinear)

    def _size(self, value: Value) -> float:
        return max(map(abs, self._code.range_of(value)))


def floats(*known: Any) -> Callable[[Any], Term]:
    """Values as IEEE numbers with any bits, for code that only compares and selects."""
    variables, kind = set(flat(known)), z3.Float32()

    def number(one: Term) -> Term:
        return z3.If(one, z3.FPVal(1, kind), z3.FPVal(0, kind)) if z3.is_bool(one) else one

    def term(value: Value) -> Term:
        if value.kind == "constant":
            return z3.FPVal(constant_of(value), kind)
        if value in variables or value.kind == "input":
            name = f"bits{value.number}"
            return z3.Bool(name) if _is_flag(value) else z3.FP(name, kind)
        return _applied(value.kind, *map(term, value.inputs), number=number)

    return lambda column: term(*column)


def _applied(kind: str, *terms: Term, number: Callable[[Term], Term] = real) -> Term:
    """The machine writes "and" as a product, "or" as a maximum, and "not" as a test for 0."""
    first, last = terms[0], terms[-1]
    if all(map(z3.is_bool, terms)) and kind in ("mul", "max"):
        return (z3.And if kind == "mul" else z3.Or)(*terms)
    if kind == "equal" and z3.is_bool(first):
        return z3.Not(first)
    if kind == "where":
        return z3.If(first, number(terms[1]), number(last))
    first, last = number(first), number(last)
    if kind in ("max", "min"):
        return z3.If(first < last if kind == "max" else first > last, last, first)
    if kind == "fabs":
        return z3.If(first < 0, -first, first)
    return first == last if kind == "equal" else _ARITHMETIC[kind](first, last)


def _is_flag(value: Value) -> bool:
    return value.kind in TESTS or (
        value.kind in ("mul", "max") and all(map(_is_flag, value.inputs))
    )
