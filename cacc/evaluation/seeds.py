"""Runs that differ only in their seed, taken together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings, WandbSettings
from cacc.evaluation.intervals import mean_and_interval
from cacc.evaluation.tables import Table

if TYPE_CHECKING:
    from cacc.evaluation.findings import Findings


def expanded(names: Sequence[str]) -> list[str]:
    """The names, with a folder of seeds replaced by its runs."""
    found = []
    for name in names:
        runs = RunFolder(Path(name).expanduser()).seeds()
        found += [str(run.path) for run in runs] or [name]
    return found


def recipe(run: RunSettings) -> str:
    """The same for runs that differ only in their seed."""
    train = replace(run.train, progress=True, threads=None)
    return repr(replace(run, seed=0, out=None, resume=None, train=train, wandb=WandbSettings()))


def seed_groups(runs: Mapping[str, RunSettings]) -> dict[str, list[str]]:
    """The runs' names, by a label for each group. Empty if no two runs belong together."""
    alike: dict[str, dict[int, str]] = {}
    for name, run in runs.items():
        alike.setdefault(recipe(run), {}).setdefault(run.seed, name)  # a copy is no new sample
    groups = [list(names.values()) for names in alike.values()]
    if all(len(names) == 1 for names in groups):
        return {}
    stems = [names[0].rstrip("/0123456789") + "*" if names[1:] else names[0] for names in groups]
    return {
        stem if stems.count(stem) == 1 else f"{names[0]} and its like": names
        for stem, names in zip(stems, groups, strict=True)
    }


def add_groups(
    found: "Findings",
    groups: Mapping[str, list[str]],
    returns: Mapping[str, float],
    folders: Mapping[str, RunFolder] | None = None,
) -> None:
    """Put their table and their learning curves first. With no `folders`, a name is a path."""
    from cacc.evaluation.plots import seeds_curves

    rows: list[list[Any]] = []
    for label, names in groups.items():
        values = [returns[name] for name in names]
        rows.append([label, len(names), *mean_and_interval(values), min(values), max(values)])
    keys = "seeds", "mean", "interval", "worst", "best"
    found.summary["seeds"] = {
        label: dict(zip(keys, figures, strict=True), runs=groups[label]) for label, *figures in rows
    }
    header = ["", "Seeds", "Mean", "95% interval ±", "Worst", "Best"]
    found.facts.insert(0, Table("Test return over seeds", header, rows, ["", "d", *[".5f"] * 4]))
    if folders is None:
        folders = {name: RunFolder(Path(name).expanduser()) for name in returns}
    curves = {
        label: [
            (run.logged("env_steps", "validation/return"), run.logged("validation/return"))
            for run in (folders[name] for name in names if name in folders)
            if run.curves.exists()
        ]
        for label, names in groups.items()
    }
    if any(curves.values()):
        found.plots.insert(0, seeds_curves({label: one for label, one in curves.items() if one}))
