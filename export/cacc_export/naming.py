"""Watch a module while torch traces it, and note the calls, variables and comments of its code."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from types import FrameType
from typing import Any

import onnx
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from cacc_export.names import Call, Names, Origin
from cacc_export.source_code import comment_at, constants_at, summary_of

_SCOPE = re.compile(r"/operation(\d+)/[^/]*$")
_LOCAL = re.compile(r"-?[a-z]\w*")
_UNCHANGED = "detach", "float", "to", "contiguous", "clone"  # these may leave no node
_PLACEHOLDERS = "_", "one", "self"


class Watched(nn.Module):
    """Each torch operation runs in a scope of its own, by which its nodes are found afterwards."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module, self.watcher = module, _Watcher()

    def forward(self, *inputs: Tensor) -> Any:
        with self.watcher:
            return self.module(*inputs)

    @property
    def calls(self) -> list[Call]:
        return self.watcher.calls or [Call()]

    def origins(self, graph: onnx.GraphProto) -> list[Origin]:
        """A node from no operation goes with the one before it."""
        found = [Origin()]
        for node in graph.node:
            scope = _SCOPE.search(node.name)
            found.append(self.watcher.origins[int(scope[1])] if scope else found[-1])
        return found[1:]

    def variables(self, graph: onnx.GraphProto) -> dict[str, list[tuple[int, str]]]:
        watcher, names, found = self.watcher, Names(self.calls), {}
        for frame in watcher.frames:
            watcher.note_variables(frame)
        scopes = ((_SCOPE.search(node.name), node.output) for node in graph.node)
        outputs = {int(scope[1]): results for scope, results in scopes if scope}
        for (operation, at, count), known in watcher.variables.items():
            if len(outputs.get(operation, ())) == count:
                call = watcher.origins[operation].call
                kept = [one for one in known.items() if names.is_own(one[0], call)]
                found[outputs[operation][at]] = kept or [min(known.items())]
        return found


class _Watcher(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self.calls: list[Call] = []
        self.origins: list[Origin] = []  # of each operation
        self.frames: dict[FrameType, int] = {}  # a frame that is held keeps its last variables
        self.variables: dict[tuple[int, int, int], dict[int, str]] = defaultdict(dict)
        self._results: dict[
            Tensor, tuple[int, int, int]
        ] = {}  # the operation, and which of how many
        self._lines: dict[FrameType, int] = {}

    def __torch_function__(
        self, function: Any, _: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        frames, operation = _frames_of_the_module(), len(self.origins)
        tracer = torch._C._get_tracing_state()
        if not (frames and tracer):
            return function(*arguments, **options or {})
        for caller, frame in zip([None, *frames], frames, strict=False):
            self._visit(frame, caller)
        constants = [pair for one in frames[:-3:-1] for pair in constants_at(one)]
        constants.sort(key=lambda pair: bool(_LOCAL.fullmatch(pair[0])))  # its caller may say more
        self.origins.append(Origin(self.frames[frames[-1]], comment_at(frames[-1]), (*constants,)))
        tracer.push_scope(f"Operation::operation{operation}")
        try:
            result = function(*arguments, **options or {})
        finally:
            tracer.pop_scope()
        tensors = [tensor for _, tensor in _named_tensors("", result)]
        same = getattr(function, "__name__", "") in _UNCHANGED and self._results.get(arguments[0])
        for at, tensor in enumerate(tensors):
            unchanged = same and tensor.dtype == arguments[0].dtype
            self._results.setdefault(tensor, same if unchanged else (operation, at, len(tensors)))  # type: ignore[arg-type]
        return result

    def note_variables(self, frame: FrameType) -> None:
        for variable, value in frame.f_locals.items():
            for name, tensor in _named_tensors(variable, value):
                if tensor in self._results and variable not in _PLACEHOLDERS and "[" not in name:
                    self.variables[self._results[tensor]].setdefault(self.frames[frame], name)

    def _visit(self, frame: FrameType, caller: FrameType | None) -> None:
        if frame not in self.frames:
            self.frames[frame] = len(self.calls)
            # The outermost call has no parent, and any later one belongs to it.
            parent = self.frames[caller] if caller else min(len(self.calls), 1) - 1
            module = str(frame.f_globals.get("__name__")).rpartition(".")[2]
            comment = comment_at(caller) if caller else ""
            self.calls.append(
                Call(parent, module, frame.f_code.co_name, summary_of(frame), comment)
            )
        if self._lines.get(frame) != frame.f_lineno:
            self._lines[frame] = frame.f_lineno
            self.note_variables(frame)


def _frames_of_the_module() -> list[FrameType]:
    """From the outermost in, less torch's own."""
    found, frame = [], inspect.currentframe()
    while frame and frame.f_code is not Watched.forward.__code__:
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in ("torch", "cacc_export"):
            found.append(frame)
        frame = frame.f_back
    return found[::-1] if frame else []


def _named_tensors(name: str, value: Any) -> Iterator[tuple[str, Tensor]]:
    if isinstance(value, Tensor):
        yield name, value
    elif isinstance(value, tuple):
        fields = getattr(value, "_fields", ["[]"] * len(value))
        for field, one in zip(fields, value, strict=True):
            yield from _named_tensors(f"{name}.{field}", one)
