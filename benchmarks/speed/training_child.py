"""One library's part in training.py: LIBRARY ALGORITHM LAYERS UPDATES SEED [race].

There is one follower, because the peers cannot let followers act in order within a step.
"""

import csv
import json
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import torch

from benchmarks.speed.training_peers import PEERS, VEHICLES, Rounds, ScaledPlatoon
from benchmarks.speed.turns import Stopwatch
from cacc import config
from cacc.config.schema import RunSettings
from cacc.support.cli import quiet_libraries, rare_collections

UPDATES_PER_TURN = 128
VALIDATE_EVERY = 640  # updates, in the race


def settings_for(algorithm: str, layers: str, updates: int, seed: int, race: bool) -> RunSettings:
    overrides = {
        "seed": seed,
        "task.followers": 1,
        "agent.batch_size": 64,
        "agent.final_lr_share": 1,
        "agent.target_rate": 0.01,
        "train.envs": VEHICLES,
        "train.steps": updates,
        "train.updates_per_step": 1,
        "train.validate_every_steps": VALIDATE_EVERY if race else 10_000,
        "train.threads": 1,
        "train.progress": "false",
    }
    for network in ("actor", "critic"):  # Stable-Baselines3 has one rate and initialisation
        values = {
            "layers": f"[{layers}]",
            "activation": "silu" if race else "relu",  # ReLU seldom comes within 5%
            "lr": 0.001,
            "last_layer_init": "null",
        }
        overrides |= {f"agent.{network}.{key}": value for key, value in values.items()}
    return config.load(
        f"platoon/{algorithm}", [f"{key}={value}" for key, value in overrides.items()]
    )


def run_cacc(settings: RunSettings, watch: Stopwatch) -> int | None:
    """Returns the updates that it took to come within 5% of the optimum."""
    from cacc.training import loop
    from cacc.training.run import fit

    class TimedSaver(loop.Saver):
        def on_train_start(self, *arguments: Any) -> None:
            super().on_train_start(*arguments)
            watch.start()

        def on_train_batch_end(self, trainer: Any, agent: Any, *_: Any) -> None:
            super().on_train_batch_end(trainer)
            watch.mark(agent.learners[0].updates)

    loop.Saver = TimedSaver  # the last callback of each round
    with tempfile.TemporaryDirectory() as settings.out:
        folder = fit(settings)
        rows = list(csv.DictReader(folder.curves.read_text().splitlines()))
        goal = 1.05 * json.loads(folder.summary.read_text())["validation"]["clairvoyant"]
    good = (row for row in rows if float(row["validation/return"] or "-inf") >= goal)
    return next((int(row["train/updates"]) for row in good), None)


def run_peer(
    peer: Callable[..., Rounds], settings: RunSettings, watch: Stopwatch, *, race: bool
) -> int | None:
    from cacc.agents.parts.actors import Scale
    from cacc.env.problem import Problem
    from cacc.evaluation.rollout import rollout

    problem = Problem(settings.task, settings.data)
    task, validation = problem.training(VEHICLES, settings.seed), problem.validation()
    observations = Scale(task.observation_signals, settings.agent.input_gain)
    actions = Scale(task.action_signals)
    if race:
        goal = 1.05 * rollout(validation, validation.baselines()["clairvoyant"]()).returns.mean()

    def is_good(actor: Callable[[torch.Tensor], torch.Tensor]) -> bool:
        team = [lambda x, _: actions.from_unit(actor(observations.to_unit(x)))]
        return bool(rollout(validation, team).returns.mean() >= goal)

    rounds = peer(ScaledPlatoon(task, observations, actions, settings), settings)
    next(rounds)  # set up, with no update yet
    watch.start()
    for updates in range(VEHICLES, settings.train.steps + 1, VEHICLES):
        actor = next(rounds)
        arrived = race and updates % VALIDATE_EVERY == 0 and is_good(actor)
        watch.mark(updates)
        if arrived:
            return updates
    return None


def main() -> None:
    library, algorithm, layers, updates, seed, *race = sys.argv[1:]
    quiet_libraries()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # as cacc does for itself
    torch.manual_seed(int(seed))
    settings = settings_for(algorithm, layers, int(updates), int(seed), bool(race))
    watch = Stopwatch(UPDATES_PER_TURN)
    if library == "cacc":
        with rare_collections():  # as in `cacc.train`
            arrived_after = run_cacc(settings, watch)
    else:
        arrived_after = run_peer(PEERS[library], settings, watch, race=bool(race))
    result = {
        "started_at": watch.started_at,
        "marks": list(watch.seconds.items()),
        "within_5_percent_s": watch.seconds.get(arrived_after),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
