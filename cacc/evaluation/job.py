"""A whole evaluation: drive the contenders, print the tables, and write the report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import repeat
from pkgutil import resolve_name
from typing import Any

from cacc.config.run_folder import RunFolder
from cacc.config.schema import DataSettings, EvaluationSettings, RunSettings
from cacc.env.problem import Problem
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.baselines import Baselines
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.contenders import Contender, digests
from cacc.evaluation.findings import EvaluationContext, Findings, examine
from cacc.evaluation.methods import Methods
from cacc.evaluation.names import entries
from cacc.evaluation.pictures import write_pdfs
from cacc.evaluation.report import evaluation_folder, report_alone, stamp, write_report
from cacc.evaluation.results import Results
from cacc.evaluation.rollout import rollout, threads
from cacc.evaluation.seeds import add_groups
from cacc.evaluation.verdict_log import log_evaluation
from cacc.support import console
from cacc.support.cli import Say
from cacc.support.errors import UserError
from cacc.support.files import write_json
from cacc.support.second_core import forking


def evaluate(
    settings: EvaluationSettings,
    contenders: Mapping[str, Contender],
    manoeuvres: Mapping[str, Any],
    notes: list[str],
) -> list[str]:
    """Returns a line for each controller that failed a check."""
    return judge(settings, contenders, manoeuvres, notes, console.say)[1]


@threads()
def judge(
    settings: EvaluationSettings,
    contenders: Mapping[str, Contender],
    manoeuvres: Mapping[str, Any],
    notes: list[str],
    say: Say,
    kind: type[Task] | None = None,
    runs: Mapping[str, RunSettings] = {},
    shadow: Findings | None = None,
    methods: Methods | None = None,
    observing: Sequence[str] = (),
) -> tuple[RunFolder, list[str]]:
    """The same, with the folder that it wrote.

    `methods` groups the contenders, or else the paths in `runs` do. Each controller keeps its own
    values of the task's settings in `observing`.
    """
    methods = methods or Methods(entries([name for name in runs if name in contenders]))
    read = partial(Problem, settings.task, settings.data, kind=kind)
    problem = read(test_only=True)
    task = problem.test()
    if settings.plant and not task.takes_plant:
        raise UserError(
            f"The task {settings.task.name} cannot drive an FMU as its vehicle, as the highway "
            "task and its subclasses can. Remove plant."
        )
    whole = cache(read)
    baselines = Baselines(task, cache(lambda: whole().validation()), lambda: whole().tuning_key())
    baselines.recall(methods.folders.values())
    controllers = [name for name, one in contenders.items() if one.team]
    tasks, variants = _own_observations(settings, contenders, observing, kind)
    for name, one in contenders.items():
        if one.team:  # so that one which does not fit is refused before any tuning
            one.team(tasks.get(name, task))
    teams = {
        name: one.team or baselines.named(one.source or name) for name, one in contenders.items()
    }
    for name, one in contenders.items():
        if one.hybrid_of and name not in tasks:
            teams[name] = baselines.tuned_hybrid(name, *one.hybrid_of) or teams[name]
    if len(controllers) == len(teams):
        defaults = {name: baselines.named(name) for name in baselines.defaults()}
        for name in defaults:
            if variants and name in task.model_based and name != task.optimum:
                for variant, other in _that_matter(defaults[name], task, variants).items():
                    label = f"{name} ({variant})"
                    teams[label], tasks[label] = defaults[name], other
        teams |= {name: one for name, one in defaults.items() if name not in teams}
    comparison = Comparison(
        task, {name: team(tasks.get(name, task)) for name, team in teams.items()}, tasks
    )
    comparison.probe(teams)
    sources = {name: one.source for name, one in contenders.items()}
    slow = {name: baselines.is_slow(sources.get(name) or name) for name in teams}
    classical = [name for name in teams if name not in controllers]
    context = EvaluationContext(
        settings, problem, comparison, teams, slow, manoeuvres, classical, say=say
    )
    can_fork = (
        task.can_fork and not settings.plant and all(one.can_fork for one in contenders.values())
    )
    with forking(can_fork):
        found = examine(task, context)
    groups = {
        label: [name for name in names if name in teams] for label, names in methods.groups.items()
    }
    results = Results(comparison, groups := {label: one for label, one in groups.items() if one})
    if groups:
        found.facts[:0] = results.table(), results.differences()
        returns = {name: one["sum"] for name, one in comparison.summary()["test"].items()}
        trained = {
            name: run for name, run in methods.folders.items() if not contenders[name].hybrid_of
        }
        add_groups(found, groups, returns, trained)
    if shadow:
        found.tables += shadow.tables
        found.plots += shadow.plots
        found.notes += shadow.notes
        found.summary |= shadow.summary
        found.files |= shadow.files
    # A baseline that stands beside a controller is there for comparison, and gates nothing.
    failures = found.failed(controllers or [*teams]) + (shadow.failed() if shadow else [])

    if variants:
        keys = " and ".join(f"task.{key}" for key in observing)
        notes = [*notes, f"Each controller is driven with the {keys} that it was trained with."]
    notes = [*problem.split.notes, *notes, *baselines.notes(), *found.notes]
    folder, tables = evaluation_folder(settings.out), found.tables
    with forking(can_fork):
        pictures = write_report(
            folder.report,
            "Evaluation",
            notes + failures,
            comparison.without(methods.later_seeds),
            tables,
            found.plots,
            found.replay,
            found.verdicts,
            found.facts,
            stamp(digests(contenders), methods.seeds),
            repeat("pdf"),
        )
    found.write_files(folder.path)
    results.write(folder.path, methods.seeds, methods.steps)
    write_pdfs(folder.path / "figures", pictures)
    write_json(folder.summary, comparison.summary() | {"gains": baselines.gains} | found.summary)
    say(
        "\n".join(
            [*notes, *(f"\n{table.text()}" for table in tables + found.facts[: 3 * bool(groups)])]
        )
    )
    say(f"\nWrote {folder.report}, {folder.summary.name}, results.csv, results.tex and figures/")
    for name, one in contenders.items():
        log_evaluation(one.files, name, found, settings, say)
    for verdict in found.verdicts:
        say("\n".join(verdict.lines()))
    return folder, failures


def _own_observations(
    settings: EvaluationSettings,
    contenders: Mapping[str, Contender],
    keys: Sequence[str],
    kind: type[Task] | None,
) -> tuple[dict[str, Task], dict[str, Task]]:
    """The tasks of those that were trained to observe otherwise: by name, and by what differs."""
    tasks, variants, plain = {}, {}, type(settings.task)()
    for name, one in contenders.items():
        if keys and one.contract and one.contract.task == settings.task.name:
            own = {key: one.contract.vehicle.get(key, getattr(plain, key)) for key in keys}
            if (changed := replace(settings.task, **own)) != settings.task:
                variant = ", ".join(f"{key}={value}" for key, value in own.items())
                if variant not in variants:
                    variants[variant] = Problem(
                        changed, settings.data, kind=kind, test_only=True
                    ).test()
                tasks[name] = variants[variant]
    return tasks, variants


def _that_matter(
    baseline: PoliciesFor, task: Task, variants: Mapping[str, Task]
) -> dict[str, Task]:
    """Leave out those in which a baseline only repeats itself, since it ignores what they add."""
    firsts: dict[bytes, str] = {}
    for variant, one in {"": task, **variants}.items():
        firsts.setdefault(rollout(one, baseline(one)).returns.numpy().tobytes(), variant)
    return {variant: variants[variant] for variant in firsts.values() if variant}


@threads()
def race(
    settings: EvaluationSettings, contenders: Mapping[str, Contender], say: Say, kind: Any
) -> RunFolder:
    """An evaluation in TORCS, in place of one in our simulator."""
    task = Problem(settings.task, DataSettings(), kind=kind, test_only=True).test()
    if not task.torcs_race:
        raise UserError(f"TORCS races the task track, and not {settings.task.name}. Remove torcs.")
    if not settings.torcs.track:
        raise UserError("A race in TORCS needs a track. Add torcs.track=g-track-1, or another.")
    baselines = Baselines(task, lambda: task)
    teams = {
        name: one.team or baselines.named(one.source or name) for name, one in contenders.items()
    }
    found = resolve_name(task.torcs_race)(task, teams, settings.torcs)
    return report_alone(found, settings.out, say)
