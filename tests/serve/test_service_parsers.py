"""Properties of the UDP and HTTP parsers, with no network."""

import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cacc_serve import InputError
from cacc_serve.bodies import MAX_NESTING, answer_infer, answer_plain, parse_json
from cacc_serve.metrics import Metrics
from cacc_serve.models import load_models
from cacc_serve.packet import Packet, PacketError, Status, decode, encode
from cacc_serve.udp import Responder

KEY = b"0123456789abcdef"
ROW = [1.5, -1.0, 0.0, 0.25, 0.5]
PACKETS = st.builds(
    Packet,
    st.just(255),
    st.integers(0, 2**32 - 1),
    st.integers(-(2**31), 2**31 - 1),
    st.text("abc-1", max_size=32).map(str.encode),
    st.lists(st.floats(width=32, allow_nan=False), max_size=8).map(tuple),
    st.just(0),
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text('[]{}"\\a', max_size=6),
    lambda inner: (
        st.lists(inner, max_size=5)
        | st.dictionaries(st.text('[\\"a', max_size=3), inner, max_size=3)
    ),
    max_leaves=12,
)


@pytest.fixture(scope="module")
def models(stepwise_run):
    return load_models(stepwise_run.controllers()[:1])


@pytest.fixture(scope="module")
def controller(models):
    return models["controller-1"].controller


def test_the_packet_is_as_documented():
    wanted = (
        bytes.fromhex("01 ff 01 00 04030201 07000000") + b"car".ljust(32, b"\0") + b"\0\0\xc0\x3f"
    )
    assert encode(Packet(255, 0x01020304, 7, b"car", [1.5])) == wanted


@given(packet=PACKETS, key=st.sampled_from([None, KEY]))
def test_a_packet_survives_the_round_trip(packet, key):
    assert decode(encode(packet, key), key) == packet


@given(packet=PACKETS, data=st.data())
def test_any_change_to_a_tagged_packet_is_found(packet, data):
    datagram = bytearray(encode(packet, KEY))
    datagram[data.draw(st.integers(0, len(datagram) - 1))] ^= data.draw(st.integers(1, 255))
    with pytest.raises(PacketError, match="UNAUTHORIZED"):
        decode(bytes(datagram), KEY)


@settings(max_examples=400)
@given(at=st.integers(0, 64), removed=st.integers(0, 4), inserted=st.binary(max_size=4))
def test_any_datagram_gets_the_right_action_or_none(models, controller, at, removed, inserted):
    valid = encode(Packet(255, 9, 3, b"controller-1", ROW))
    datagram = valid[:at] + inserted + valid[at + removed :]
    reply = Responder(models, Metrics(models).udp, None)(datagram)
    if reply is None:
        assert len(datagram) < 44 or datagram[1] != 255
        return
    assert len(reply) <= len(datagram) and reply[4:44] == datagram[4:44]
    if reply[1] > Status.OUT_OF_RANGE:
        assert len(reply) == 44
    else:
        step, *row = struct.unpack("<8xi32x5f", datagram)
        assert reply[44:] == controller(row, step).tobytes()


def places(value, path=()):
    yield path
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    for key, inner in items:
        yield from places(inner, (*path, key))


def with_one_part_replaced(request, data):
    holder = [request]
    *parents, last = (0, *data.draw(st.sampled_from(list(places(request)))))
    parent = holder
    for key in parents:
        parent = parent[key]
    parent[last] = data.draw(JSON)
    return holder[0]


@settings(max_examples=400)
@given(data=st.data())
def test_any_inference_request_gets_the_right_action_or_an_error(controller, data):
    inputs = [
        {"name": "observation", "datatype": "FP32", "shape": [1, 5], "data": list(ROW)},
        {"name": "step", "datatype": "INT64", "shape": [1], "data": [3], "parameters": {}},
    ]
    request = {"id": "a", "inputs": inputs, "outputs": [{"name": "action"}], "parameters": {}}
    request = with_one_part_replaced(request, data)
    try:
        answer = answer_infer(controller, "car", json.dumps(request).encode(), None)
    except InputError:
        return
    row, (step,) = (one["data"] for one in request["inputs"])
    assert all(type(value) in (int, float) for value in row) and type(step) is int
    assert json.loads(answer.body)["outputs"][0]["data"] == controller(row, step).tolist()


@settings(max_examples=200)
@given(data=st.data())
def test_any_plain_request_gets_the_right_action_or_an_error(controller, data):
    request = with_one_part_replaced(dict(zip(controller.names, ROW, strict=True), step=3), data)
    try:
        answer = answer_plain(controller, json.dumps(request).encode())
    except InputError:
        return
    *row, step = request.values()
    assert all(type(value) in (int, float) for value in row) and type(step) is int
    assert json.loads(answer.body)["action"] == {"command": float(controller(row, step)[0])}


@given(body=st.binary(max_size=40), length=st.none() | st.text("0129-²", max_size=3))
def test_arbitrary_bytes_are_refused(controller, body, length):
    with pytest.raises(InputError):
        answer_infer(controller, "car", body, length)


@given(value=JSON, wrappers=st.integers(0, 10))
def test_nesting_is_measured_outside_strings(value, wrappers):
    for _ in range(wrappers):
        value = ['[\\"[', value]

    def depth(part):
        inner = part.values() if isinstance(part, dict) else part
        return 1 + max(map(depth, inner), default=0) if isinstance(part, dict | list) else 0

    text = json.dumps(value)
    if depth(value) > MAX_NESTING:
        with pytest.raises(InputError, match="nested"):
            parse_json(text.encode())
    else:
        assert json.dumps(parse_json(text.encode())) == text


def test_a_repeated_name_is_refused_and_utf16_is_read(controller):
    text = json.dumps(dict(zip(controller.names, ROW, strict=True)))
    assert answer_plain(controller, text.encode("utf-16")) == answer_plain(
        controller, text.encode()
    )
    with pytest.raises(InputError, match="repeats"):
        answer_plain(controller, text.replace("{", '{"accel": 1,').encode())


def test_a_batch_of_many_steps_equals_its_rows(controller):
    rows, steps = np.random.default_rng(0).normal(size=(50, 5)), np.arange(50) % 9
    singly = [controller(row, int(step)) for row, step in zip(rows, steps, strict=True)]
    np.testing.assert_allclose(controller(rows, steps), singly, atol=1e-6)
