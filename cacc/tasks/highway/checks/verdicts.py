"""Run the road checks for every team, and gather what they report into verdicts."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from cacc.config.schema import ALL_CHECKS, EvaluationSettings, RoadSettings
from cacc.evaluation.checks import (
    Check,
    choose,
    criteria_of,
    failures_of,
    findings,
    passed_or_failed,
    run_checks,
    what_failed,
)
from cacc.evaluation.contenders import LAW
from cacc.evaluation.findings import EvaluationContext, Findings, Verdict
from cacc.evaluation.vehicle_fmu import VehicleFmu
from cacc.tasks.highway.checks.advice import for_a_law
from cacc.tasks.highway.checks.drive import drives_of
from cacc.tasks.highway.checks.episodes import OnTestEpisodes
from cacc.tasks.highway.checks.facts import assumptions_table, least_gap_plot, vehicle_table
from cacc.tasks.highway.checks.leaders import FirstLeaders
from cacc.tasks.highway.checks.plant import OnPlant
from cacc.tasks.highway.checks.proof import Outdated
from cacc.tasks.highway.env import Highway


def on_the_road(task: Highway, hearing: EvaluationContext) -> Findings:
    settings, teams, notes = hearing.settings, hearing.teams, task.warnings()
    named = named_checks(task, settings, _plant(task, settings, notes))
    chosen = choose(named, hearing, notes)

    test, leaders = OnTestEpisodes(task, settings), FirstLeaders(task, settings)
    outdated = Outdated(task, settings)
    for team, team_for in teams.items():
        outdated.results[team] = outdated.run(team_for)
        test.results[team] = drives_of(task, hearing.comparison.episodes[team])
    leaders.drive_beside(test.results, teams)
    run_checks(chosen, teams, hearing.slow, hearing.only, hearing.say)

    checks: list[Check] = [outdated, test, leaders, *named.values()]
    found = road_findings(task, checks, list(teams))
    for team in [one for one in teams if one not in hearing.baselines] or teams:
        failures = [
            for_a_law(check, one) if team.startswith(LAW) else one
            for check in checks
            for one in failures_of([check], team)
        ]
        text = passed_or_failed(criteria_of(checks, team)) + what_failed(failures)
        if hearing.baselines and team not in hearing.baselines:
            text += f" {leaders.margins(team, hearing.baselines)}"
        found.verdicts.append(Verdict(team, text, failures))
    return replace(found, notes=notes)


def named_checks(task: Highway, settings: RoadSettings, plant: OnPlant | None) -> dict[str, Any]:
    """Those that `checks=` chooses among."""
    kinds = {name: import_module(f"{__package__}.{name}").CHECK for name in ALL_CHECKS}
    return {name: kind(task, settings, plant) for name, kind in kinds.items()}


def road_findings(task: Highway, checks: Sequence[Check], teams: Sequence[str]) -> Findings:
    found, s = findings(checks, teams), task.settings
    facts = [vehicle_table(s), assumptions_table(s), *found.facts]
    return replace(found, plots=[least_gap_plot(s), *found.plots], facts=facts)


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
