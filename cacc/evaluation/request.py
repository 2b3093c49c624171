"""From the names and settings that a user gives to a finished evaluation.

Torch is imported late, so that a mistake shows at once.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from cacc import config
from cacc.config import assignments
from cacc.config.assignments import Assignment
from cacc.config.job_size import refuse_oversized
from cacc.config.request import from_files, run_settings
from cacc.config.run_folder import RunFolder
from cacc.config.schema import EvaluationSettings, TorcsSettings
from cacc.evaluation.methods import Methods
from cacc.evaluation.names import entries
from cacc.support.cli import Say
from cacc.support.errors import UserError


@dataclass(frozen=True)
class Evaluation:
    folder: RunFolder
    failures: list[str]  # a line for each controller that failed a check

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def metrics(self) -> dict[str, Any]:
        """The figures in metrics.json."""
        return json.loads(self.folder.summary.read_bytes())

    @property
    def report(self) -> Path:
        return self.folder.report


def evaluate_named(
    names: Sequence[str],
    given: list[Assignment],
    say: Say,
    kind: Any = None,
    policies: Mapping[str, Callable[..., Any]] = {},
) -> Evaluation:
    """`kind` is the task's class, where its name alone cannot find it."""
    vehicles = [one for one in names if assignments.is_source(one)]
    if not (named := entries([one for one in names if one not in vehicles])):
        raise UserError("Name at least one run, controller file, law or baseline. See --help.")
    methods = Methods(named)
    runs, base = methods.runs, []
    inherited = "task", "data", "limits", "manoeuvres"
    for run in [*runs.values()][:1] or [run_settings(vehicles, []) for _ in vehicles[:1]]:
        base = assignments.from_mapping({key: asdict(run)[key] for key in inherited})
    if runs:
        in_files = from_files(vehicles, assignments.task_name(base))
        base += [one for one in in_files if one.key.partition(".")[0] in inherited]
    # A file's task is not known until it is opened, so its keys are checked then.
    if base:
        options = config.resolve(base + given, EvaluationSettings)
        options.task.manoeuvres(options.manoeuvres)
    else:
        early = [one for one in given if not one.key.startswith("task.")]
        options = config.apply(EvaluationSettings(), early)
    if options.out and RunFolder(Path(options.out)).config.exists():
        raise UserError(
            f"{options.out} holds a run, whose report would be lost. Choose another out."
        )

    from cacc.evaluation.contenders import of_policies, open_entries
    from cacc.evaluation.job import judge, race
    from cacc.evaluation.report import report_alone
    from cacc.evaluation.shadow import NO_VERDICT, on_a_users_file

    if clash := policies.keys() & {one.name for one in named}:
        raise UserError(f"Two contenders are called {clash.pop()}. Give one another name.")
    contenders = open_entries(named) | of_policies(policies)
    trained = [one.contract.vehicle for one in contenders.values() if one.contract]
    unnamed = {"name": "track"} if options.torcs.track else {}
    base = base or assignments.from_mapping({"task": trained[0] if trained else unnamed})
    settings = config.resolve(base + given, EvaluationSettings)
    refuse_oversized(settings.task)
    if settings.torcs != TorcsSettings():
        return Evaluation(race(settings, contenders, say, kind), [])
    if not settings.route and (
        key := {"planner", "masses_t", "set_speed_kmh"} & {one.key for one in given}
    ):
        raise UserError(
            f"{key.pop()} is for a platoon on a route, so add route=FILE. "
            "A run of the task route takes task.set_speed_kmh and task.energy.mass_t."
        )
    apart = None
    if settings.shadow or settings.route:
        # A run's own data settings describe its training data, and not this file.
        reading = config.apply(
            EvaluationSettings(), [o for o in given if o.key.startswith("data.")]
        )
        if not settings.masses_t and (energy := getattr(settings.task, "energy", None)):
            typed = [one.value for one in given if one.key == "task.followers"]
            settings.masses_t = [energy.mass_t] * int(typed[-1] if typed else 3)
        apart = on_a_users_file(settings, reading.data, contenders, kind, say)
        if not any(one.key == "checks" for one in given):
            folder = report_alone(apart, settings.out, say, *[NO_VERDICT] * (not apart.verdicts))
            return Evaluation(folder, apart.failed())
    rows = settings.task.manoeuvres(settings.manoeuvres)
    chosen = {one.key for one in given}
    observing = [key for key in settings.task.observing if f"task.{key}" not in chosen]
    notes = methods.notes(settings)
    return Evaluation(
        *judge(settings, contenders, rows, notes, say, kind, {}, apart, methods, observing)
    )
