"""Controllers with memory: in process, over HTTP and UDP, and through `Vehicle`."""

import math
import shutil
import socket
import subprocess
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
import tritonclient.http as triton

from cacc import evaluate
from cacc.config.run_folder import RunFolder
from cacc_serve import ContractError, Controller, InputError
from cacc_serve.bodies import MAX_BATCH
from cacc_serve.client import Refused, UdpClient
from cacc_serve.service import MAX_CONNECTIONS
from cacc_serve.vehicle import Vehicle
from helpers import ask, needs, serving, summary, write_drive
from serve.samples import edited

ROW = [27.0, 20, 19.5, 0, -0.5, -0.8, 0.1, 30, 1.2, 0]
READINGS = {"gap": 27.0, "speed": 20.0, "lead_speed": 19.5, "accel": 0.0, "set_speed": 30.0}


@pytest.fixture(scope="module")
def controller(shipped_with_memory):
    return Controller(shipped_with_memory)


@pytest.fixture(scope="module")
def service(shipped, shipped_with_memory):
    with serving(shipped, shipped_with_memory) as running:
        yield running


@pytest.fixture
def client(service):
    with UdpClient(service.udp_port, model="highway-gradient", deadline_s=5) as opened:
        yield opened


@pytest.mark.parametrize("over_udp", [False, True])
def test_a_vehicle_tells_which_guarantee_holds_and_which_rule_acted(controller, client, over_udp):
    def first(**changes):
        command = Vehicle(client if over_udp else controller).step(**READINGS | changes)
        return command.guarantee, command.rule, command.takeover

    assert first(gap=40.0) == ("full", "none", False)
    assert first(gap=12.0)[::2] == ("reduced", False)
    assert first(gap=12.0, lead_speed=0.0)[::2] == ("none", True)


def test_every_transport_carries_the_state_and_gives_the_same_commands(controller, service, client):
    named, route = dict(zip(controller.names, ROW, strict=True)), "/models/highway-gradient"
    own = over_udp = over_json = ()
    over_infer = np.zeros((1, controller.contract.state_size), np.float32)
    with triton.InferenceServerClient(f"127.0.0.1:{service.port}") as http:
        for _ in range(4):
            wanted = controller.decide(ROW, state=own)
            reply, over_udp = client.advance(ROW, over_udp)
            plain = ask(service, route, named | {"state": list(over_json)})[1]
            inputs = [
                triton.InferInput(name, list(values.shape), "FP32").set_data_from_numpy(values)
                for name, values in (("observation", np.float32([ROW])), ("state", over_infer))
            ]
            result = http.infer("highway-gradient", inputs)
            own, over_json, over_infer = (
                wanted.next_state,
                plain["next_state"],
                result.as_numpy("next_state"),
            )
            assert (
                reply.action[0]
                == plain["action"]["command"]
                == result.as_numpy("action")
                == wanted.action
            )
            assert reply.extras == (plain["guard_active"], plain["takeover"], plain["intent"])
            assert list(over_udp) == over_json == over_infer[0].tolist() == own.tolist()
            assert not plain["restarted"]
    for foreign in ([7.0, 1, 2], [7.0] * len(own)):
        assert ask(service, route, named | {"state": foreign})[1]["restarted"]
        assert client.advance(ROW, foreign) == client.advance(ROW)
    assert ask(service, route, named | {"speed": None})[1]["takeover"] == 1
    tensor = {"name": "observation", "datatype": "FP32", "shape": [1, 10], "data": [None, *ROW[1:]]}
    outputs = ask(service, f"/v2{route}/infer", {"inputs": [tensor]})[1]["outputs"]
    assert {one["name"]: one["data"] for one in outputs}["takeover"] == [1]


def test_a_wrong_request_is_told_what_is_right(client):
    with pytest.raises(Refused, match="has 10 values, not 8"):
        client.advance(ROW[:8])
    with pytest.raises(Refused, match="call `advance`"):
        client.decide(ROW)


@pytest.mark.parametrize("name", ["highway", "highway-gradient"])
def test_a_vehicle_drives_alike_in_process_and_over_a_client(service, shipped, name):
    with UdpClient(service.udp_port, model=name, deadline_s=5) as client:
        cars = Vehicle(Controller(shipped.with_stem(name))), Vehicle(client)
        for number in range(60):  # the last 4 s outlast the tracker's coasting
            for car in cars:
                car.receive(-0.5, math.nan if number == 3 else -0.8, 0.1)
            readings = (
                READINGS if number < 20 else {"gap": None, "speed": 20, "accel": 0, "set_speed": 30}
            )
            here, there = (car.step(**readings) for car in cars)
            assert here == there and vars(here) == vars(there) and not here.takeover
    accel, guard_active, out_of_range = here
    assert accel > 0 and not guard_active and out_of_range == ()


def test_a_vehicle_takes_skewed_clocks_and_overrides_and_refuses_km_per_hour(controller):
    def second_command(before):
        car = Vehicle(controller)
        for _ in range(30):
            car.step(**READINGS)
        before(car)
        return car.step(**READINGS).accel

    usual = second_command(lambda car: None)
    assert second_command(lambda car: car.receive(-2, -2, -0.004)) < usual - 0.2
    assert second_command(lambda car: car.receive(-2, -2, -5)) == usual
    assert second_command(lambda car: car.overridden(2.0)) != usual
    assert second_command(Vehicle.overridden) == Vehicle(controller).step(**READINGS).accel
    assert Vehicle(controller).step(**READINGS | {"lead_speed": None}).takeover
    with pytest.raises(InputError, match="km/h"):
        Vehicle(controller).step(**READINGS | {"set_speed": 100})


def test_evaluate_drives_it_through_the_service(service, shipped_with_memory, command, tmp_path):
    urls = [
        f"{kind}://127.0.0.1:{port}/highway-gradient"
        for kind, port in (("http", service.port), ("udp", service.udp_port))
    ]
    few = f"data.test={write_drive(tmp_path / 'drive.csv', 15)}", "task.followers=2", "checks=[]"
    assert command(evaluate, shipped_with_memory, *urls, "acc", *few, "out=out")[0] == 0
    *ours, _ = (one["sum"] for one in summary(RunFolder(tmp_path / "out"))["test"].values())
    assert ours == pytest.approx([ours[0]] * 3, rel=1e-4)


def test_a_file_with_its_digest_cut_off_is_refused(shipped, tmp_path):
    (tmp_path / "cut.onnx").write_bytes(shipped.read_bytes()[:-81])
    with pytest.raises(ContractError, match="cut short"):
        Controller(tmp_path / "cut.onnx")


def test_a_reload_with_other_ranges_is_refused(shipped, tmp_path):
    file = shutil.copy(shipped, tmp_path / "car.onnx")
    signals = [
        vars(one) | ({"high": 300} if one.name == "gap" else {})
        for one in Controller(file).contract.observation
    ]
    with serving(file) as service:
        edited(shipped, file, observation=signals)
        assert "other signals, ranges or period" in service.process.stderr.readline()


def test_large_bodies_leave_the_services_own_process_free_for_udp(service, controller, client):
    """Judged by its CPU time, which a busy test machine does not change."""
    row = dict(zip(controller.names, ROW, strict=True)) | {
        "state": controller.decide(ROW).next_state.tolist()
    }
    replies, route = [], "/models/highway-gradient"

    def cpu_s():
        with open(f"/proc/{service.process.pid}/schedstat") as file:  # noqa: PTH123
            return int(file.read().split()[0]) / 1e9

    assert ask(service, route, [row] * 100)[0] == 200
    before = cpu_s()
    loader = threading.Thread(
        target=lambda: replies.extend(ask(service, route, [row] * MAX_BATCH) for _ in range(5))
    )
    loader.start()
    while loader.is_alive():
        assert client.advance(ROW)[0].action
        time.sleep(0.02)
    assert (cpu_s() - before) / 5 < 0.02
    assert replies[0][1]["action"][-1]["command"] == pytest.approx(
        controller(ROW, state=row["state"])[0], abs=1e-5
    )


def test_connections_are_limited(shipped):
    with serving(shipped) as service:
        with ExitStack() as stack:
            lines = [
                stack.enter_context(socket.create_connection(("127.0.0.1", service.port), 5))
                for _ in range(MAX_CONNECTIONS + 1)
            ]
            assert b"503" in lines[-1].recv(100)
        time.sleep(0.3)
        assert ask(service, "/v2/health/live")[0] == 200


@needs("cc")
def test_the_c_client_carries_the_state(controller, shipped_with_memory, tmp_path):
    source = shipped_with_memory.with_name("udp_client.c")
    subprocess.run(["cc", "-std=c11", "-Wall", "-Werror", source], cwd=tmp_path, check=True)
    steady = [27.0, 20, 20, 0, 0, 0, 0.1, 30, 1.2, 0]
    first, closer = controller.decide(steady), [26.8, *steady[1:]]
    wanted = [first.action[0], controller(closer, state=first.next_state)[0]]
    assert wanted[1] != controller(closer)[0]
    with serving(shipped_with_memory) as service:
        words = [
            str(one) for one in (tmp_path / "a.out", service.udp_port, "", *steady, "/", *closer)
        ]
        # Its deadline is a control loop's, which a busy test machine may miss.
        tries = (subprocess.run(words, capture_output=True) for _ in range(20))
        printed = next(one.stdout for one in tries if one.returncode == 0)
    assert np.float32(printed.split()).tolist() == wanted
