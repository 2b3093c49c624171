"""A controller file, checked and ready to answer."""

import hashlib
import math
import os
import threading
from collections.abc import Mapping, Sequence
from operator import le
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cacc_serve.contract import ContractError
from cacc_serve.loading import open_model, read_model
from cacc_serve.single import SingleRow

REPLAY_TOLERANCE = 1e-3  # other processors round differently

_FLOAT32_MAX = float(np.finfo(np.float32).max)
_STEPWISE_ROWS = 16  # each row gathers its own step's weights, so memory grows with the batch
_INT64 = range(-(2**63), 2**63)


class InputError(ValueError):
    """An input that gets no command."""


class Decision(NamedTuple):
    action: np.ndarray  # float32, [m] for one observation and [batch, m] for several
    out_of_range: tuple[str, ...]  # observations outside the trained range, in any row
    extras: dict[str, np.ndarray]  # the file's other outputs, such as guard_active, shaped likewise

    @property
    def next_state(self) -> np.ndarray | None:
        """For the next call's `state`. None from a file that keeps no state."""
        return self.extras.get("next_state")


def restarted(state: Any, next_state: Any) -> bool:
    """Whether a state was set aside as another file's. Its first value marks its own file."""
    return state is not None and len(state) > 0 and state[0] != 0 and state[0] != next_state[0]


class Controller:
    """Runs one controller file. Safe to share between threads.

    An observation is a mapping from names to numbers, or an array in the contract's order, in SI
    units. A batch is a mapping to sequences, a list of mappings, or an array [batch, n].

    A file of format 2 also takes a state, which the caller keeps. It answers any numbers, NaN
    included, and raises `takeover` where it cannot use them.
    """

    def __init__(self, path: str | os.PathLike[str], model: bytes | None = None) -> None:
        """`model` is the file's content, where that has been read already."""
        self.path = Path(path)
        try:
            self.model = read_model(self.path) if model is None else model
            self._session, self.contract = open_model(self.model)
            signals = self.contract.observation
            self.names = tuple(signal.name for signal in signals)
            # Compared in float32, a value at a limit must not fall just outside it.
            self._low = [min(one.low, float(np.float32(one.low))) for one in signals]
            self._high = [max(one.high, float(np.float32(one.high))) for one in signals]
            self._outputs = list(self.contract.output_widths)
            self._extras, self._state_size = self._outputs[1:], self.contract.state_size
            self._rows = threading.local()
            self._replay_examples()
        except ContractError as error:
            raise ContractError(f"{self.path} cannot be used: {error}.") from None

    @property
    def sha256(self) -> str:
        """The whole file's digest, as `sha256sum` prints it."""
        return hashlib.sha256(self.model).hexdigest()

    def __fspath__(self) -> str:
        return str(self.path)

    def __call__(self, observation: Any, step: Any = None, state: Any = None) -> np.ndarray:
        """The action alone. `decide` also says whether the input was in the trained range."""
        return self.decide(observation, step, state).action

    def decide(self, observation: Any, step: Any = None, state: Any = None) -> Decision:
        """Answer an observation or a batch.

        `step` matters to finite-horizon controllers only. `state` is the last `next_state` of a
        format-2 controller, or None on engaging.
        """
        values = self._as_array(observation)
        single = values.ndim == 1
        rows = values[None] if single else values
        out_of_range = self._out_of_range(rows)
        rows = _single_precision(rows)
        if self._state_size:
            inputs = {"observation": rows, "state": self._states(state, len(rows))}
            action, *others = self._session.run(self._outputs, inputs)
        elif self.contract.horizon is None:
            action, *others = self._session.run(self._outputs, {"observation": rows})
        else:
            action, *others = self._run_stepwise(rows, _steps(step, len(rows)))
        if not math.isfinite(sum(action.ravel().tolist())):
            raise InputError("the observation is too large for the controller to answer")
        extras = {}
        if others:
            extras = dict(
                zip(self._extras, [one[0] for one in others] if single else others, strict=True)
            )
        return Decision(action[0] if single else action, out_of_range, extras)

    def answer(
        self, values: Sequence[float], step: int = 0, state: Sequence[float] = ()
    ) -> tuple[Sequence[float], bool]:
        """The quickest way to answer one observation of plain floats.

        Gives the action followed by any extra outputs and next state, and whether the input was
        out of range.
        """
        if (
            len(values) == len(self._low)
            and len(state) == self._state_size
            and all(map(le, self._low, values))
            and all(map(le, values, self._high))
        ):
            try:
                row = self._rows.row
            except AttributeError:
                row = self._rows.row = SingleRow(self._session, self.contract)
            if outputs := row(values, step, state):
                return outputs, False
        action, out_of_range, extras = self.decide(np.array(values), step, state)
        return np.concatenate([action, *extras.values()]).tolist(), bool(out_of_range)

    def _states(self, state: Any, rows: int) -> np.ndarray:
        """A state of another length is another file's, so it starts again too."""
        try:
            values = np.asarray(() if state is None else state)
        except ValueError:
            raise InputError("the states of a batch must be equally long") from None
        if values.dtype.kind not in "fiu" or values.ndim not in (1, 2):
            raise InputError("state must be the numbers of the last next_state")
        if values.shape[-1] != self._state_size:
            return np.zeros((rows, self._state_size), np.float32)
        if values.size != rows * self._state_size:
            raise InputError("give one state for each observation")
        return _single_precision(values).reshape(rows, -1)

    def _run_stepwise(self, rows: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
        if len(rows) <= _STEPWISE_ROWS:
            return self._session.run(self._outputs, {"observation": rows, "step": steps})
        parts = [slice(at, at + _STEPWISE_ROWS) for at in range(0, len(rows), _STEPWISE_ROWS)]
        answers = [self._run_stepwise(rows[part], steps[part]) for part in parts]
        return [np.concatenate(pieces) for pieces in zip(*answers, strict=True)]

    def _as_array(self, observation: Any) -> np.ndarray:
        by_column = False
        if not isinstance(observation, np.ndarray):
            if by_column := isinstance(observation, Mapping):
                observation = self._in_order(observation)
            elif isinstance(observation, list) and observation and type(observation[0]) is dict:
                observation = [self._in_order(row) for row in observation]
        try:
            values = np.asarray(observation)
        except ValueError:
            raise InputError("the rows of a batch must be equally long") from None
        if values.dtype.kind not in "fiu":
            raise InputError("observations must be numbers")
        if by_column:
            values = values.T
        if values.ndim not in (1, 2) or values.shape[-1] != len(self.names) or not values.size:
            raise InputError(
                f"an observation has {len(self.names)} values ({', '.join(self.names)}), "
                f"but this has the shape {list(values.shape)}"
            )
        return values

    def _in_order(self, named: Any) -> list[Any]:
        if not isinstance(named, Mapping):
            raise InputError("the rows of a batch must all be named, or none")
        if len(named) == len(self.names):
            try:
                return [named[name] for name in self.names]
            except KeyError:
                pass
        unknown = [str(name)[:40] for name in named if name not in self.names]
        missing = [name for name in self.names if name not in named]
        cause = f"unknown observation {unknown[0]}" if unknown else f"{missing[0]} is missing"
        raise InputError(f"{cause}; give exactly {', '.join(self.names)}")

    def _out_of_range(self, rows: np.ndarray) -> tuple[str, ...]:
        # For a handful of numbers, Python's comparisons are quicker than numpy's. NaN fails them.
        if len(rows) == 1:
            least = most = rows.tolist()[0]
        else:
            least, most = rows.min(axis=0).tolist(), rows.max(axis=0).tolist()
        if all(map(le, self._low, least)) and all(map(le, most, self._high)):
            return ()
        outside = []
        for name, low, lowest, highest, high in zip(
            self.names, self._low, least, most, self._high, strict=True
        ):
            if not (self._state_size or -_FLOAT32_MAX <= lowest <= highest <= _FLOAT32_MAX):
                raise InputError(f"{name} is not a finite number")
            if not low <= lowest <= highest <= high:
                outside.append(name)
        return tuple(outside)

    def _replay_examples(self) -> None:
        examples = self.contract.examples
        expected = np.array([example.action for example in examples])
        try:
            inputs = zip(*((one.observation, one.step, one.state) for one in examples), strict=True)
            answered = self(*map(list, inputs))
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise ContractError(f"it fails on its own examples ({error}). Copy it again") from None
        if answered.shape != expected.shape or not np.allclose(
            answered, expected, rtol=REPLAY_TOLERANCE, atol=REPLAY_TOLERANCE
        ):
            raise ContractError("it no longer gives the actions of its own examples. Copy it again")


def _single_precision(values: np.ndarray) -> np.ndarray:
    if values.dtype == np.float32:
        return values
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32)


def _steps(step: Any, rows: int) -> np.ndarray:
    if step is None:
        return np.zeros(rows, np.int64)
    if type(step) is int and step in _INT64:
        return np.array([step] * rows, np.int64)
    try:
        steps = np.asarray(step)
    except ValueError:
        steps = None
    if steps is None or steps.dtype.kind not in "iu" or steps.shape not in ((), (rows,)):
        raise InputError("step must be a whole number, or one for each row")
    return np.full(rows, steps, np.int64)
