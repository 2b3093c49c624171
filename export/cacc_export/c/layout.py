"""Which Python calls become C functions, and where each value lives under which name.

A value with no name of its own and one use is written into that use. A value that only its own
function uses is a local. Any other is a field of the struct `s`, which every function is given.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from cacc_export.c.expressions import FORMS
from cacc_export.c.literals import Identifiers
from cacc_export.c.values import DENSE, INPUT, JOINED, REDUCED, ROW, TABLE, Span, Value
from cacc_export.names import GUARD_MODULE, Names

LEAST_OPERATIONS = 9  # a smaller call reads better as a part of its caller's expression
MOST_SHARE = 0.85  # a call that is more of its caller than this is its caller's whole point
LONG_ROW = 32  # from here on, the stack matters more than a name for each step
_DECLARED = "step reset state self_test signals guard_signals guard_run"  # by the templates


@dataclass(eq=False)
class Function:
    call: int
    parent: "Function | None" = None
    of_the_guard: bool = False
    name: str = "compute"
    body: "list[Value | Function]" = field(default_factory=list)


class Layout:
    def __init__(self, values: list[Value], names: Names, prefix: str) -> None:
        self.names, self.users = names, _users(values)
        self.values = [one for one in values if one in self.users or one.kind == INPUT]
        self.computed = [one for one in self.values if one.kind not in (INPUT, TABLE)]
        self.weights = Counter(
            at for one in self.computed for at in names.ancestry(one.origin.call)
        )
        self.functions = [Function(0)]
        self.home = dict.fromkeys(self.values, self.functions[0])
        self._fill_functions()
        self.inlined = set(filter(self._is_inlined, self.computed))
        self.in_the_state = self._in_the_state()
        self.overwrites = {new: old for old in self.computed if (new := self._heir_of(old))}
        self.identifiers = Identifiers(*(f"{prefix}_{one}" for one in _DECLARED.split()))
        for function in self.functions[1:]:
            _, module, name, *_ = names.calls[function.call]
            own = "" if name in ("forward", "__call__", module) else name
            function.name = self.identifiers.new(f"{module}_{own}".lower())
        self.identifier: dict[Value, str] = {}
        self._name_values()

    def is_shared(self, value: Value) -> bool:
        others = any(self.home[one] is not self.home[value] for one in self.users.get(value, ()))
        return value.kind == INPUT or (others and value.kind != TABLE)

    def is_the_guards(self, value: Value) -> bool:
        return any(self.home[one].of_the_guard for one in (value, *self.users.get(value, ())))

    def is_entry(self, function: Function) -> bool:
        """Whether it is the guard's, and is called from outside."""
        return function.of_the_guard and not (function.parent and function.parent.of_the_guard)

    def _fill_functions(self) -> None:
        open_ = self.functions[:1]
        for value in self.computed:
            depth = 1
            for call in self.names.ancestry(value.origin.call)[1:]:
                caller, about = open_[depth - 1], self.names.calls[call]
                enters = about.module == GUARD_MODULE and not caller.of_the_guard
                fits = (
                    LEAST_OPERATIONS <= self.weights[call] < MOST_SHARE * self.weights[caller.call]
                )
                if enters or (fits and about.function.isidentifier()):
                    if not open_[depth:] or open_[depth].call != call:
                        open_[depth:] = [Function(call, caller, enters or caller.of_the_guard)]
                        caller.body.append(open_[depth])
                        self.functions.append(open_[depth])
                    depth += 1
            del open_[depth:]
            open_[-1].body.append(value)
            self.home[value] = open_[-1]

    def _is_inlined(self, value: Value) -> bool:
        if value.kind not in FORMS or len(self.users[value]) != 1 or self.is_shared(value):
            return False
        (user,) = self.users[value]
        if user.detail == "state":
            return False
        whole = Span(value, 0, value.count) in user.operands
        fits = user.kind in (JOINED, REDUCED) or (user.kind in FORMS and user.count == value.count)
        home = self.home[value].call
        named = any(
            call <= home or self.weights[call] >= LEAST_OPERATIONS
            for call, _ in self._known_as(value)
        )
        return whole and fits and not named

    def _in_the_state(self) -> list[Value]:
        """The states that take turns in the caller's own, which spares the stack a copy of each."""
        found = [one for one in self.values if one.kind == INPUT and one.detail == "state"]
        order = {value: at for at, value in enumerate(self.values)}

        def read_until(value: Value) -> int:
            users = self.users.get(value, ())
            return max(
                (read_until(one) if one in self.inlined else order[one] for one in users), default=0
            )

        for value in self.computed:
            fits = value.count == found[0].count > 1 and value.type == "float"
            if fits and value not in self.inlined and not self.is_the_guards(value):
                in_place = value.kind in FORMS and all(
                    one.length == value.count and one.value not in self.inlined
                    for one in value.operands
                    if isinstance(one, Span)
                    and (one.value is found[-1] or one.value in self.inlined)
                )
                free = read_until(found[-1]) < order[value] + in_place
                found += [value] * (free and value.kind in (*FORMS, JOINED) and not value.detail)
        return found + [one for one in self.computed[-1:] if one.detail == "state"]

    def _heir_of(self, value: Value) -> Value | None:
        """The one use of a long local row, if that can take its place, element by element."""

        def statements(one: Value) -> set[Value | None]:
            return {
                found
                for user in self.users[one]
                for found in (statements(user) if user in self.inlined else {user})
            } | {
                None
                for user in self.users[one]
                if user.kind not in FORMS or user.count != one.count
            }

        heir, *others = statements(value) or {None}
        pair = [one for one in (value, heir) if one and one.type == "float"]
        apart = any(self.is_shared(one) or one in self.in_the_state for one in pair)
        fits = len(pair) == 2 and value.count >= LONG_ROW and value.kind != ROW and not others
        return heir if fits and not apart and value not in self.inlined else None

    def _known_as(self, value: Value) -> list[tuple[int, str]]:
        """Its names in the calls that it was computed in, from the outermost in."""
        callers = self.names.ancestry(value.origin.call)
        return sorted((one for one in value.names if one[0] in callers), key=lambda one: one[0])

    def _wish(self, value: Value) -> str | None:
        """A local has its function's name for it, and a field the name that the caller has."""
        home, known = self.home[value], self._known_as(value)
        if self.is_shared(value) and self.is_the_guards(value) and not home.of_the_guard:
            first = min(
                self.home[one].call for one in self.users[value] if self.home[one].of_the_guard
            )
            inside = [one for one in value.names if one[0] in self.names.ancestry(first)[1:]]
            return max(inside or known, default=(0, None))[1]
        outward = self.is_shared(value) and home.parent and not self.is_entry(home)
        reader = home.parent.call if outward and home.parent else home.call
        inner = [name for call, name in known if call >= reader]
        return next(iter(inner or [name for _, name in known[::-1]]), None)

    def _name_values(self) -> None:
        """Backwards, so that a variable's last value has its plain name."""
        wishes: dict[Value, str] = {}
        for value in reversed(self.values):
            users = self.users.get(value)
            stem = wishes[users[0]].removesuffix(".part") if users else ""
            role = "weights" if users and users[0].kind in (DENSE, ROW) else "table"
            fallback = f"{stem}.{role if value.kind == TABLE else 'part'}"
            given = value.detail if value.kind in (INPUT, JOINED) else None
            parameter = value.names[0][1] if value.names else None
            wishes[value] = given or self._wish(value) or parameter or fallback
        for value in self.values:
            if value.kind == TABLE:
                wish = wishes[value].removesuffix(".table")
                self.identifier[value] = self.identifiers.new(f"table.{wish}".lower())
        scopes: dict[object, Identifiers] = defaultdict(
            lambda: Identifiers(*self.identifiers.taken, "outputs", "guard")
        )
        inputs = [one for one in self.values if one.kind == INPUT]
        for value in (*inputs, *reversed(self.computed)):
            if value.kind == JOINED and value.detail:
                self.identifier[value] = value.detail
            elif value not in self.inlined and value not in self.in_the_state[1:]:
                scope = self.is_the_guards(value) if self.is_shared(value) else self.home[value]
                self.identifier[value] = scopes[scope].new(
                    wishes[value].lower()
                )  # macros are upper case


def _users(values: list[Value]) -> dict[Value, list[Value]]:
    """Of each value that an output needs, once for each use."""
    users: dict[Value, list[Value]] = {
        one: [] for one in values if one.kind == JOINED and one.detail
    }
    for value in filter(users.__contains__, reversed(values)):
        for operand in value.operands:
            if isinstance(operand, Span):
                users.setdefault(operand.value, []).append(value)
    return users
