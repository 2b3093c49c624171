"""A laid-out step as the text of C functions, and of what those need."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from cacc_export.c.expressions import FORMS, WIDTH, Expression, applied, wrapped
from cacc_export.c.layout import Function, Layout
from cacc_export.c.literals import Identifiers, braced, comment, text
from cacc_export.c.values import DENSE, INPUT, JOINED, REDUCED, ROW, TABLE, Constant, Span, Value

_STARTS = {"Add": "0.0f", "Min": "FLT_MAX", "Max": "-FLT_MAX"}


class Source(NamedTuple):
    """The generated parts of one file."""

    constants: dict[str, str]
    tables: list[str]
    fields: list[str]
    entries: list[str]
    functions: str


@dataclass
class _Loop:
    """Neighbouring statements share one, if none reads another's row at another place."""

    count: int
    before: list[str]
    lines: list[str]
    rows: set[Value] = field(default_factory=set)  # those that it fills from their start
    others: set[Value] = field(default_factory=set)  # whatever else it writes

    def text(self) -> Iterator[str]:
        yield from (line for one in self.before for line in wrapped(one, 4))
        head = f"    for (int i = 0; i < {self.count}; i++) {{"
        if len(whole := f"{head} {self.lines[0]} }}") <= WIDTH and not self.lines[1:]:
            yield whole
        else:
            yield from (head, *(line for one in self.lines for line in wrapped(one, 8)), "    }")


def state_fields(widths: dict[str, int], size: int) -> dict[str, range]:
    """By their names in C. What has no name, such as a network's memory, is one field."""
    identifiers, found, first = Identifiers(), {}, 0
    for name, width in [*widths.items(), ("memory", size)]:
        if places := range(first, min(first + width, size)):
            found[identifiers.new(name.lower())], first = places, places.stop
    return found


class Writer:
    def __init__(self, layout: Layout, prefix: str, state_size: int, outputs: list[str]) -> None:
        self.layout, self.prefix, self.outputs, self.state_size = (
            layout,
            prefix,
            outputs,
            state_size,
        )
        self.state = state_fields(layout.names.state, state_size)
        self._macros: dict[tuple[str, str], str] = {}
        self._function = layout.functions[0]
        self._said: set[str] = set()
        self._comments: list[str] = []
        self._reads: list[tuple[Value, bool]] = []  # each with whether it is at the loop's index

    def source(self, of_the_guard: bool) -> Source:
        """The guard's comes first, since the other file includes it."""
        layout, known = self.layout, len(self._macros)
        functions = [
            one for one in _callees_first(layout.functions[0]) if one.of_the_guard == of_the_guard
        ]
        code = "\n\n".join("\n".join(self._lines(one)) for one in functions)
        own = [
            one for one in layout.values if layout.is_the_guards(one) == of_the_guard and one.count
        ]
        own.sort(key=lambda one: one.type == "bool")  # so that the struct needs no padding
        return Source(
            {name: number for (_, number), name in list(self._macros.items())[known:]},
            [self._table(one) for one in own if one.kind == TABLE],
            [
                f"{self._declaration(one)};"
                for one in own
                if layout.is_shared(one) and one not in layout.in_the_state[1:]
            ],
            [one.name for one in functions if layout.is_entry(one)],
            code,
        )

    def place(self, value: Value) -> str:
        """Its name, as seen from the function that is being written, or else the outermost."""
        layout = self.layout
        value = layout.in_the_state[0] if value in layout.in_the_state else value
        while value in layout.overwrites:
            value = layout.overwrites[value]
        name = layout.identifier[value]
        if not layout.is_shared(value):
            return name
        inner = layout.is_the_guards(value) and not self._function.of_the_guard
        return f"s->{'guard.' * inner}{name}"

    def _signature(self, function: Function) -> str:
        signals = f"{self.prefix}_{'guard_' * function.of_the_guard}signals *s"
        outputs = ", float outputs[]" * (not function.parent)
        return f"static void {function.name}({signals}{outputs})"

    def _lines(self, function: Function) -> Iterator[str]:
        self._function, self._said = function, set()
        body: list[str | _Loop] = []
        for part in function.body:
            if isinstance(part, Function):
                self._note(part.call)
                given = "&s->guard" if self.layout.is_entry(part) else "s"
                _extend(body, [*self._new_comments(body), f"{part.name}({given});"], [])
            elif part not in self.layout.inlined:
                self._reads = []
                statements = list(self._statements(part))
                _extend(body, [*self._new_comments(body), *statements], self._reads)
        about = self.layout.names.calls[function.call]
        if about.function:
            yield from _commented(f"{about.module}.py, {about.function}: {about.summary}", 0)
        yield from (self._signature(function), "{")
        for one in body:
            if isinstance(one, _Loop):
                yield from one.text()
            else:
                yield from wrapped(one, 4) if one else [""]
        yield "}"

    def _statements(self, value: Value) -> Iterator[str | _Loop]:
        in_the_state = self.layout.in_the_state
        local = not (
            self.layout.is_shared(value) or value in in_the_state or value.detail == "outputs"
        )
        declared = (
            [f"{self._declaration(value)};"]
            if local and value not in self.layout.overwrites
            else []
        )
        if value.detail == "state" and value.operands[0][0] in in_the_state:
            return
        if value in in_the_state:
            yield ""  # which also keeps its loop apart from any that reads the state before
        self._note(value.origin.call, value.origin.comment)
        if value.kind == ROW:
            table, index = value.operands
            start = f"{self._operand(index, '').text} * {value.count}"
            target = self._declaration(value) if local else self.place(value)
            yield f"{target} = &{self.place(table.value)}[{start}];"  # type: ignore[union-attr]
        elif value.kind == DENSE:
            rows = (Span(value, 0, value.count), *value.operands)
            pointers = ", ".join(f"&{self._element(*one[:2])}" for one in rows)
            yield from (*declared, f"dense({pointers}, {rows[1].length}, {value.count});")
        elif value.kind == REDUCED:
            (row,), total = value.operands, self.place(value)
            step = applied(value.detail, [Expression(total), self._operand(row, "i")])
            start = f"{self._declaration(value) if local else total} = {_STARTS[value.detail]};"
            yield _Loop(row.length, [start], [f"{total} = {step.text};"], others={value})
        elif value.kind == JOINED:
            yield from (*declared, *self._parts(value))
        elif value.count > 1:
            target = self._element(value, 0, "i", value.count)
            line = f"{target} = {self._expression(value, 'i').text};"
            yield _Loop(value.count, declared, [line], rows={value})
        else:
            target = f"const {self._declaration(value)}" if local else self.place(value)
            yield f"{target} = {self._expression(value, '').text};"

    def _parts(self, value: Value) -> Iterator[str | _Loop]:
        first = 0
        for part in value.operands:
            index = "i" if part.length > 1 else ""
            target = self._element(value, first, index, part.length)
            line = f"{target} = {self._operand(part, index).text};"
            if index:
                yield _Loop(part.length, [], [line], others={value})
            else:
                yield line + (f" /* {self.outputs[first]} */" if value.detail == "outputs" else "")
            first += part.length

    def _expression(self, value: Value, index: str) -> Expression:
        self._note(value.origin.call, value.origin.comment)
        return applied(value.kind, [self._operand(one, index) for one in value.operands])

    def _operand(self, operand: Span | Constant, index: str) -> Expression:
        if isinstance(operand, Constant):
            return self._constant(operand)
        value, first, length = operand
        index = index * (length > 1)
        if value in self.layout.inlined:
            return self._expression(value, index)
        self._reads.append((value, bool(index) and not first))
        return Expression(self._element(value, first, index, length))

    def _element(self, value: Value, first: int, index: str = "", length: int = 0) -> str:
        """A state's elements go by the field's name, if the `length` of them lie in one field."""
        name, whole = self.place(value), value.count
        if self._is_state(value):
            name += "->" if value in self.layout.in_the_state else "."
            key, places = next(one for one in self.state.items() if first in one[1])
            if first + length - 1 in places and length:
                name, first, whole = f"{name}fields.{key}", first - places.start, len(places)
            else:
                name += "values"
        if (
            whole == 1
            and value.kind not in (TABLE, ROW)
            and name not in ("outputs", "s->observation")
        ):
            return name
        return f"{name}[{' + '.join(filter(None, (index, str(first or '')))) or 0}]"

    def _constant(self, constant: Constant) -> Expression:
        """A setting or a constant becomes a macro. A number that Python works out says how."""
        number, written = constant.number, re.sub(r"\b[a-z]\w*\.(?=[A-Za-z])", "", constant.written)
        if isinstance(number, bool):
            return Expression(str(number).lower())
        named = re.fullmatch(r"(-?)([A-Za-z][\w.]*)", written)
        if named and ("." in constant.written or named[2].isupper()):
            key = named[2].upper(), text(-number if named[1] else number)
            if key not in self._macros:
                ours = key[0].replace(".", "_").startswith(self.prefix.upper() + "_")
                self._macros[key] = self.layout.identifiers.new("THE_" * ours + key[0])
            return Expression(named[1] + self._macros[key], "sign" * bool(named[1]))
        why = (
            f" /* {comment(written.replace('**', '^'))} */"
            if re.search(r"\b[A-Za-z]", written)
            else ""
        )
        return Expression(text(number) + why, "sign" * (text(number)[0] == "-"))

    def _is_state(self, value: Value) -> bool:
        stored = value.detail if value.kind != TABLE and value.kind not in FORMS else "state"
        like = value.kind not in (TABLE, DENSE, ROW, REDUCED) and stored in ("state", None)
        return like and value.count == self.state_size and value.type == "float"

    def _declaration(self, value: Value) -> str:
        name = self.layout.identifier[value]
        if self._is_state(value):
            return f"{self.prefix}_state {'*' * (value.kind == INPUT)}{name}"
        if value.kind == ROW:
            return f"const {value.type} *{name}"
        return f"{value.type} {name}" + f"[{value.count}]" * (
            value.count > 1 or value.detail == "observation"
        )

    def _table(self, value: Value) -> str:
        numbers = (
            value.detail if value.type == "float" else [str(one).lower() for one in value.detail]
        )
        return f"static const {value.type} {self.place(value)}[{value.count}] = {braced(numbers)};"

    def _note(self, call: int, *own: str) -> None:
        """The comments in Python that lead from this function to an operation."""
        names = self.layout.names
        sites = [
            names.calls[one].comment for one in names.ancestry(call) if one > self._function.call
        ]
        self._comments += [one for one in (*sites, *own) if one and one not in self._said]
        self._said.update(self._comments)

    def _new_comments(self, body: list[str | _Loop]) -> list[str]:
        lines = [
            line.strip() if line.strip()[:1] != "*" else line[4:]
            for one in self._comments
            for line in _commented(one, 4)
        ]
        self._comments = []
        return [""] * bool(lines and body) + lines


def _extend(
    body: list[str | _Loop], parts: list[str | _Loop], reads: list[tuple[Value, bool]]
) -> None:
    for part in parts:
        last = body[-1] if body else None
        if (
            isinstance(part, _Loop)
            and isinstance(last, _Loop)
            and last.count == part.count
            and not any(
                one in last.others or (one in last.rows and not alike) for one, alike in reads
            )
        ):
            last.before, last.lines = last.before + part.before, last.lines + part.lines
            last.rows, last.others = last.rows | part.rows, last.others | part.others
        elif part or last:
            body.append(part)


def _commented(words: str, indent: int) -> list[str]:
    margin = " " * indent
    lines = textwrap.wrap(comment(words), WIDTH - indent - 6)
    return (f"{margin}/* " + f"\n{margin} * ".join(lines) + " */").splitlines()


def _callees_first(function: Function) -> Iterator[Function]:
    for part in function.body:
        if isinstance(part, Function):
            yield from _callees_first(part)
    yield function
