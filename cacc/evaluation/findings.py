"""What `evaluate` finds beyond the test episodes. A task's type registers its own examination."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import Any

from cacc.evaluation import simulator
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.cut_out import cut_out_in_sumo
from cacc.evaluation.plots import Plot
from cacc.evaluation.road.verdicts import Verdicts
from cacc.evaluation.tables import Table
from cacc.manoeuvres import Manoeuvre
from cacc.schema import EvaluationSettings
from cacc.tasks.base import Task, TeamFor
from cacc.tasks.highway import Highway
from cacc.tasks.highway_scripts import recorded
from cacc.tasks.problem import Problem
from cacc.tasks.traction import Traction

_NO_SUMO = f"SUMO did not run. {simulator.INSTALL}"


@dataclass(frozen=True)
class Hearing:
    settings: EvaluationSettings
    problem: Problem
    comparison: Comparison
    teams: Mapping[str, TeamFor]
    slow: Mapping[str, bool]  # by team: it solves a problem for each decision
    manoeuvres: Mapping[str, Manoeuvre]


@dataclass
class Findings:
    tables: list[Table]
    plots: list[Plot] = field(default_factory=list)
    replay: list[dict[str, Any]] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    failures: dict[str, list[str]] = field(default_factory=dict)  # by team, the checks' names
    notes: list[str] = field(default_factory=list)


@singledispatch
def examine(task: Task, hearing: Hearing) -> Findings:
    return Findings(hearing.comparison.tables())


@examine.register
def _on_the_road(task: Highway, hearing: Hearing) -> Findings:
    settings, teams, notes = hearing.settings, hearing.teams, []
    if "sumo" in settings.checks and not simulator.is_installed():
        notes.append(_NO_SUMO)
        settings = replace(settings, checks=[one for one in settings.checks if one != "sumo"])
    whole = recorded(hearing.problem.whole_test_leaders())
    found = Verdicts(
        task, hearing.comparison, teams, hearing.slow, whole, hearing.manoeuvres, settings
    )
    failures = {name: found.failures(name) for name in teams}
    return Findings(found.tables(), found.plots(), found.replay(), found.summary(), failures, notes)


@examine.register
def _through_the_cut_out(task: Traction, hearing: Hearing) -> Findings:
    tables = hearing.comparison.tables()
    if task.settings.scenario != "cut-out" or "sumo" not in hearing.settings.checks:
        return Findings(tables)
    if not simulator.is_installed():
        return Findings(tables, notes=[_NO_SUMO])
    verdicts = {name: cut_out_in_sumo(task.settings, team) for name, team in hearing.teams.items()}
    table = Table(
        "The cut-out in SUMO",
        ["", "Collisions", "Least gap (m)", "Final speed (m/s)", "Mean step reward"],
        [[name, *verdict] for name, verdict in verdicts.items()],
        ["", "d", ".2f", ".2f", ".3f"],
    )
    return Findings(
        [*tables, table],
        summary={"sumo": {name: one._asdict() for name, one in verdicts.items()}},
        failures={name: ["Collisions in SUMO"] for name, one in verdicts.items() if one.collisions},
    )
