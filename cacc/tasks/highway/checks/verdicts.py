"""Run the road checks for every team, and gather what they report into verdicts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from cacc.config.schema import ALL_CHECKS, EvaluationSettings, RoadSettings
from cacc.env.task import TeamFor
from cacc.evaluation.findings import EvaluationContext, Failure, Findings, Verdict
from cacc.evaluation.tables import Table
from cacc.evaluation.vehicle_fmu import VehicleFmu
from cacc.support.cli import Say
from cacc.tasks.highway.checks.check import (
    Check,
    Criterion,
)
from cacc.tasks.highway.checks.drive import drives_of
from cacc.tasks.highway.checks.episodes import OnTestEpisodes
from cacc.tasks.highway.checks.facts import assumptions_table, least_gap_plot, vehicle_table
from cacc.tasks.highway.checks.leaders import FirstLeaders
from cacc.tasks.highway.checks.plant import OnPlant
from cacc.tasks.highway.env import Highway


def on_the_road(task: Highway, hearing: EvaluationContext) -> Findings:
    settings, teams, notes = hearing.settings, hearing.teams, task.warnings()
    named = named_checks(task, settings, _plant(task, settings, notes))
    applying = {name: one for name, one in named.items() if one.applies()}
    if skipped := [name for name in applying if name not in settings.checks]:
        notes.append(f"These checks were left out: {', '.join(skipped)}.")
    chosen = {name: one for name, one in applying.items() if name in settings.checks}
    chosen = {name: one for name, one in chosen.items() if one.prepare(hearing, notes)}

    test, leaders = OnTestEpisodes(task, settings), FirstLeaders(task, settings)
    for team, team_for in teams.items():
        test.results[team] = drives_of(task, hearing.comparison.episodes[team])
        leaders.results[team] = leaders.beside(test.results[team], team_for)
    run_checks(chosen, teams, hearing.slow, hearing.only, hearing.say)

    checks = [test, leaders, *named.values()]
    found = findings(checks, list(teams))
    for team in [one for one in teams if one not in hearing.baselines] or teams:
        text = passed_or_failed(criteria_of(checks, team))
        if hearing.baselines and team not in hearing.baselines:
            text += f" {leaders.margins(team, hearing.baselines)}"
        found.verdicts.append(Verdict(team, text, failures_of(checks, team)))
    return replace(found, notes=notes)


def named_checks(task: Highway, settings: RoadSettings, plant: OnPlant | None) -> dict[str, Any]:
    """Those that `checks=` chooses among."""
    kinds = {name: import_module(f"{__package__}.{name}").CHECK for name in ALL_CHECKS}
    return {name: kind(task, settings, plant) for name, kind in kinds.items()}


def run_checks(
    checks: Mapping[str, Check],
    teams: Mapping[str, TeamFor],
    slow: Mapping[str, bool],
    only: str | None,
    say: Say,
) -> None:
    """`only` names the one team to drive."""
    for team in [only] if only else teams:
        own = {name: one for name, one in checks.items() if one.for_slow_teams or not slow[team]}
        for number, (name, check) in enumerate(own.items(), 1):
            say(f"Checking {team}: {name} ({number} of {len(own)})")
            if result := check.run(teams[team]):
                check.results[team] = result
    for check in checks.values():
        check.add_references(brief=only is not None)


def criteria_of(checks: Sequence[Check], team: str) -> list[Criterion]:
    return [row for one in checks if team in one.results for row in one.criteria(one.results[team])]


def failures_of(checks: Sequence[Check], team: str) -> list[Failure]:
    return [row for one in checks if team in one.results for row in one.failures(one.results[team])]


def passed_or_failed(criteria: Sequence[Criterion]) -> str:
    count, failed = len(criteria), sum(not one.passed for one in criteria)
    return f"FAILED {failed} of {count} checks." if failed else f"PASSED all {count} checks."


def findings(checks: Sequence[Check], teams: Sequence[str]) -> Findings:
    """All but the notes and the verdicts."""
    s, ran = checks[0].task.settings, [one for one in checks if one.results]
    criteria = {team: criteria_of(checks, team) for team in teams}
    road = {team: _team_summary(checks, team, criteria[team]) for team in teams}
    return Findings(
        [_criteria_table(criteria), *(table for one in ran for table in one.tables())],
        [least_gap_plot(s), *(plot for one in ran for plot in one.plots())],
        [scene for one in ran for scene in one.replay()],
        {"road": road} | {key: value for one in checks for key, value in one.summary().items()},
        {team: [one.name for one in criteria[team] if not one.passed] for team in teams},
        facts=[vehicle_table(s), assumptions_table(s)],
    )


def _team_summary(checks: Sequence[Check], team: str, criteria: list[Criterion]) -> dict[str, Any]:
    keys = "name", "value", "limit", "passed"
    summary = {
        "passed": all(one.passed for one in criteria),
        "checks": [{key: getattr(one, key) for key in keys} for one in criteria],
    }
    for check in checks:
        summary |= check.team_summary(check.results.get(team))
    return summary


def _criteria_table(teams: Mapping[str, Sequence[Criterion]]) -> Table:
    limits = {one.name: one.limit for criteria in teams.values() for one in criteria}
    cells = [
        {one.name: f"{one.value:.4g} {'pass' if one.passed else 'FAIL'}" for one in criteria}
        for criteria in teams.values()
    ]
    rows = [
        [name, limit, *(one.get(name, "not run") for one in cells)]
        for name, limit in limits.items()
    ]
    return Table("Checks", ["", "At most", *teams], rows, ["", *["g"] * (1 + len(cells))])


def _plant(task: Highway, settings: EvaluationSettings, notes: list[str]) -> OnPlant | None:
    if not settings.plant:
        return None
    fmu = VehicleFmu(Path(settings.plant), settings.fmu)
    notes.append(
        f"Manoeuvres and whole recordings run on {fmu.path.name}, with {fmu.describe()}. "
        + "It takes no slope, so its road is level. " * ("grade" not in fmu.ports)
        + "The other checks run on cacc's own model."
    )
    return OnPlant.like(task, fmu)
