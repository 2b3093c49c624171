"""Request bodies in and response bodies out, for both HTTP inference routes. No network here."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from cacc_serve.controller import Controller, InputError, restarted

MAX_BODY_BYTES = 1_048_576
MAX_BATCH = 1024
MAX_NESTING = 8

_DATATYPES = {"observation": ("FP32", "<f4"), "step": ("INT64", "<i8"), "state": ("FP32", "<f4")}
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Answer(NamedTuple):
    body: bytes
    flagged: bool
    json_bytes: int | None = None  # set when binary tensors follow the JSON


def answer_plain(controller: Controller, body: bytes) -> Answer:
    """Named observations with any `step` or `state`, or a list of such, in; named actions out."""
    request = parse_json(body)
    rows = request if isinstance(request, list) else [request]
    _check_batch(len(rows))
    if not all(isinstance(row, dict) for row in rows):
        raise InputError(
            f"send a JSON object with {', '.join(controller.names)}, or a list of them"
        )
    steps = [row.pop("step", 0) for row in rows]
    _check_numbers(steps, "step", (int,))
    size = controller.contract.state_size
    states = [_take_state(row) for row in rows] if size else []
    for row in rows:
        _check_numbers(list(row.values()), "each observation", (int, float))
    fitting = [state if len(state) == size else [0.0] * size for state in states]
    action, out_of_range, extras = controller.decide(rows, steps, fitting)
    names = [signal.name for signal in controller.contract.action]
    outputs = {"action": [dict(zip(names, row, strict=True)) for row in action.tolist()]}
    outputs |= {name: values[:, 0].tolist() for name, values in extras.items()}
    if size:
        outputs["next_state"] = extras["next_state"].tolist()
        outputs["restarted"] = list(map(restarted, states, outputs["next_state"]))  # type: ignore[arg-type]
    reply = {name: values if rows is request else values[0] for name, values in outputs.items()}
    reply["out_of_range"] = out_of_range  # type: ignore[assignment]
    return Answer(json.dumps(reply).encode(), bool(out_of_range))


def _take_state(row: dict[str, Any]) -> list[float]:
    """Also turns null into NaN, which JSON has no other way to send."""
    state = row.pop("state", None) or []
    _check_numbers(
        state if isinstance(state, list) else [None], "each value of state", (int, float)
    )
    row.update({name: math.nan for name, value in row.items() if value is None})
    return state


def answer_infer(controller: Controller, name: str, body: bytes, json_bytes: str | None) -> Answer:
    """The Open Inference Protocol's request, with its extension for binary tensors."""
    split = len(body) if json_bytes is None else _json_length(json_bytes, len(body))
    request = parse_json(body[:split])
    if not isinstance(request, dict):
        raise InputError("the request must be a JSON object")
    if not isinstance(request.get("id", ""), str):
        raise InputError("id must be text")
    tensors = _input_tensors(request.get("inputs"), body[split:])
    inputs = (tensors.get(one) for one in ("observation", "step", "state"))
    action, out_of_range, extras = controller.decide(*inputs)
    answered = {"action": action, **extras}

    reply: dict[str, Any] = {"model_name": name, "model_version": "1", "outputs": []}
    tail = b""
    for output, binary in _wanted_outputs(request, list(answered)).items():
        values = answered[output]
        tensor: dict[str, Any] = {"name": output, "datatype": "FP32", "shape": values.shape}
        if binary:
            tensor["parameters"] = {"binary_data_size": values.nbytes}
            tail += values.astype("<f4").tobytes()
        else:
            tensor["data"] = values.ravel().tolist()
        reply["outputs"].append(tensor)
    if "id" in request:
        reply["id"] = request["id"]
    if out_of_range:
        reply["parameters"] = {"out_of_range": ",".join(out_of_range)}
    if "state" in tensors and any(map(restarted, tensors["state"], extras.get("next_state", ()))):
        reply["parameters"] = reply.get("parameters", {}) | {"restarted": True}
    head = json.dumps(reply).encode()
    return Answer(head + tail, bool(out_of_range), len(head) if tail else None)


def parse_json(body: bytes) -> Any:
    try:
        text = body.decode(json.detect_encoding(body))
        if text.count("[") + text.count("{") > MAX_NESTING and _nesting(text) > MAX_NESTING:
            raise InputError(f"JSON may be nested {MAX_NESTING} deep")
        return _DECODER.decode(text)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"the body is not JSON: {str(error)[:100]}") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        raise InputError("a JSON object repeats a name")
    return values


_DECODER = json.JSONDecoder(object_pairs_hook=_unique)


def _nesting(text: str) -> int:
    """The depth of the brackets outside strings, found without parsing."""
    outside = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    brackets = np.frombuffer(outside.encode().translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(opens.astype(np.int8) * 2 - 1, dtype=np.int32).max(initial=0))


def _json_length(header: str, body_bytes: int) -> int:
    if not (
        header.isascii() and header.isdigit() and len(header) < 10 and int(header) <= body_bytes
    ):
        raise InputError("Inference-Header-Content-Length does not fit the body")
    return int(header)


def _input_tensors(inputs: Any, binary: bytes) -> dict[str, np.ndarray]:
    if not isinstance(inputs, list) or not all(isinstance(one, dict) for one in inputs):
        raise InputError("inputs must be a list of tensors")
    tensors: dict[str, np.ndarray] = {}
    for one in inputs:
        name = one.get("name")
        if not isinstance(name, str) or name not in _DATATYPES or name in tensors:
            raise InputError("the inputs are observation and, optionally, step or state, once each")
        datatype, dtype = _DATATYPES[name]
        if one.get("datatype") != datatype:
            raise InputError(f"{name} must have the datatype {datatype}")
        shape = _shape(one.get("shape"), name)
        size = _parameters(one).get("binary_data_size")
        if size is None:
            values = _json_values(one.get("data"), shape, name)
        elif type(size) is int and size == math.prod(shape) * np.dtype(dtype).itemsize <= len(
            binary
        ):
            values, binary = np.frombuffer(binary[:size], dtype), binary[size:]
        else:
            raise InputError(f"the binary data of {name} does not fit its shape")
        tensors[name] = values.reshape(shape)
    if binary:
        raise InputError("the body has binary data that no input claims")
    if "observation" not in tensors:
        raise InputError("the input observation is missing")
    return tensors


def _shape(shape: Any, name: str) -> list[int]:
    rank, form = (2, "[batch, values]") if name != "step" else (1, "[batch]")
    if not isinstance(shape, list) or len(shape) != rank:
        raise InputError(f"{name} must have the shape {form}")
    if not all(type(size) is int and 0 < size <= MAX_BODY_BYTES for size in shape):
        raise InputError(f"{name} must have the shape {form}, with a batch of 1 to {MAX_BATCH}")
    _check_batch(shape[0])
    return shape


def _json_values(data: Any, shape: list[int], name: str) -> np.ndarray:
    if not isinstance(data, list):
        raise InputError(f"{name} has no data")
    if data and all(isinstance(row, list) and [len(row)] == shape[1:] for row in data):
        data = [value for row in data for value in row]
    if len(data) != math.prod(shape):
        raise InputError(f"the data of {name} does not fit its shape")
    if name != "step":  # JSON has no other way to send NaN
        data = [math.nan if value is None else value for value in data]
    _check_numbers(data, name, (int,) if name == "step" else (int, float))
    return np.array(data)


def _wanted_outputs(request: dict[str, Any], offered: list[str]) -> dict[str, bool]:
    """Whether each is wanted in binary. A request that names none gets all."""
    binary = _parameters(request).get("binary_data_output") is True
    named = request.get("outputs", [])
    if not isinstance(named, list) or not all(
        isinstance(one, dict) and one.get("name") in offered for one in named
    ):
        raise InputError(f"outputs must be a list of tensors from {', '.join(offered)}")
    wanted = {one["name"]: _parameters(one).get("binary_data", binary) is True for one in named}
    return wanted or dict.fromkeys(offered, binary)


def _parameters(holder: dict[str, Any]) -> dict[str, Any]:
    parameters = holder.get("parameters") or {}
    if not isinstance(parameters, dict):
        raise InputError("parameters must be a JSON object")
    return parameters


def _check_batch(rows: int) -> None:
    if not 0 < rows <= MAX_BATCH:
        raise InputError(f"a batch has 1 to {MAX_BATCH} rows, not {rows}")


def _check_numbers(values: list[Any], name: str, types: tuple[type, ...]) -> None:
    # By exact type, since Python and numpy would take true for 1.
    if not all(type(value) in types for value in values):
        raise InputError(f"{name} must be a {'number' if float in types else 'whole number'}")
