"""Run the road checks for every contender, and set them out as tables, plots and JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cacc.config.schema import ALL_CHECKS, EvaluationSettings, RoadSettings
from cacc.data.followers import read_followers
from cacc.data.platoons import RecordedPlatoon
from cacc.env.task import TeamFor
from cacc.evaluation import simulator
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.findings import EvaluationContext, Findings, Verdict
from cacc.evaluation.plots import Plot
from cacc.evaluation.tables import Table
from cacc.evaluation.vehicle_fmu import VehicleFmu
from cacc.support.cli import Say, silent
from cacc.tasks.highway.checks import figures, followers, radio, ring, sumo
from cacc.tasks.highway.checks.advice import failures
from cacc.tasks.highway.checks.drive import drives_of
from cacc.tasks.highway.checks.evidence import Evidence, gather, measure
from cacc.tasks.highway.checks.facts import assumptions_table, vehicle_table
from cacc.tasks.highway.checks.plant import OnPlant
from cacc.tasks.highway.checks.stability import growth
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.reward import TERMS
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre
from cacc.tasks.highway.scenarios.scenario import Scenario, recorded

_MEASURES = {
    "crashes": ("Crashes", "d"),
    "least_gap_m": ("Least gap (m)", ".2f"),
    "least_time_to_collision_s": ("Least TTC (s)", ".2f"),
    "rms_accel": ("RMS accel (m/s²)", ".3f"),
    "hardest_brake": ("Hardest brake (m/s²)", ".2f"),
    "rms_jerk": ("RMS 1 s jerk (m/s³)", ".3f"),
    "rms_gap_error_m": ("RMS gap error (m)", ".2f"),
    "guarded": ("Guard", ".2%"),
}
_SUMO_MODELS, _IN_SUMO = ("ACC", "CACC"), ("sumo", "ring")


class Verdicts:
    def __init__(
        self,
        task: Highway,
        comparison: Comparison,
        teams: Mapping[str, TeamFor],
        slow: Mapping[str, bool],
        whole: list[Scenario],
        rows: Mapping[str, Manoeuvre],
        settings: RoadSettings,
        only: str | None = None,
        say: Say = silent,
        plant: OnPlant | None = None,
        platoons: Sequence[RecordedPlatoon] = (),
    ) -> None:
        """`only` names the one team that is taken beyond the test episodes."""
        self._settings, self._task = settings, task
        self._on = f", on {plant.fmu.path.name}" if plant else ""
        self.evidence: dict[str, Evidence] = {}
        for name, team_for in teams.items():
            # The other parts take millions of decisions.
            parts = [part for part in settings.checks if part == "manoeuvres" or not slow[name]]
            parts = parts if only in (None, name) else []
            test = drives_of(task, comparison.episodes[name])
            self.evidence[name] = gather(
                task,
                team_for,
                test,
                whole,
                rows,
                _announced(parts, name, say),
                settings.limits,
                plant,
                platoons,
            )
        self.checks = {name: one.checks(settings) for name, one in self.evidence.items()}
        self._sumo, self._ring = self._each("sumo"), self._each("ring")
        if self._ring:
            self._ring = {ring.PEOPLE_ALONE: ring.drive_the_ring(task, None), **self._ring}
        if "sumo" in settings.checks and only is None:
            self._sumo |= {
                f"SUMO's {model}": sumo.drive_in_sumo(task, model) for model in _SUMO_MODELS
            }
        self._first = next(iter(self.evidence))

    def failures(self, name: str) -> list[str]:
        return [check.name for check in self.checks[name] if not check.passed]

    def verdict(self, name: str, baselines: Sequence[str]) -> str:
        """Whether a team passed, and how its cost compares with the best baseline's."""
        count, failed = len(self.checks[name]), len(self.failures(name))
        line = f"FAILED {failed} of {count} checks." if failed else f"PASSED all {count} checks."
        costs = {one: self.evidence[one].costs()["total"] for one in (name, *baselines)}
        if name in baselines or not baselines:
            return line
        best = min(baselines, key=costs.__getitem__)
        share = costs[name] / max(costs[best], 1e-12) - 1
        return (
            f"{line} Its cost on the test episodes is {abs(share):.1%} "
            f"{'higher' if share > 0 else 'lower'} than that of the best classical controller "
            f"tried, {best}."
        )

    def tables(self) -> list[Table]:
        tables = [
            self._checks_table(),
            self._costs_table(),
            self._ride_table("On the test episodes", "test"),
            self._ride_table(f"Behind whole recordings{self._on or ', with 8 followers'}", "whole"),
            self._manoeuvres_table(),
            radio.table(self._each("radio")),
            sumo.table(self._sumo),
            ring.table(self._ring),
            followers.table(self._each("followers")),
        ]
        return [table for table in tables if table.rows]

    def plots(self) -> list[Plot]:
        first, limit = self.evidence[self._first], self._settings.limits.string_gain
        plots = [figures.least_gap_plot(self._task.settings)]
        if first.platoon:
            plots += [
                figures.stability_plot(self.evidence, limit),
                figures.time_space_plot(self._first, first.platoon),
            ]
        for name, one in self.evidence.items():
            if one.cells:
                plots += [
                    figures.map_plot(name, one.cells, limit),
                    figures.stops_plot(name, one.stops),
                ]
        return plots + ([ring.plot(dict(list(self._ring.items())[:3]))] if self._ring else [])

    def replay(self) -> list[dict[str, Any]]:
        return figures.replay_scenes(self.evidence[self._first].manoeuvres)

    def summary(self) -> dict[str, Any]:
        road = {
            name: {
                "passed": not self.failures(name),
                "checks": [
                    check._asdict() | {"passed": check.passed} for check in self.checks[name]
                ],
                "cost": one.costs(),
                "test": measure(one.test, self._settings),
                "recordings": measure(one.whole, self._settings) if one.whole else None,
                "manoeuvres": {
                    title: {
                        "verdict": outcome.verdict,
                        "detail": outcome.detail,
                        **measure([outcome.drive], self._settings),
                    }
                    for title, outcome in one.manoeuvres.items()
                },
                "string_gain": one.gains,
                "growth_in_the_worst_drive": one.platoon and growth(one.platoon),
                "map": [cell._asdict() for cell in one.cells],
                "stops": [stop._asdict() for stop in one.stops],
                "radio": [log._asdict() for log in one.radio],
                "followers": {
                    kind: {who: row._asdict() for who, row in found.items()}
                    for kind, found in one.followers.items()
                },
            }
            for name, one in self.evidence.items()
        }
        return {
            "road": road,
            "sumo": {name: one._asdict() | vars(one) for name, one in self._sumo.items()},
            "ring": {name: lap.figures() for name, lap in self._ring.items()},
        }

    def _each(self, part: str) -> dict[str, Any]:
        """One part of the evidence, for each team that has it."""
        return {name: found for name, one in self.evidence.items() if (found := getattr(one, part))}

    def _checks_table(self) -> Table:
        limits = {check.name: check.limit for checks in self.checks.values() for check in checks}
        cells = [
            {
                check.name: f"{check.value:.4g} {'pass' if check.passed else 'FAIL'}"
                for check in checks
            }
            for checks in self.checks.values()
        ]
        rows = [
            [name, limit, *(one.get(name, "not run") for one in cells)]
            for name, limit in limits.items()
        ]
        return Table("Checks", ["", "At most", *self.checks], rows, ["", *["g"] * (1 + len(cells))])

    def _costs_table(self) -> Table:
        header = ["", "Total", *map(str.capitalize, TERMS)]
        rows = [[name, *one.costs().values()] for name, one in self.evidence.items()]
        formats = ["", *[".4f"] * len(header[1:])]
        return Table("Mean cost of a step on the test episodes", header, rows, formats)

    def _ride_table(self, title: str, part: str) -> Table:
        measured = {name: measure(one, self._settings) for name, one in self._each(part).items()}
        rows = [[name, *(found[key] for key in _MEASURES)] for name, found in measured.items()]
        labels, formats = zip(*_MEASURES.values(), strict=True)
        return Table(title, ["", *labels], rows, ["", *formats])

    def _manoeuvres_table(self) -> Table:
        def cell(one: Evidence, title: str) -> str:
            verdict, drive = one.manoeuvres[title]
            if verdict != "passed":
                return f"{verdict} FAIL" if one.manoeuvres[title].failed else verdict
            gap = (
                "free"
                if drive.least_gap_m > drive.task.settings.radar.range_m
                else f"{drive.least_gap_m:.1f} m"
            )
            return f"{gap}, {abs(min(float(drive.accel.min()), 0)):.1f} m/s²"

        titles = self.evidence[self._first].manoeuvres
        driven = {name: one for name, one in self.evidence.items() if one.manoeuvres}
        rows = [[title, *(cell(one, title) for one in driven.values())] for title in titles]
        formats = ["", *["s"] * len(driven)]
        return Table(
            f"Manoeuvres{self._on}: least gap and hardest braking, at the worst corner",
            ["", *driven],
            rows,
            formats,
        )


def on_the_road(task: Highway, hearing: EvaluationContext) -> Findings:
    settings, teams, notes = hearing.settings, hearing.teams, task.warnings()
    if set(_IN_SUMO) & set(settings.checks) and not simulator.is_installed():
        notes.append(simulator.NOT_RUN)
        settings = _without(settings, *_IN_SUMO)
    notes += [
        f"Your manoeuvre “{name}” takes the place of the shipped one of that name."
        for name, row in task.settings.manoeuvres(None).items()
        if hearing.manoeuvres.get(name, row) != row
    ]
    if skipped := [part for part in ALL_CHECKS if part not in settings.checks]:
        notes.append(f"These checks were left out: {', '.join(skipped)}.")
    plant = _plant(task, settings, notes)
    platoons = _platoons(task, settings, notes) if "followers" in settings.checks else []
    settings = _without(settings, *["radio"] * (not task.replay), *["followers"] * (not platoons))
    whole = recorded(hearing.problem.whole_test_leaders())
    found = Verdicts(
        *(task, hearing.comparison, teams, hearing.slow, whole, hearing.manoeuvres, settings),
        *(hearing.only, hearing.say, plant, platoons),
    )
    judged = [name for name in teams if name not in hearing.baselines] or list(teams)
    return Findings(
        *(found.tables(), found.plots(), found.replay(), found.summary()),
        failures={name: found.failures(name) for name in teams},
        notes=notes,
        verdicts=[
            Verdict(
                name,
                found.verdict(name, hearing.baselines),
                list(failures(found.evidence[name], settings)),
            )
            for name in judged
        ],
        facts=[vehicle_table(task.settings), assumptions_table(task.settings)],
    )


def _without(settings: EvaluationSettings, *parts: str) -> EvaluationSettings:
    return replace(settings, checks=[one for one in settings.checks if one not in parts])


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


def _platoons(
    task: Highway, settings: EvaluationSettings, notes: list[str]
) -> list[RecordedPlatoon]:
    every = read_followers(settings.data, task.settings.period_s, notes)
    kept = [one for one in every if one.speed.max() <= task.settings.vehicle.max_speed]
    if too_fast := len(every) - len(kept):
        notes.append(f"{too_fast} recorded platoons were left out, as faster than this vehicle.")
    notes += [followers.NOTE] * bool(kept)
    return kept


def _announced(parts: Sequence[str], name: str, say: Say) -> Iterator[str]:
    for number, part in enumerate(parts, 1):
        say(f"Checking {name}: {part} ({number} of {len(parts)})")
        yield part
