"""A linked vehicle: which messages count, what it may send, and the same through the service."""

import math
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from cacc.config.request import requested_settings
from cacc.env.problem import Problem
from cacc.evaluation.remote import Service
from cacc.evaluation.rollout import rollout
from cacc_serve import ContractError, Controller
from cacc_serve.client import UdpClient
from cacc_serve.pairing import Message
from cacc_serve.vehicle import Memory, Vehicle
from helpers import serving

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "serve/examples"
FILE, T = EXAMPLES / "truck-fleet.onnx", 0.05
CALM = Message(0.0, 0.0, 40.0, 6.3)
AGE, STOP, BRAKE = 6, 10, 11


@pytest.fixture(scope="module")
def controller():
    return Controller(FILE)


@pytest.fixture(scope="module")
def service():
    with serving(FILE) as found:
        yield found


def follow(truck, steps=1, **readings):
    steady = {"gap": 50, "speed": 20, "lead_speed": 20, "accel": 0, "set_speed": 20}
    for _ in range(steps):
        truck.hear("a", CALM, T)
        command = truck.step(**steady | readings)
    return command


@pytest.fixture
def paired(controller):
    truck = Vehicle(controller)
    truck.pair("a")
    assert follow(truck, 10).linked and truck.message
    return truck


@pytest.mark.parametrize("seed", range(5))
def test_only_the_partners_newest_claim_counts_and_never_looks_younger_than_it_is(controller, seed):
    """Each stop distance names the step that sent it, so the observation can be traced back."""
    draw, memory = random.Random(seed), Memory(controller.contract.observation, T)
    skew_s, partner, paired_at, newest, counted = draw.uniform(-0.05, 0.05), None, 0, -1, 0
    senders = {"a": 6.0, "b": 7.0}
    for now in range(20, 900):
        if draw.random() < 0.02:
            partner, paired_at, newest = draw.choice(["a", "b", None]), now, -1
            memory.pair(partner) if partner else memory.forget_leader()
        for _ in range(draw.randrange(4)):
            sender, sent = draw.choice("ab"), now - draw.randrange(1, 12)
            values = [sent / 1000, 0, sent, senders[sender]]
            if spoiled := draw.random() < 0.2:
                values[draw.randrange(4)] = draw.choice([math.nan, math.inf, -30, 2000])
            memory.hear(sender, values, (now - sent) * T + skew_s)
            if sender == partner and sent >= paired_at + 2 and not spoiled:
                newest = max(newest, sent)
        memory.receive(1, 1, 0)
        seen = memory.observation(50, 20, 20, 0, 20, 0.8)
        memory.commanded(0)
        if seen[BRAKE] or newest >= 0:
            counted, sent = counted + 1, seen[STOP]
            assert seen[BRAKE] == senders[partner] and now > paired_at and seen[4] == sent / 1000
            assert sent >= max(newest, paired_at) and seen[AGE] >= min((now - sent) * T, 10)
    assert counted > 200


def test_after_a_new_target_it_links_only_on_pairing_again_even_if_a_step_fails(
    paired, monkeypatch
):
    assert not follow(paired, 40, gap=30).linked
    paired.pair("a", 0)
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(paired, "_ask", None)
        follow(paired)
    paired.commanded(0)
    assert follow(paired, 3, gap=30).linked and paired.message is None


@pytest.mark.parametrize("call", ["unpair", "forget_leader", "resume", "overridden"])
def test_what_unpairs(paired, call):
    getattr(paired, call)()
    assert not follow(paired, 5).linked and paired.partner is None


def test_another_files_state_unpairs_before_a_claim_counts(paired):
    paired._state = [paired._state[0] + 1, *paired._state[1:]]
    command = follow(paired)
    assert command.restarted and not command.linked and paired.message is None


def test_it_promises_nothing_that_rests_on_a_guess(paired):
    paired.overridden(-5.8)
    assert paired.message.intent == -5.8 and paired.message.brake == 6.3
    follow(paired, speed=math.nan)
    assert paired.message.stop_distance < 1
    follow(paired, accel=math.nan)
    assert paired.message is None
    paired.overridden()
    sent = [follow(paired) and paired.message for _ in range(8)]
    assert [one is not None for one in sent] == [False] * 6 + [True] * 2


def test_a_file_with_no_link_cannot_pair(shipped_with_memory):
    car = Vehicle(Controller(shipped_with_memory))
    with pytest.raises(ContractError, match="no link"):
        car.pair("a")
    assert not follow(car, 10).linked and car.message is None


def test_udp_gives_the_same_and_describes_the_link_only_on_request(service, paired):
    with UdpClient(service.udp_port, deadline_s=5) as client:
        assert len(client.describe().ranges) == 12 and client.describe_link() == (6.3, 0.3)
        truck = Vehicle(client)
        truck.pair("a")
        assert follow(truck, 10).linked and truck.message == pytest.approx(paired.message)


def test_evaluation_drives_alike_over_http_and_udp(service):
    settings = requested_settings(["vehicles/truck-fleet", "task.horizon=10"])
    task, actions = Problem(settings.task, settings.data, test_only=True).test(), []
    for url in (f"http://127.0.0.1:{service.port}", f"udp://127.0.0.1:{service.udp_port}"):
        task.set_seed(0)
        actions.append(rollout(task, Service(url).team(task)).action)
    torch.testing.assert_close(*actions, atol=1e-4, rtol=0)
    assert actions[0].abs().max() > 0


def test_the_manuals_trucks_link(monkeypatch):
    text = (EXAMPLES.parents[1] / "docs/deployment.md").read_text("utf-8")
    monkeypatch.chdir(EXAMPLES)
    exec(re.search("## Linked.*?```python\n(.*?)```", text, re.DOTALL)[1], names := {})
    assert names["command"].linked and names["second"].message


def test_the_example_joins_falls_back_and_stops():
    printed = subprocess.check_output([sys.executable, EXAMPLES / "platoon.py"], timeout=120)
    *rows, last = (line.split() for line in printed.decode().splitlines()[1:])
    at = {int(row[0]): row[2:5] for row in rows}
    for time_s, linked in {0: False, 35: True, 70: True, 85: True}.items():
        assert all(one.endswith("*") == linked for one in at[time_s])
    joined, silent = ([float(one.rstrip("*")) for one in at[time_s]] for time_s in (40, 50))
    assert joined == pytest.approx([4 + 0.8 * 20] * 3, abs=1.5)
    assert min(silent) > max(joined) + 1 and float(rows[-1][1]) == 0 and float(last[-2]) > 0.5
