"""Draw the README's picture: the shipped truck controller, linked, behind a real drive."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from benchmarks.common import DOCS, for_the_manual
from cacc import config
from cacc.env.problem import Problem
from cacc.evaluation.plots import tidy
from cacc.evaluation.policies import open_controller, team_of
from cacc.tasks.highway.checks.drive import drive
from cacc.tasks.highway.scenarios.scenario import Scenario, within_reach

FOLLOWERS, STEPS = 4, 1200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    data = parser.parse_args().data
    changes = [f"data.test={data / 'i24/stop-and-go.csv'}", "data.speed_unit=km/h"]
    settings = config.load("vehicles/truck-fleet", changes)
    problem = Problem(settings.task, settings.data, test_only=True)
    task, speed = problem.test(), max(problem.whole_test_leaders().speeds, key=len)
    windows = [speed[at : at + STEPS + 1] for at in range(0, len(speed) - STEPS, STEPS // 4)]
    liveliest = max(windows, key=lambda one: np.abs(np.diff(one[::40])).sum())
    (scenario,) = within_reach([Scenario(liveliest)], settings.task)
    shipped = open_controller(DOCS.parent / "serve/examples/truck-fleet.onnx")
    driven = drive(task, partial(team_of, [shipped]), [scenario], FOLLOWERS)[0]

    s, figure = settings.task, Figure((10, 2.7), layout="constrained")
    speeds, gaps = figure.subplots(1, 2)
    time_s = np.arange(len(driven["speed"])) * s.period_s
    for axes, signal, label in ((speeds, "speed", "speed (m/s)"), (gaps, "gap", "gap (m)")):
        axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0.15, 0.9, FOLLOWERS)))
        lines = axes.plot(time_s, driven[signal], linewidth=1)
        axes.set(xlabel="time (s)", ylabel=label)
        tidy(axes)
    (leader,) = speeds.plot(time_s, scenario.lead_speed[1:], "k", linewidth=1.4)
    gaps.set_ylim(0)
    names = ["recorded car", "truck 1", *(f"truck {n}, linked" for n in range(2, FOLLOWERS + 1))]
    figure.legend([leader, *lines], names, loc="outside right center", frameon=False)
    figure.savefig(for_the_manual("highway.png"), dpi=110)


if __name__ == "__main__":
    main()
