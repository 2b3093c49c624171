import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from wandb import wandb_agent

from cacc import config, sweep
from cacc.config.assignments import CONFIGS
from cacc.config.run_folder import RunFolder
from cacc.tuning.search import Search
from cacc.tuning.sweep_file import read_sweep
from helpers import TINY, python, summary, write_drive

pytestmark = pytest.mark.slow

GRID = """
method: grid
metric: {name: validation/best_return, goal: maximize}
parameters:
  agent:
    parameters:
      critic.lr: {values: [0.003, 1e-5, 1e12, -1]}
"""

# A head with no cores and a worker with one: every trial has to cross between the two.
CLUSTER = """
import sys
from cacc.tuning.cluster import configure, without_cloud_probes
configure(loopback=True)
from ray.cluster_utils import Cluster
with without_cloud_probes():
    cluster = Cluster()
    cluster.add_node(num_cpus=0, include_dashboard=False, object_store_memory=10**8)
    worker = cluster.add_node(num_cpus=1, object_store_memory=10**8)
print("ready", cluster.address, worker.node_id, flush=True)
sys.stdin.read()
cluster.shutdown()
"""


def agents_command(spec, values, monkeypatch):
    """The command line and environment that W&B's agent would start."""
    started = SimpleNamespace()
    monkeypatch.setattr(
        wandb_agent, "AgentProcess", lambda **given: vars(started).update(given) or started
    )
    monkeypatch.setattr(os, "environ", os.environ | {"WANDB_SWEEP_ID": "sweep1"})
    state = {
        "_in_jupyter": False,
        "_function": None,
        "_forward_signals": False,
        "_run_processes": {},
    }
    agent = SimpleNamespace(_sweep_command=spec["command"], **state)
    arguments = {key: {"value": value} for key, value in values.items()}
    wandb_agent.Agent._command_run(
        agent, {"run_id": "trial1", "program": spec["program"], "args": arguments}
    )
    return started.command, started.env


def test_wandbs_agent_reaches_the_nested_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spec = yaml.safe_load((CONFIGS / "sweeps/platoon-grid.yaml").read_text())
    values = {key: form["values"][-1] for key, form in spec["parameters"].items()}
    words, env = agents_command(spec, values | {"train.restart_beyond": None}, monkeypatch)
    env["PATH"] = f"{Path(sys.executable).parent}:{env['PATH']}"
    short = [one for one in TINY if not one.startswith(("agent.critic.layers", "wandb."))]
    (tmp_path / "trials").mkdir()
    subprocess.run([*words, *short, "out=trials"], env=env, check=True)

    (folder,) = map(RunFolder, (tmp_path / "trials").iterdir())
    settings = config.load(str(folder.config))
    assert (settings.agent.critic.layers, settings.replay.prioritized) == ([64, 64], True)
    assert (settings.seed, settings.train.restart_beyond) == (2, None)
    assert (
        folder.last_logged(spec["metric"]["name"]) == summary(folder)["validation"]["best_return"]
    )


@pytest.mark.parametrize(
    "file", sorted((CONFIGS / "sweeps").glob("*.yaml")), ids=lambda file: file.stem
)
def test_shipped_files_give_valid_settings(file, tmp_path):
    found = read_sweep(file.name)
    count = min(found.grid_size or 4, 4)
    search = Search(found, count, [0], tmp_path / "ledger.json", None)
    while search.next_trial():
        values = search.settings[-1].values
        settings = config.load(found.fit_arguments[0], [f"{k}={v}" for k, v in values.items()])
        assert file.name.startswith(settings.task.name)
    assert len({str(setting.values) for setting in search.settings}) == count


def test_bayesian_search_homes_in_and_survives_restarts(tmp_path):
    found, discounts = read_sweep("platoon-bayes.yaml"), []
    for _ in range(40):
        search = Search(found, 40, [0], tmp_path / "ledger.json", None)
        number, seed = search.next_trial()
        discounts.append(search.settings[number].values["agent.discount"])
        search.record(number, seed, -abs(discounts[-1] - 0.92))
    assert search.next_trial() is None
    assert sum(abs(one - 0.92) < 0.01 for one in discounts[20:]) >= 10  # by chance, 4


def test_a_sweep_on_two_nodes_survives_failures_and_an_interruption(tmp_path, refusal):
    (tmp_path / "grid.yaml").write_text(GRID)
    recording = write_drive(tmp_path / "drive.csv", 90)
    pipes = {"stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER], stdin=subprocess.PIPE, cwd="/", **pipes
    ) as cluster:
        _, address, worker = next(
            line for line in cluster.stdout if line.startswith("ready")
        ).split()
        assert address.startswith("127.0.0.1:")
        arguments = [
            "grid.yaml",
            f"address={address}",
            "seeds=2",
            "out=out",
            "data.train=drive.csv",
            *TINY,
        ]
        with subprocess.Popen(
            [sys.executable, "-m", "cacc.sweep", *arguments], cwd=tmp_path, **pipes
        ) as first:
            done = next(line for line in first.stdout if line.startswith("setting-"))
            first.send_signal(signal.SIGINT)
            first.stdout.read()
        assert first.returncode == 130 and done.startswith(f"setting-1-seed-0 on node {worker[:8]}")
        second = python("-m", "cacc.sweep", *arguments, cwd=tmp_path)
    assert (second.returncode, second.stderr) == (0, "")
    assert "setting-1-seed-0" not in second.stdout and "7 trials to run" in second.stdout
    assert "diverged" in second.stdout and "must be above 0" in second.stdout

    out = tmp_path / "out"
    rows = list(csv.DictReader((out / "ranking.csv").open()))
    assert [(row["Setting"], row["Seeds"], row["Failed"]) for row in rows] == [
        ("1", "2", "0"),
        ("2", "2", "0"),
        ("3", "0", "2"),
        ("4", "0", "2"),
    ]
    trials = [RunFolder(out / f"trials/setting-1-seed-{seed}") for seed in (0, 1)]
    scores = [summary(trial)["validation"]["best_return"] for trial in trials]
    assert float(rows[0]["Mean"]) == pytest.approx(sum(scores) / 2) and scores[0] != scores[1]
    assert all(
        trial.controller.exists() and not summary(trial)["synthetic_leader"] for trial in trials
    )
    best = config.load(str(out / "best.yaml"))
    assert (best.agent.critic.lr, best.data.train) == (0.003, str(recording))
    assert (out / "ranking.png").stat().st_size
    assert "other parameters or settings" in refusal(sweep, *arguments, "task.lag_s=0.2")


def test_a_sweep_on_this_machine_needs_no_ray_and_stops_bad_trials_early(command, monkeypatch):
    for package in ("ray", "optuna"):
        monkeypatch.setitem(sys.modules, package, None)
    stopping = "early_terminate: {type: hyperband, min_iter: 4, eta: 9}"
    text = GRID.replace("critic", "actor").replace("1e-5, 1e12", "0.002, 1e-9")
    Path("grid.yaml").write_text(text + stopping)
    status, printed = command(sweep, "grid.yaml", "seeds=1", "workers=1", *TINY)
    assert status == 0 and "setting-3-seed-0, stopped early" in printed, printed
    folders = (RunFolder(Path(f"runs/sweep-grid/trials/setting-{n}-seed-0")) for n in (1, 3))
    whole, stopped = (summary(folder)["env_steps"] for folder in folders)
    assert whole == 4000 and stopped < 3500
    ledger = json.loads(Path("runs/sweep-grid/sweep.json").read_text())
    assert [list(setting["scores"]) for setting in ledger["settings"]] == [["0"]] * 3 + [[]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("grid", "grids", "set method"),
        ("validation/best_return", "test/controller", "Test events choose nothing"),
        ("critic.lr", "critic.rl", "Did you mean agent.critic.lr?"),
        ("values: [0.003, 1e-5, 1e12, -1]", "min: 0.1, max: 1", "a grid takes lists"),
        ("values: [0.003, 1e-5, 1e12, -1]", "min: 1, max: 0.1", "a min below a max"),
        ("method:", "methods:", "Did you mean method?"),
    ],
)
def test_a_faulty_file_is_refused_before_ray_starts(refusal, tmp_path, old, new, message):
    (tmp_path / "grid.yaml").write_text(GRID.replace(old, new))
    assert message in refusal(sweep, "grid.yaml")
