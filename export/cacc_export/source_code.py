"""What the source says at the place where a frame stands. Without a source, it says nothing."""

import ast
import linecache
import math
import operator
from collections.abc import Iterator
from functools import lru_cache
from itertools import takewhile
from types import CodeType, FrameType
from typing import Any

_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def summary_of(frame: FrameType) -> str:
    """The first line of the function's docstring, or else of its module's."""
    code = frame.f_code
    for node in _nodes_by_line(code.co_filename).get(code.co_firstlineno, ()):
        if isinstance(node, ast.FunctionDef) and (text := ast.get_docstring(node)):
            return text.splitlines()[0]
    return str(frame.f_globals.get("__doc__") or "").strip().partition("\n")[0]


def comment_at(frame: FrameType) -> str:
    """The lines of comment right above the statement."""
    file, nodes = frame.f_code.co_filename, _nodes_by_line(frame.f_code.co_filename)
    for first in range(frame.f_lineno or 0, frame.f_code.co_firstlineno, -1):
        if any(isinstance(node, ast.stmt) for node in nodes.get(first, ())):
            above = (linecache.getline(file, line).strip() for line in range(first - 1, 0, -1))
            lines = [line.lstrip("# ") for line in takewhile(lambda one: one[:1] == "#", above)]
            return " ".join(reversed(lines))
    return ""


def constants_at(frame: FrameType) -> Iterator[tuple[str, float]]:
    """Each operand of the running operation that is a plain number, as it is written."""
    first, last, start, end = _positions(frame.f_code)[frame.f_lasti // 2]
    nodes = _nodes_by_line(frame.f_code.co_filename)
    for node in (one for line in range(first or 0, 0, -1)[:8] for one in nodes.get(line, ())):
        # A method's call is placed from the method's name on.
        begins = isinstance(node, ast.Call) or (node.lineno, node.col_offset) == (first, start)
        if (
            isinstance(node, ast.expr)
            and begins
            and (node.end_lineno, node.end_col_offset) == (last, end)
        ):
            yield from _operands(node, frame.f_globals | dict(frame.f_locals))
            return


def _operands(node: ast.AST, scope: dict[str, Any]) -> Iterator[tuple[str, float]]:
    for part in ast.iter_child_nodes(node):
        if isinstance(part, ast.Tuple | ast.keyword):
            yield from _operands(part, scope)
        elif _is_number(value := _value(part, scope)):
            yield ast.unparse(part), float(value)


def _value(node: ast.AST, scope: dict[str, Any]) -> Any:
    """It does arithmetic on plain numbers, and runs none of the module's functions."""
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            return scope.get(name)
        case ast.Attribute(owner, name) if not hasattr(found := _value(owner, scope), "dtype"):
            return getattr(found, name, None)
        case ast.UnaryOp(ast.USub(), part) if _is_number(found := _value(part, scope)):
            return -found
        case ast.Call(ast.Attribute(ast.Name("math"), name), [part], []) if (
            scope.get("math") is math
        ):
            return getattr(math, name)(found) if _is_number(found := _value(part, scope)) else None
        case ast.BinOp(left, kind, right) if type(kind) in _ARITHMETIC:
            pair = _value(left, scope), _value(right, scope)
            return _ARITHMETIC[type(kind)](*pair) if all(map(_is_number, pair)) else None
    return None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


@lru_cache(maxsize=256)
def _positions(code: CodeType) -> list[Any]:
    return list(code.co_positions())


@lru_cache(maxsize=64)
def _nodes_by_line(file: str) -> dict[int, list[Any]]:
    found: dict[int, list[Any]] = {}
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
    except SyntaxError:  # a notebook's cell, or a file that has been edited since
        return found
    for node in ast.walk(tree):
        if isinstance(node, ast.stmt | ast.expr):
            decorators = getattr(node, "decorator_list", ())
            found.setdefault(min(one.lineno for one in (node, *decorators)), []).append(node)
    return found
