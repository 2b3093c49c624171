"""The service in a process of its own, through real clients on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tritonclient.http as triton
from prometheus_client.parser import text_string_to_metric_families

from cacc_serve import Controller
from cacc_serve.bodies import MAX_BATCH, MAX_BODY_BYTES
from cacc_serve.client import Refused, UdpClient
from cacc_serve.models import load_models
from cacc_serve.packet import Status, decode, encode
from cacc_serve.service import StartError, _checked_key
from helpers import ask, python, serving
from serve.samples import NAMED, ROW, edited

KEY = "a key for this test only"


@pytest.fixture(scope="module")
def service(run, stepwise_run):
    with serving(run.controller, stepwise_run.controllers()[0]) as running:
        yield running


def counter(service, name, **labels):
    families = text_string_to_metric_families(ask(service, "/metrics")[1])
    samples = [one for family in families for one in family.samples if one.name == name]
    return sum(one.value for one in samples if labels.items() <= one.labels.items())


def wait_for(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("binary", [True, False])
def test_tritonclient_gets_the_controllers_actions(service, stepwise_run, binary):
    rows = np.random.default_rng(0).uniform(-1, 1, (20, 5)).astype(np.float32)
    steps = np.arange(20)
    inputs = [
        triton.InferInput("observation", [20, 5], "FP32").set_data_from_numpy(rows, binary),
        triton.InferInput("step", [20], "INT64").set_data_from_numpy(steps, binary),
    ]
    outputs = None if binary else [triton.InferRequestedOutput("action", binary_data=False)]
    with triton.InferenceServerClient(f"127.0.0.1:{service.port}") as client:
        assert client.is_server_live() and client.is_server_ready()
        assert client.is_model_ready("controller-1", "1") and not client.is_model_ready("other")
        assert "binary_tensor_data" in client.get_server_metadata()["extensions"]
        declared = client.get_model_metadata("controller-1")["inputs"]
        assert [(one["name"], one["shape"]) for one in declared] == [
            ("observation", [-1, 5]),
            ("step", [-1]),
        ]
        result = client.infer("controller-1", inputs, outputs=outputs, request_id="r7")
        with pytest.raises(triton.InferenceServerException, match="no such model"):
            client.infer("other", inputs)
    wanted = Controller(stepwise_run.controllers()[0])(rows, steps)
    assert np.array_equal(result.as_numpy("action"), wanted)
    assert result.get_response()["id"] == "r7"


def test_plain_json_and_udp_answer_flag_and_count(service, run):
    names = "requests_total", "errors_total", "flagged_inputs_total", "latency_seconds_count"
    before = [counter(service, f"cacc_{name}", model="controller") for name in names]
    wanted = float(Controller(run.controller)(ROW)[0])
    assert ask(service, "/models/controller", NAMED) == (
        200,
        {"action": {"command": wanted}, "out_of_range": []},
    )
    assert ask(service, "/models/controller", [NAMED, NAMED | {"accel": 9}])[1]["out_of_range"] == [
        "accel"
    ]
    status, reply = ask(service, "/models/controller", NAMED | {"accel": float("nan")})
    assert (status, reply) == (400, {"error": "accel is not a finite number"})
    with UdpClient(service.udp_port, model="controller", deadline_s=5) as client:
        assert client.decide(ROW) == ((wanted,), False, ())
        assert client.decide([9, 0, 0, 0, 0]).out_of_range
        with pytest.raises(Refused, match="bad input"):
            client.decide(ROW[:4])
    after = [counter(service, f"cacc_{name}", model="controller") for name in names]
    assert np.subtract(after, before).tolist() == [6, 2, 2, 4]


def test_udp_needs_a_name_where_there_are_several_models(service):
    with UdpClient(service.udp_port, deadline_s=5) as client, pytest.raises(Refused) as refusal:
        client.decide(ROW)
    assert refusal.value.status == Status.UNKNOWN_MODEL


def test_limits(service):
    route = "/models/controller"
    assert ask(service, route, [NAMED] * MAX_BATCH)[0] == 200
    assert "a batch has" in ask(service, route, [NAMED] * (MAX_BATCH + 1))[1]["error"]
    assert "nested" in ask(service, route, "[" * 500_000)[1]["error"]
    assert ask(service, route, "", {"Content-Length": str(10**12)})[0] == 413  # with no body sent
    assert ask(service, route, iter([b" " * MAX_BODY_BYTES, b" "]))[0] == 413
    assert ask(service, "/nowhere") == (404, {"error": "Not Found"})


def test_the_client_keeps_its_deadline_and_discards_a_late_reply():
    with socket.socket(type=socket.SOCK_DGRAM) as slow:
        slow.bind(("127.0.0.1", 0))

        def answer():
            datagram, sender = slow.recvfrom(2048)
            request = decode(datagram)
            slow.sendto(encode(request._replace(status=Status.OK)), sender)

        with UdpClient(slow.getsockname()[1], deadline_s=0.01) as client:
            with pytest.raises(TimeoutError, match="10 ms"):
                client.decide([1.0])
            answer()
            threading.Thread(target=answer).start()
            client.deadline_s = 5
            assert client.decide([2.0]).action == (2.0,)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_example(service, run, tmp_path):
    source = Path(__file__).parents[2] / "serve/examples/udp_client.c"
    subprocess.run(
        ["cc", "-std=c11", "-Wall", "-Werror", "-o", tmp_path / "client", source], check=True
    )
    words = [tmp_path / "client", str(service.udp_port), "controller", *map(str, ROW)]
    # Its deadline is a control loop's, which a busy test machine may miss.
    printed = next(
        filter(None, (subprocess.run(words, capture_output=True).stdout for _ in range(20)))
    )
    assert np.float32(printed) == Controller(run.controller)(ROW)[0]


def test_reloads_lose_no_request_and_a_bad_file_changes_nothing(run, stepwise_run, tmp_path):
    file, replacement = tmp_path / "car.onnx", tmp_path / "next.onnx"
    ranges = json.loads(Controller(run.controller).contract.to_json())["observation"]
    edited(stepwise_run.controllers()[0], replacement, observation=ranges)
    old, new = (float(Controller(one)(ROW)[0]) for one in (run.controller, replacement))
    shutil.copy(run.controller, file)
    stopping = threading.Event()

    def keep_asking(ask_once):
        answers = []
        while not stopping.wait(0.002):
            answers.append(ask_once())
        return [*answers, ask_once()]

    with (
        serving(file) as service,
        UdpClient(service.udp_port, deadline_s=5) as client,
        ThreadPoolExecutor() as pool,
    ):
        clients = [
            pool.submit(keep_asking, lambda: client.decide(ROW).action[0]),
            pool.submit(
                keep_asking, lambda: ask(service, "/models/car", NAMED)[1]["action"]["command"]
            ),
        ]
        try:
            file.write_bytes(replacement.read_bytes()[:900])
            wait_for(lambda: counter(service, "cacc_refused_reloads_total") == 1)
            edited(replacement, file, period_s=0.2)
            wait_for(lambda: counter(service, "cacc_refused_reloads_total") == 2)
            assert ask(service, "/models/car", NAMED)[1]["action"]["command"] == old
            shutil.copy(replacement, file)
            wait_for(lambda: counter(service, "cacc_reloads_total") == 1)
        finally:
            stopping.set()
        for answers in (one.result() for one in clients):
            switch = answers.index(new)
            assert switch and answers == [old] * switch + [new] * (len(answers) - switch)


def test_sigterm_lets_a_request_in_flight_finish(run):
    body = json.dumps(NAMED).encode()
    with (
        serving(run.controller) as service,
        socket.create_connection(("127.0.0.1", service.port)) as line,
    ):
        head = f"POST /models/controller HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n"
        line.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
        assert b"100 Continue" in line.recv(1000)
        service.process.send_signal(signal.SIGTERM)
        time.sleep(0.5)
        line.sendall(body)
        assert b'"command"' in line.makefile("rb").read()
        assert service.process.wait(10) == 0
        assert service.process.stderr.read() == ""


def test_a_port_in_use_gets_a_clear_message(service, run):
    for options in ([f"--port={service.port}"], ["--port=0", f"--udp-port={service.udp_port}"]):
        result = python("-m", "cacc_serve", run.controller, *options)
        option, port = options[-1].split("=")
        assert result.returncode == 2
        assert result.stderr == f"Port {port} is in use. Stop what holds it, or change {option}.\n"


def test_any_address_but_loopback_needs_a_key():
    assert _checked_key(None, "localhost", "127.0.0.1") is None
    for address in ("0.0.0.0", "::"):
        with pytest.raises(StartError, match="needs a shared key"):
            _checked_key(None, address, address)
    with pytest.raises(StartError, match="at least 16"):
        _checked_key("short", "localhost", "127.0.0.1")


def test_a_key_guards_both_transports(run):
    with serving(run.controller, env=os.environ | {"CACC_KEY": KEY}) as service:
        assert ask(service, "/v2/health/ready")[0] == 200
        for route, body in (
            ("/models/controller", NAMED),
            ("/metrics", None),
            ("/models", None),
            ("/v2", None),
        ):
            assert ask(service, route, body)[0] == 401
            assert ask(service, route, body, {"Authorization": f"Bearer {KEY}é"})[0] == 401
            assert ask(service, route, body, {"Authorization": f"Bearer {KEY}"})[0] == 200
        with UdpClient(service.udp_port, key=KEY, deadline_s=5) as client:
            assert len(client.decide(ROW).action) == 1
        with (
            UdpClient(service.udp_port, deadline_s=5) as client,
            pytest.raises(Refused, match="unauthorized"),
        ):
            client.decide(ROW)
        with (
            UdpClient(service.udp_port, key="another", deadline_s=0.5) as client,
            pytest.raises(TimeoutError, match="another key"),
        ):
            client.decide(ROW)


HEALTH = b"GET /v2/health/live HTTP/1.1\r\nHost: x\r\n\r\n"


def test_clients_that_stall_in_their_second_request_keep_nobody_out(service):
    lines = [socket.create_connection(("127.0.0.1", service.port), 5) for _ in range(64)]
    try:
        for line in lines:
            line.sendall(HEALTH)
            assert b"200 OK" in line.recv(1000)
            line.sendall(HEALTH[:20])
        assert ask(service, "/v2/health/live")[0] == 200
    finally:
        for line in lines:
            line.close()


@pytest.mark.parametrize("requests", [1, 3])
def test_a_client_that_closes_its_own_side_gets_its_answers(service, requests):
    body = json.dumps(NAMED)
    head = f"POST /models/controller HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", service.port), 5) as line:
        line.sendall((head + body).encode() * requests)
        line.shutdown(socket.SHUT_WR)
        assert line.makefile("rb").read().count(b'"command"') == requests


def test_run_folders_and_files_of_one_name_are_served(run, stepwise_run, tmp_path):
    assert [*load_models([run.path, stepwise_run.path])] == ["td3", "fh-1", "fh-2"]
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "acc.onnx").write_bytes(run.controller.read_bytes())
    files = [*sorted(tmp_path.glob("*/*.onnx")), run.controller]
    assert [*load_models(files)] == ["a-acc", "b-acc", "controller"]
