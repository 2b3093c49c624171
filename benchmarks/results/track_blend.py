"""Tune track/ddpg's blend further, on the validation circuits, and print it as settings."""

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
from cacc.tasks.track.racing import OPPONENTS, POSITION, SECTORS_DEG, SPEED

CANDIDATES, EPISODES, STEPS, GENERATIONS, WIDTH = 24, 60, 700, 8, 0.15
# In m/s of mean speed. Failures are too rare to tune by, so coming close to one costs too.
FAILURE_COST, CLOSE_COST = 100.0, 50.0
CLEAR_M, SAFE_POSITION = 2.0, 0.75


def tune_blend(settings: RunSettings, actors: list[Policy]) -> dict[str, float]:
    """The highest mean speed, less what failures cost. The episodes are shared among the actors."""
    circuits = Problem(settings.task, settings.data).split.validation
    task = Track(replace(settings.task, horizon=STEPS), 1, circuits).repeated(EPISODES, CANDIDATES)
    car, blend = settings.task.vehicle, asdict(settings.task.blend)
    numbers = {key: value for key, value in blend.items() if isinstance(value, float) and value}
    driver = torch.arange(task.envs) % EPISODES % len(actors)

    def learned(observation: torch.Tensor, step: torch.Tensor) -> torch.Tensor:
        action = torch.empty(task.envs, 2)
        for number, actor in enumerate(actors):
            action[driver == number] = actor(observation[driver == number], step[driver == number])
        return action

    def team(gains: dict[str, torch.Tensor]) -> list[Policy]:
        rules = Rules(blend | gains, settings.task.range_m)
        task.generator.manual_seed(task.generator.initial_seed() + 1)  # new traffic each generation
        return [lambda observation, step: rules(observation, learned(observation, step))[0]]

    def score(episodes: Episodes) -> torch.Tensor:
        seen, running = episodes.observation[:, :, 0], episodes.running
        distance, sector = seen[..., OPPONENTS].min(-1)
        bearing = (SECTORS_DEG.start + (sector + 0.5) * SECTORS_DEG.step).deg2rad()
        ahead_m, aside_m = (distance * bearing.cos()).abs(), (distance * bearing.sin()).abs()
        clear_m = torch.maximum(ahead_m - car.length_m, 2 * (aside_m - car.width_m))
        near_car = 1 - clear_m.where(running, CLEAR_M).amin(1) / CLEAR_M
        near_edge = ((seen[..., POSITION].abs() * running).amax(1) - SAFE_POSITION) / (
            1 - SAFE_POSITION
        )
        close = near_car.clamp(0, 1).square() + near_edge.clamp(0, 1).square()
        failed = episodes.last(episodes.state["collided"] | episodes.state["departed"])[:, 0]
        speed = (seen[..., SPEED] * running).sum(1) / running.sum(1)
        return speed - CLOSE_COST * close - FAILURE_COST * failed

    return cross_entropy(task, Tunable(numbers, team), GENERATIONS, WIDTH, score)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="+", help="runs of track/ddpg")
    torch.set_num_threads(1)
    settings = config.load("track/ddpg")
    task = Problem(settings.task, settings.data, test_only=True).test()
    files = (open_controller(RunFolder(run).controller) for run in parser.parse_args().runs)
    actors = [task.hybrids()["learned"](team_of([file], task))[0] for file in files]
    print(*(f"{key}: {gain:.3g}" for key, gain in tune_blend(settings, actors).items()), sep="\n")


if __name__ == "__main__":
    main()
