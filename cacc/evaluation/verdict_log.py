"""A run's verdicts, each tied to the SHA-256 of the files that got it. Imports no torch."""

import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from cacc import config
from cacc.config.run_folder import RunFolder
from cacc.config.schema import EvaluationSettings
from cacc.support.cli import Say
from cacc.support.errors import UserError
from cacc.support.files import write_json

if TYPE_CHECKING:
    from cacc.evaluation.findings import Findings
    from cacc_serve import Controller


@dataclass(frozen=True)
class LoggedVerdict:
    sha256: list[str]  # of each follower's file
    text: str
    passed: bool
    checks: list[str]  # the parts that were asked for


def verdict_on(files: Sequence["Controller"], run: RunFolder) -> LoggedVerdict | None:
    digests = {one.sha256 for one in files}
    return next((one for one in reversed(_read(run)) if digests <= set(one.sha256)), None)


def log_verdict(
    run: RunFolder,
    files: Sequence["Controller"],
    team: str,
    found: "Findings",
    checks: Collection[str],
) -> bool:
    """Whether it was logged. A pass on fewer checks never takes an earlier verdict's place."""
    verdict = next((one for one in found.verdicts if one.team == team), None)
    if verdict is None:
        return False
    passed = not (verdict.failures or found.failures.get(team))
    earlier = verdict_on(files, run)
    if passed and earlier and not set(earlier.checks) <= set(checks):
        return False
    latest = LoggedVerdict([one.sha256 for one in files], verdict.text, passed, [*checks])
    write_json(run.verdicts, [asdict(one) for one in (*_read(run), latest)])
    return True


def log_evaluation(
    files: Sequence["Controller"],
    team: str,
    found: "Findings",
    settings: EvaluationSettings,
    say: Say,
) -> None:
    """For a run's files, judged on its own task and limits. Anything else is an experiment."""
    if not files or not (run := RunFolder(files[0].path.parent)).config.is_file():
        return
    if team not in (one.team for one in found.verdicts):
        return
    try:
        own = config.load(str(run.config))
        if (own.task.portable(), own.limits) != (settings.task.portable(), settings.limits):
            say(f"The verdict on {team} is not kept for export: the task or limits are others.")
        elif log_verdict(run, files, team, found, settings.checks):
            say(f"The verdict on {team} is kept for export in {run.verdicts}.")
        else:
            say(f"{team} keeps its earlier verdict for export, which rests on further checks.")
    except UserError as error:  # a run that is only lent to us can still be evaluated
        say(f"The verdict on {team} is not kept for export. {error}")


def _read(run: RunFolder) -> list[LoggedVerdict]:
    if not run.verdicts.exists():
        return []
    try:
        return [
            LoggedVerdict(
                [*map(str, one["sha256"])],
                str(one["text"]),
                one["passed"] is True,
                [*map(str, one["checks"])],
            )
            for one in json.loads(run.verdicts.read_bytes())
        ]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise UserError(f"{run.verdicts} is damaged. Delete it, and evaluate the run.") from None
