"""How stepping and training grow with the number of platoons, followers and steps."""

import csv
import json
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import markdown, python, save

STEPPING_S = 2.0
CAPACITY = 50_000


def step_platoons(platoons: int, followers: int) -> None:
    """Collect as training does: the actor, the environment, and the replay buffer."""
    from cacc import config
    from cacc.agents.td3 import TD3
    from cacc.env.problem import Problem
    from cacc.support.cli import quiet_libraries

    quiet_libraries()
    sizes = f"train.envs={platoons}", f"task.followers={followers}", "train.restart_beyond=null"
    settings = config.load(overrides=sizes)
    agent = TD3(Problem(settings.task, settings.data), settings)
    agent.collect()
    began, steps = time.perf_counter(), agent.env_steps
    while time.perf_counter() - began < STEPPING_S:
        agent.collect()
    print(json.dumps((agent.env_steps - steps) / (time.perf_counter() - began)))


def main() -> None:
    rows = []
    for followers in (4, 40):
        for platoons in (1, 64, 4096):
            child = python("-m", __spec__.name, platoons, followers)
            rows.append([followers, platoons, f"{child.last_json:,.0f}", f"{child.peak_mb:.0f} MB"])
    header = ["Followers", "Platoons", "Environment steps/s", "Peak memory"]
    save("stepping", markdown(header, rows, labels=0))

    rows = []
    for steps in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as out:
            sizes = f"train.steps={steps}", f"replay.capacity={CAPACITY}", "agent.batch_size=64"
            child = python("-m", "cacc.fit", *sizes, "train.progress=false", f"out={out}")
            *_, last = csv.DictReader(Path(out, "metrics.csv").read_text().splitlines())
        rows.append(
            [f"{steps:,}", f"{float(last['train/seconds']):.1f} s", f"{child.peak_mb:.0f} MB"]
        )
    save("length", markdown(["Steps", "Training time", "Peak memory"], rows, labels=0))


if __name__ == "__main__":
    if sys.argv[1:]:
        step_platoons(*map(int, sys.argv[1:]))
    else:
        main()
