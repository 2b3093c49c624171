"""Read `fit`'s arguments into settings, for a new run or a resumed one. Imports no torch."""

from collections.abc import Sequence
from dataclasses import asdict

from cacc import config
from cacc.config import assignments
from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.support.cli import split_arguments
from cacc.support.errors import UserError

# What is learned does not depend on these, or, for the data's paths, is checked by content.
_FREE_ON_RESUME = (
    "resume",
    "data.train",
    "data.test",
    "train.checkpoint_every_",
    "train.threads",
    "train.accelerator",
    "train.progress",
    "wandb.",
)


def requested_settings(argv: Sequence[str]) -> RunSettings:
    names, overrides = split_arguments(argv)
    typed = assignments.from_arguments(overrides)
    # `preset=NAME` lets a sweep vary the preset, so it outranks one given by position.
    chosen = [str(one.value) for one in typed if one.key == "preset"]
    typed = [one for one in typed if one.key != "preset"]
    if len(names) > 1:
        raise UserError(
            f"Give one preset or config file, not {len(names)}. Settings are key=value."
        )
    given = assignments.from_source((names + chosen)[-1]) if names or chosen else []

    resume = [one for one in given + typed if one.key == "resume"][-1:]
    if not resume or resume[0].value is None:
        return config.resolve(
            (given or assignments.from_source(assignments.DEFAULT_PRESET)) + typed
        )
    folder = RunFolder.existing(config.apply(RunSettings(), resume).resume or "")
    saved = assignments.from_source(str(folder.config))
    settings = config.resolve(saved + given + typed)
    if settings.out not in (None, settings.resume):
        raise UserError("A resumed run stays in its folder. Remove out, or copy the folder first.")
    refuse_changes(config.resolve(saved), settings)
    return settings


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
        if key == "train.steps" and value > old[key] and now.agent.kind == "stationary":
            continue
        raise UserError(
            f"This run began with {key}={old.get(key)}, so it cannot go on with {value}. "
            "Leave that setting as it was, or start a new run."
        )
