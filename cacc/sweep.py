"""Usage: python -m cacc.sweep FILE.yaml [key=value ...]

Run a W&B sweep file with no W&B account. Each setting is repeated over seeds.
To go on after an interruption, repeat the command.

  out=FOLDER         by default runs/sweep-NAME
  seeds=3            how many seeds, or a list of them, as in [0,1,2]
  count=N            how many settings; by default the file's run_cap, a whole grid, or 20
  workers=N          trials at once; by default one for each core
  address=HOST:PORT  a running Ray cluster, or auto; by default this machine

Any other key=value goes to every trial, as it would to cacc.fit.
"""

import random
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cacc import config
from cacc.config import assignments, schema
from cacc.config.request import listed_seeds, requested_settings
from cacc.config.run_folder import claimed
from cacc.support.cli import interrupt_on_signals, run_command, split_arguments
from cacc.support.console import as_typed
from cacc.support.errors import RunStopped, UserError
from cacc.support.files import write_atomically, write_csv
from cacc.support.workers import cores
from cacc.tuning.coordinator import run_here
from cacc.tuning.distributions import Range, Shape
from cacc.tuning.search import Search, drawn
from cacc.tuning.sweep_file import MAX_SETTINGS, Sweep, read_sweep

DEFAULT_COUNT = 20
DEFAULT_SEEDS, MOST_RANGED_SEEDS = 3, 20


@dataclass
class SweepSettings:
    out: str | None = schema.path()
    seeds: int | list[int] | None = field(default=None)
    count: int | None = schema.within(None, 1, MAX_SETTINGS)
    workers: int | None = schema.within(None, 1)
    address: str | None = None


def main(argv: Sequence[str]) -> int:
    return run_command(_sweep, __doc__, argv)


def _sweep(argv: list[str]) -> None:
    names, overrides = split_arguments(argv)
    if len(names) != 1:
        raise UserError("Name one sweep file, such as platoon-grid.yaml. See --help.")
    own_keys = tuple(f"{one.name}=" for one in fields(SweepSettings))
    own = [one for one in overrides if one.startswith(own_keys)]
    options = config.apply(SweepSettings(), assignments.from_arguments(own))
    sweep, seeds = _with_seeds(read_sweep(names[0]), options.seeds)
    common = sweep.fit_arguments + [one for one in overrides if one not in own]
    settings_for = partial(_trial_settings, sweep, common)
    base = _first_valid(sweep, common)
    for package, needed in (("ray", options.address), ("optuna", sweep.method == "bayes")):
        if needed and not find_spec(package):
            raise UserError(f"This sweep needs {package}. In cacc's folder: pip install '.[sweep]'")

    out = Path(options.out or f"runs/sweep-{sweep.path.stem}").absolute()
    count = options.count or sweep.run_cap
    count = count or (MAX_SETTINGS if sweep.method == "grid" else DEFAULT_COUNT)
    with claimed(out / ".lock"):
        search = Search(sweep, count, seeds, out / "sweep.json", asdict(base))
        print(*sweep.notes, f"{search.trials_left} trials to run in {out}", sep="\n", flush=True)
        try:
            _run(search, settings_for, out, options)
        except KeyboardInterrupt:
            command = as_typed("python", "-m", "cacc.sweep", *argv)
            raise RunStopped(
                f"Stopped. Finished trials are kept. Continue with:\n{command}", 130
            ) from None
        _conclude(search, settings_for, out)


def _with_seeds(sweep: Sweep, given: int | list[int] | None) -> tuple[Sweep, list[int]]:
    """Take `seed` out of the parameters, where a file lists it for W&B's sake."""
    parameters = dict(sweep.parameters)
    own = parameters.pop("seed", None)
    if given is None and own is not None:
        given = own if isinstance(own, list) else _seeds_in(own)
    seeds = listed_seeds(DEFAULT_SEEDS if given is None else given)
    return replace(sweep, parameters=parameters), seeds


def _seeds_in(distribution: Range | Shape) -> list[Any]:
    """All of a short range, or else a few draws, as W&B would make."""
    every = distribution.grid(MOST_RANGED_SEEDS + 1) if isinstance(distribution, Range) else None
    if every and len(every) <= MOST_RANGED_SEEDS:
        return every
    chance = random.Random(0)
    return [drawn(distribution, chance) for _ in range(DEFAULT_SEEDS)]


def _trial_settings(
    sweep: Sweep, common: list[str], values: dict[str, Any], seed: int
) -> schema.RunSettings:
    # Spelled as W&B's agent spells them, so that a file means the same in both places.
    swept = [f"{key}={value}" for key, value in values.items()]
    quiet = ["train.progress=false", "train.threads=1", f"wandb.group={sweep.path.stem}"]
    # A value that the file only holds constant gives way to the command line.
    fixed = [
        one
        for one, key in zip(swept, values, strict=True)
        if sweep.parameters[key] == [values[key]]
    ]
    varied = [one for one in swept if one not in fixed]
    return requested_settings([*quiet, *fixed, *common, *varied, f"seed={seed}", "out=null"])


def _first_valid(sweep: Sweep, common: list[str]) -> schema.RunSettings:
    """One trial's settings. A mistake that every trial would share is refused here."""
    choices = {
        key: one if isinstance(one, list) else [one.at(share) for share in (0.5, 0.1, 0.9)]
        for key, one in sweep.parameters.items()
    }
    errors = []
    for turn in range(min(max(map(len, choices.values()), default=1) ** 2, 16)):
        # Each parameter goes through its values at its own pace.
        values = {
            key: one[(turn + at * (turn // len(one))) % len(one)]
            for at, (key, one) in enumerate(choices.items())
        }
        try:
            return _trial_settings(sweep, common, values, 0)
        except UserError as error:
            errors.append(error)
    raise errors[0]


def _run(search: Search, settings_for: Any, out: Path, options: SweepSettings) -> None:
    if not search.trials_left:
        return
    if options.address is None:
        interrupt_on_signals()
        run_here(search, settings_for, out, options.workers or cores())
        return
    from cacc.tuning.cluster import connected

    with connected(options.address, options.workers) as at_once:
        from cacc.tuning.trials import run_trials

        interrupt_on_signals()  # after Ray has set its own
        run_trials(search, settings_for, out, at_once)


def _conclude(search: Search, settings_for: Any, out: Path) -> None:
    from cacc.tuning.ranking import draw_ranking, ranking_table

    best = search.ranked()[0][1]
    if not best.scores:
        raise RunStopped(f"Every trial failed. The first: {next(iter(best.errors.values()))}")
    table = ranking_table(search)
    write_csv(out / "ranking.csv", [table.header, *table.rows])
    draw_ranking(search, out / "ranking.png")
    settings = settings_for(best.values, search.seeds[0])
    settings.train.progress, settings.wandb.group = True, None
    write_atomically(out / "best.yaml", config.to_yaml(settings))
    print(f"\n{table.text()}\n\nWrote ranking.csv, ranking.png and best.yaml in {out}")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
