"""Each operator as a C expression, with the parentheses that MISRA C asks for."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

WIDTH = 100


class Form(NamedTuple):
    text: str
    rank: str = ""  # of an operator that is no call; only equal ranks chain with no parentheses
    type: str = ""  # of the result, where it is not that of the operands


class Expression(NamedTuple):
    text: str
    rank: str = ""


_CHAINED = "sum", "product", "and", "or"
_TESTS = {"Less": "<", "LessOrEqual": "<=", "Greater": ">", "GreaterOrEqual": ">="}
_TESTS |= {"Equal": "==", "NotEqual": "!="}
_OF_MATH_H = "Sqrt Exp Log Tanh Sin Cos Tan Asin Acos Atan Floor Ceil Erf"
FORMS = {
    "Identity": Form("{0}"),
    "Add": Form("{0} + {1}", "sum"),
    "Sub": Form("{0} - {1}", "sum"),
    "Mul": Form("{0} * {1}", "product"),
    "Div": Form("{0} / {1}", "product"),
    "Neg": Form("-{0}", "sign"),
    "Reciprocal": Form("1.0f / {0}", "quotient"),
    "Where": Form("{0} ? {1} : {2}", "choice"),
    "And": Form("{0} && {1}", "and", "bool"),
    "Or": Form("{0} || {1}", "or", "bool"),
    "Not": Form("!{0}", "unary", "bool"),
    "ToFloat": Form("(float){0}", "unary", "float"),
    "ToLong": Form("(long){0}", "unary", "long"),
    "IsNaN": Form("isnan({0}) != 0", "test", "bool"),
    "Max": Form("max_of({0}, {1})"),
    "Min": Form("min_of({0}, {1})"),
    "Relu": Form("max_of({0}, 0.0f)"),
    "Clip": Form("clamp({0}, {1}, {2})"),
    "Sign": Form("sign_of({0})"),
    "Sigmoid": Form("sigmoid({0})"),
    "Abs": Form("fabsf({0})"),
    "Pow": Form("powf({0}, {1})"),
    "Softplus": Form("softplus({0})"),
    **{name: Form(f"{{0}} {sign} {{1}}", "test", "bool") for name, sign in _TESTS.items()},
    **{name: Form(f"{name.lower()}f({{0}})") for name in _OF_MATH_H.split()},
}


def applied(kind: str, operands: Sequence[Expression]) -> Expression:
    if kind == "Identity":
        return operands[0]
    form, words = FORMS[kind], []
    for at, (text, rank) in enumerate(operands):
        chained = not at and rank == form.rank in _CHAINED
        plain = rank in ("", "unary") or (rank == "sign" and form.rank != "sign")
        words.append(text if not form.rank or chained or plain else f"({text})")
    return Expression(form.text.format(*words), form.rank)


def wrapped(line: str, indent: int) -> Iterator[str]:
    """A long statement breaks at its outermost operator or comma."""
    margin = " " * indent
    while len(margin + line) > WIDTH and (cut := _best_break(line, WIDTH - len(margin))):
        yield margin + line[:cut]
        line, margin = line[cut + 1 :], " " * (indent + 4)
    yield margin + line


def _best_break(line: str, room: int) -> int:
    depth, breaks = 0, []
    for found in re.finditer(
        r"/\*.*?\*/|[(\[]|[)\]]|(?<=[,=]) | (?=(?:[-+*/?:]|[&|<>]+|[<>=!]=) )", line
    ):
        depth += (found[0] in "([") - (found[0] in ")]")
        if found[0] == " " and found.start() <= room:
            # An early break wastes the line, so it must be much nearer the outside to win.
            breaks.append((depth + 2 * (found.start() < room / 3), -found.start()))
    return -min(breaks)[1] if breaks else 0
