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
        actions, extras = len(contract.action), contract.extra_outputs
        self._input = np.zeros(len(contract.observation), np.float32)
        self._step = np.zeros(1, np.int64)
        self._output = np.zeros(actions + len(extras), np.float32)
        self._fill = struct.Struct(f"{len(self._input)}f").pack_into
        self._read = struct.Struct(f"{len(self._output)}f").unpack_from
        self._actions, self._stepwise = actions, contract.horizon is not None

        self._binding = binding = session.io_binding()
        inputs = {"observation": self._input[None]} | (
            {"step": self._step} if self._stepwise else {}
        )
        outputs = {"action": self._output[None, :actions]}
        outputs |= {
            one.name: self._output[None, at : at + 1] for at, one in enumerate(extras, actions)
        }
        for bind, arrays in ((binding.bind_input, inputs), (binding.bind_output, outputs)):
            for name, array in arrays.items():
                bind(name, "cpu", 0, array.dtype.type, array.shape, array.ctypes.data)
        self._run = session.run_with_iobinding

    def __call__(self, observation: Sequence[float], step: int) -> tuple[float, ...] | None:
        """The action and then the extra outputs, or None if the action is not finite."""
        self._fill(self._input.data, 0, *observation)
        if self._stepwise:
            self._step[0] = step
        self._run(self._binding)
        outputs = self._read(self._output.data)
        return outputs if math.isfinite(sum(outputs[: self._actions])) else None
