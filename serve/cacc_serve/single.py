"""One observation at a time, through buffers that onnxruntime keeps hold of."""

import math
import struct
from collections.abc import Sequence

import numpy as np
from onnxruntime import InferenceSession

from cacc_serve.contract import Contract


class SingleRow:
    """Spares a call the arrays that `InferenceSession.run` makes. For one thread only."""

    def __init__(self, session: InferenceSession, contract: Contract) -> None:
        observed, widths = len(contract.observation), contract.output_widths
        self._input = np.zeros(observed + contract.state_size, np.float32)
        self._step = np.zeros(1, np.int64)
        self._output = np.zeros(sum(widths.values()), np.float32)
        self._fill = struct.Struct(f"{len(self._input)}f").pack_into
        self._read = struct.Struct(f"{len(self._output)}f").unpack_from
        self._actions, self._stepwise = len(contract.action), contract.horizon is not None

        self._binding = binding = session.io_binding()
        offered: dict[str, np.ndarray] = {
            "observation": self._input[None, :observed],
            "state": self._input[None, observed:],
            "step": self._step,
        }
        inputs = {one.name: offered[one.name] for one in session.get_inputs()}
        parts = np.split(self._output[None], np.cumsum(list(widths.values()))[:-1], 1)
        outputs = dict(zip(widths, parts, strict=True))
        for bind, arrays in ((binding.bind_input, inputs), (binding.bind_output, outputs)):
            for name, array in arrays.items():
                bind(name, "cpu", 0, array.dtype.type, array.shape, array.ctypes.data)
        self._run = session.run_with_iobinding

    def __call__(
        self, observation: Sequence[float], step: int, state: Sequence[float] = ()
    ) -> tuple[float, ...] | None:
        """All the outputs in the graph's order, or None if the action is not finite."""
        self._fill(self._input.data, 0, *observation, *state)
        if self._stepwise:
            self._step[0] = step
        self._run(self._binding)
        outputs = self._read(self._output.data)
        return outputs if math.isfinite(sum(outputs[: self._actions])) else None
