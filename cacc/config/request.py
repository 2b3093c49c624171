"""The settings of a new run or a resumed one, and what may change between the two."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from cacc import config
from cacc.config import assignments
from cacc.config.assignments import Assignment
from cacc.config.job_size import refuse_oversized
from cacc.config.registry import BUILT_IN, task_settings_type
from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.support.cli import split_arguments
from cacc.support.errors import UserError

TUNABLE = "task.comfort."  # a trained network goes with any of these settings
# What is learned does not depend on these, or, for the data's paths, is checked by content.
_FREE_ON_RESUME = (
    "resume",
    "data.train",
    "data.test",
    "data.dbc",
    "train.checkpoint_every_",
    "train.threads",
    "train.accelerator",
    "train.progress",
    "wandb.",
    "checks",
    "manoeuvres",
    "limits.",
    TUNABLE,
)


def requested_settings(argv: Sequence[str]) -> RunSettings:
    """The settings that the words of a `fit` command ask for."""
    names, overrides = split_arguments(argv)
    return run_settings(names, assignments.from_arguments(overrides))


def lightning_seed() -> list[Assignment]:
    """The seed of `lightning.seed_everything`, to go beneath all other settings."""
    seed = os.environ.get("PL_GLOBAL_SEED", "")
    return [Assignment("seed", int(seed))] if seed.isdecimal() else []


def run_settings(
    sources: Sequence[str], typed: Sequence[Assignment], beneath: Sequence[Assignment] = ()
) -> RunSettings:
    """Presets and files in order, then the typed settings. A resumed run's own lie beneath."""
    # `preset=NAME` lets a sweep vary the preset, so it takes the place of the first one.
    if chosen := assignments.last_value(typed, "preset"):
        sources = [chosen, *sources[1:]]
    typed = [one for one in typed if one.key != "preset"]
    given = from_files(sources)

    resume = [one for one in given + typed if one.key == "resume"][-1:]
    if not resume or resume[0].value is None:
        settings = config.resolve([*beneath, *assignments.on_default(given, typed)])
        refuse_oversized(settings.task, settings)
        return settings
    folder = RunFolder.existing(config.apply(RunSettings(), resume).resume or "")
    saved = assignments.from_source(str(folder.config))
    settings = config.resolve(saved + given + typed)
    if settings.out not in (None, settings.resume):
        raise UserError("A resumed run stays in its folder. Remove out, or copy the folder first.")
    refuse_changes(config.resolve(saved), settings)
    return settings


def from_files(sources: Sequence[str], task: str | None = None) -> list[Assignment]:
    """Their settings in order. A task that borrows takes only that from another task's file."""
    parts = [assignments.from_sources([one]) for one in sources]
    names = [assignments.task_name(one) for one in parts]
    for name in (one for one in (task, *names) if one in BUILT_IN):
        if borrowed := task_settings_type(name).borrows:
            pairs = zip(parts, names, strict=True)
            return [
                one
                for part, own in pairs
                for one in part
                if own in (None, name) or one.key.startswith(borrowed)
            ]
    return [one for part in parts for one in part]


def tuned(settings: RunSettings, tuning: Sequence[Assignment]) -> RunSettings:
    return config.resolve([*assignments.from_mapping(asdict(settings)), *tuning])


def tuning_of(settings: RunSettings) -> list[Assignment]:
    return [
        one for one in assignments.from_mapping(asdict(settings)) if one.key.startswith(TUNABLE)
    ]


def listed_seeds(given: Any) -> list[int]:
    """The seeds that `seeds=` names, as a count or as a list."""
    seeds = list(range(min(given, 1001))) if type(given) is int else given
    fits = isinstance(seeds, list | tuple | range) and 0 < len(seeds) <= 1000
    if not (fits and all(type(one) is int and 0 <= one < 2**32 for one in seeds)):
        raise UserError("seeds takes a count from 1 to 1000, or a list such as [0,1,2].")
    return list(dict.fromkeys(seeds))


def refuse_changes(before: RunSettings, now: RunSettings) -> None:
    """Refuse any change that would invalidate a run that has begun."""
    old, new = (
        {one.key: one.value for one in assignments.from_mapping(asdict(settings))}
        for settings in (before, now)
    )
    for key, value in new.items():
        if value == old.get(key) or key == "out" or key.startswith(_FREE_ON_RESUME):
            continue
        # An induction has already divided its budget among its steps.
        if key == "train.steps" and value > old[key] and now.agent.kind != "finite-horizon":
            continue
        raise UserError(
            f"This run began with {key}={old.get(key)}, so it cannot go on with {value}. "
            "Leave that setting as it was, or start a new run."
        )
