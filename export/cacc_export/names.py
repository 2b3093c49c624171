"""What a graph's parts were called in Python. A file carries these, so that its C can be read.

They change only the layout of the C, and never what it computes.
"""

import json
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import onnx

from cacc_export.errors import ExportError

KEY = "cacc_names"
GUARD_MODULE = "guard"  # what a module of this name computes goes into a C file of its own


class Call(NamedTuple):
    parent: int = -1  # always an earlier call
    module: str = ""
    function: str = ""
    summary: str = ""  # the first line of its docstring
    comment: str = ""  # above the statement that calls it


class Origin(NamedTuple):
    """Of one node."""

    call: int = 0
    comment: str = ""
    constants: tuple[tuple[str, float], ...] = ()  # each number as it was written, with its value


@dataclass
class Names:
    calls: list[Call] = field(default_factory=lambda: [Call()])
    origins: list[Origin] = field(default_factory=list)  # in the order of the nodes
    variables: dict[str, list[tuple[int, str]]] = field(default_factory=dict)  # by ONNX's name
    state: dict[str, int] = field(default_factory=dict)  # the width of each field, in their order

    def store_in(self, model: onnx.ModelProto) -> None:
        model.metadata_props.add(key=KEY, value=json.dumps(asdict(self), separators=(",", ":")))

    @classmethod
    def of(cls, model: onnx.ModelProto) -> "Names":
        """Blank for a file from an earlier release."""
        stored = {one.key: one.value for one in model.metadata_props}
        if KEY not in stored:
            return cls(origins=[Origin()] * len(model.graph.node))
        try:
            return cls._checked(len(model.graph.node), **json.loads(stored[KEY]))
        except (ValueError, TypeError, AttributeError):
            raise ExportError("its names are damaged. Export it again from its run") from None

    @classmethod
    def _checked(
        cls, nodes: int, calls: list, origins: list, variables: dict, state: dict
    ) -> "Names":
        names = cls(
            [Call(int(parent), *map(str, words)) for parent, *words in calls],
            [
                Origin(int(call), str(comment), tuple((str(k), float(v)) for k, v in constants))
                for call, comment, constants in origins
            ],
            {key: [(int(at), str(name)) for at, name in some] for key, some in variables.items()},
            {name: int(width) for name, width in state.items()},
        )
        cited = [one.call for one in names.origins]
        cited += [call for some in names.variables.values() for call, _ in some]
        ordered = all(min(at, 1) - 1 <= one.parent < at for at, one in enumerate(names.calls))
        if not ordered or len(origins) != nodes or not {0, *cited} <= set(range(len(calls))):
            raise ValueError
        return names

    def ancestry(self, call: int) -> list[int]:
        """From the outermost call to this one."""
        return [*self.ancestry(self.calls[call].parent), call] if call >= 0 else []

    def is_own(self, naming: int, computing: int) -> bool:
        """A parameter's name says less than the caller's, but the guard is read by itself."""
        return naming in self.ancestry(computing) or self.calls[naming].module == GUARD_MODULE
