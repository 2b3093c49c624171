"""Tune a track run's blend in traffic on the validation circuits, and print it as settings."""

import argparse
from dataclasses import asdict, replace
from pathlib import Path

import torch

from cacc import config
from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.env.classical import Tunable
from cacc.env.episodes import Episodes
from cacc.env.policy import Policy
from cacc.env.problem import Problem
from cacc.evaluation.gains import cross_entropy
from cacc.evaluation.policies import open_controller, team_of
from cacc.tasks.track.blend import Rules
from cacc.tasks.track.env import Track

CANDIDATES, EPISODES, STEPS, GENERATIONS, WIDTH = 20, 24, 900, 12, 0.25
FAILURE_COST = 1.5 * STEPS  # a lap is several times as long as these episodes


def tune_blend(settings: RunSettings, learned: Policy) -> dict[str, float]:
    """The highest mean pace, less what collisions and departures cost."""
    circuits = Problem(settings.task, settings.data).split.validation
    task = Track(replace(settings.task, horizon=STEPS), 1, circuits).repeated(EPISODES, CANDIDATES)

    blend = asdict(settings.task.blend)
    numbers = {key: value for key, value in blend.items() if isinstance(value, float)}

    def team(gains: dict[str, torch.Tensor]) -> list[Policy]:
        rules = Rules(blend | gains, settings.task.range_m)
        task.generator.manual_seed(task.generator.initial_seed() + 1)  # new traffic each generation
        return [lambda observation, step: rules(observation, learned(observation, step))[0]]

    def score(episodes: Episodes) -> torch.Tensor:
        failed = episodes.last(episodes.state["collided"] | episodes.state["departed"])
        return episodes.returns - FAILURE_COST * failed

    return cross_entropy(task, Tunable(numbers, team), GENERATIONS, WIDTH, score)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "run", type=Path, help="a run of track/ddpg, whose blend is the first guess"
    )
    folder = RunFolder(parser.parse_args().run)
    torch.set_num_threads(1)
    settings = config.load(str(folder.config))
    task = Problem(settings.task, settings.data, test_only=True).test()
    (learned,) = task.hybrids()["learned"](team_of([open_controller(folder.controller)], task))
    print(*(f"{key}: {gain:.3g}" for key, gain in tune_blend(settings, learned).items()), sep="\n")


if __name__ == "__main__":
    main()
