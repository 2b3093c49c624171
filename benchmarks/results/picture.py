"""Draw the README's picture: the shipped highway controller behind a real stop-and-go drive."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from benchmarks.common import DOCS
from cacc import config
from cacc.env.problem import Problem
from cacc.evaluation.baselines import Baselines
from cacc.evaluation.plots import tidy
from cacc.evaluation.policies import open_controller, team_of
from cacc.tasks.highway.checks.drive import drive
from cacc.tasks.highway.scenarios.scenario import Scenario

FOLLOWERS, STEPS = 8, 600


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    recording = parser.parse_args().data / "i24/stop-and-go.csv"
    settings = config.load("highway/td3", [f"data.test={recording}", "data.speed_unit=km/h"])
    problem = Problem(settings.task, settings.data)
    task, speed = problem.test(), max(problem.whole_test_leaders().speeds, key=len)
    windows = [speed[at : at + STEPS + 1] for at in range(0, len(speed) - STEPS, STEPS // 4)]
    liveliest = max(windows, key=lambda one: np.abs(np.diff(one[::20])).sum())

    baselines = Baselines(task, problem.validation)
    shipped = open_controller(DOCS.parent / "serve/examples/highway.onnx")
    teams = {
        "Learned, as an ONNX file": partial(team_of, [shipped]),
        "Ploeg's CACC, tuned": baselines.named("tuned:ploeg"),
        "Linear ACC, no radio": baselines.named("acc"),
    }
    figure = Figure((10, 2.7), layout="constrained")
    grid = figure.subplots(1, len(teams), sharey=True)
    time_s = np.arange(STEPS) * settings.task.period_s
    for axes, (title, team) in zip(grid, teams.items(), strict=True):
        speeds = drive(task, team, [Scenario(liveliest)], FOLLOWERS)[0]["speed"]
        axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0.15, 0.9, FOLLOWERS)))
        lines = axes.plot(time_s[: len(speeds)], speeds, linewidth=1)
        (leader,) = axes.plot(time_s, liveliest[1:], "k", linewidth=1.4)
        axes.set(title=title, xlabel="time (s)")
        tidy(axes)
    grid[0].set_ylabel("speed (m/s)")
    names = ["recorded leader", "follower 1", f"follower {FOLLOWERS}"]
    figure.legend([leader, lines[0], lines[-1]], names, loc="outside right center", frameon=False)
    figure.savefig(DOCS / "highway.png", dpi=110)


if __name__ == "__main__":
    main()
