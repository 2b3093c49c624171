"""Small runs and files that several test modules share."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection

import numpy as np
import pytest
from lightning import Trainer
from lightning.pytorch.loggers import Logger

from cacc import config
from cacc.config.run_folder import RunFolder

QUIET = ["wandb.mode=disabled", "train.progress=false"]
SMALL = ["agent.actor.layers=[16,16]", "agent.critic.layers=[16,16]", "agent.batch_size=32"]
TINY = [
    *QUIET,
    *SMALL,
    "task.horizon=20",
    "train.steps=4000",
    "train.envs=8",
    "train.updates_per_step=0.0625",
    "train.updates_per_round=8",
    "train.validate_every_steps=1000",
    "replay.capacity=1500",
]
TINY_INDUCTION = [
    "platoon/fh-ddpg-ss",
    *QUIET,
    *SMALL,
    "task.horizon=8",
    "task.followers=2",
    "induction.stationary_steps=3",
    "induction.last_step_boost=2",
    "train.steps=20000",
    "train.envs=128",
    "train.updates_per_step=0.03125",
    "train.updates_per_round=4",
    "train.validate_every_steps=5000",
]


def fit(out, *arguments):
    from cacc import fit as command

    assert command.main([*arguments, f"out={out}"]) == 0
    return RunFolder(out)


def python(*arguments, **options):
    words = [sys.executable, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=400, **options)


def summary(folder):
    return json.loads(folder.summary.read_text())


def task_of(name, learning=0, **settings):
    """A task's test episodes, or that many envs to learn in."""
    from cacc.env.problem import Problem

    resolved = config.from_dict({"task": {"name": name, **settings}})
    problem = Problem(resolved.task, resolved.data)
    return problem.training(learning, 0) if learning else problem.test()


def new_agent(*overrides, preset="platoon/td3"):
    from cacc.env.problem import Problem
    from cacc.training.loop import Training

    settings = config.load(preset, overrides)
    return Training(settings, Problem(settings.task, settings.data), None).agent


def trainer(**options):
    bare = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    return Trainer(**{"accelerator": "cpu", **dict.fromkeys(bare, False), **options})


class Rows(Logger):
    """Keeps what it is given."""

    name, version = "rows", 0

    def __init__(self):
        self.rows = []

    def log_metrics(self, metrics, step=None):
        self.rows.append(dict(metrics))

    def log_hyperparams(self, params):
        pass

    def column(self, name):
        return [row[name] for row in self.rows if name in row]


def train(agent, rounds=None):
    for _ in range(agent.rounds - agent.rounds_done if rounds is None else rounds):
        agent.training_step(agent.next_round())
    return agent


def differences(one, other, place=""):
    """Where two nests of tensors and plain values are not exactly the same."""
    if isinstance(one, dict) and one.keys() == other.keys():
        return [at for key in one for at in differences(one[key], other[key], f"{place}/{key}")]
    if isinstance(one, list | tuple) and len(one) == len(other):
        return differences(dict(enumerate(one)), dict(enumerate(other)), place)
    return [] if np.array_equal(one, other) else [place]


def drive(seconds=30.0, period_s=0.1):
    """Times and speeds of a gentle drive."""
    time_s = np.round(np.arange(round(seconds / period_s) + 1) * period_s, 6)
    return time_s, np.round(15 + 3 * np.sin(time_s / 3), 4)


def write_drive(path, seconds=30.0):
    rows = "".join(f"{time},{speed}\n" for time, speed in zip(*drive(seconds), strict=True))
    path.write_text("time_s,speed_mps\n" + rows)
    return path


@dataclass
class Service:
    process: subprocess.Popen
    port: int
    udp_port: int


@contextmanager
def serving(*arguments, python=sys.executable, **options):
    """The real service in a process of its own, on free loopback ports."""
    words = [python, "-m", "cacc_serve", *map(str, arguments), "--port=0", "--udp-port=0"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            line = process.stderr.readline()
            ports = re.findall(r"127\.0\.0\.1:(\d+)", line)
            assert len(ports) == 2, line
            yield Service(process, *map(int, ports))
        finally:
            process.kill()


def ask(service, route, body=None, headers=None):
    with closing(HTTPConnection("127.0.0.1", service.port, timeout=10)) as connection:
        content = json.dumps(body) if isinstance(body, dict | list) else body
        connection.request("GET" if body is None else "POST", route, content, headers or {})
        response = connection.getresponse()
        text = response.read().decode()
    return response.status, text if route == "/metrics" else json.loads(text)


def needs(*programs):
    missing = [one for one in programs if not shutil.which(one)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")
