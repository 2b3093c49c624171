"""What `shadow=` or `route=` adds to an evaluation, or makes in its place. The task runs it."""

from collections.abc import Mapping
from pkgutil import resolve_name

from cacc.config.schema import DataSettings, EvaluationSettings, ReadSettings
from cacc.env.problem import Problem
from cacc.env.task import Task
from cacc.evaluation.contenders import Contender
from cacc.evaluation.findings import Findings
from cacc.evaluation.rollout import threads
from cacc.support.cli import Say
from cacc.support.errors import UserError

NO_VERDICT = "A shadow run gives no verdict. Add checks=[…] to run road checks beside it."


@threads()
def on_a_users_file(
    settings: EvaluationSettings,
    reading: ReadSettings,
    contenders: Mapping[str, Contender],
    kind: type[Task] | None,
    say: Say,
) -> Findings:
    if not settings.route:
        return shadow_findings(settings, reading, contenders, kind)
    if settings.shadow:
        raise UserError("route and shadow are two evaluations. Run one at a time.")
    task = Problem(settings.task, DataSettings(), kind=kind, test_only=True).test()
    teams = {name: one.team for name, one in contenders.items() if one.team}
    if not (task.route_run and teams):
        raise UserError(
            "route drives a platoon with a highway run or file, so name one first. "
            "Give a run of the task route its file as data.test, or name that run as planner."
        )
    return resolve_name(task.route_run)(task, teams, settings, reading, say)


@threads()
def shadow_findings(
    settings: EvaluationSettings,
    reading: ReadSettings,
    contenders: Mapping[str, Contender],
    kind: type[Task] | None,
) -> Findings:
    """Its first table sums up, and the others list moments."""
    task = Problem(settings.task, DataSettings(), kind=kind, test_only=True).test()
    if not task.shadow_run:
        raise UserError(
            f"The task {settings.task.name} has no shadow run, as the highway task has. "
            "Remove shadow."
        )
    teams = {name: one.team for name, one in contenders.items() if one.team}
    if not teams:
        raise UserError("A shadow run needs a controller. Name a run or a controller file.")
    found = resolve_name(task.shadow_run)(task, teams, settings.shadow, reading)
    if baselines := [name for name in contenders if name not in teams]:
        found.notes.append(f"The shadow run leaves out the baselines: {', '.join(baselines)}.")
    return found
