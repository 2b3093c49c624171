"""Breed scenarios inside the guard's assumptions toward a crash, and save any that is found."""

from dataclasses import asdict
from typing import Any, NamedTuple

import yaml

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks.check import RoadCheck
from cacc.tasks.highway.checks.drive import Drive, alone_on_the_road, replayed
from cacc.tasks.highway.search.evolution import Found, search
from cacc.tasks.highway.search.road import START

SCENARIOS = 16_384
FILE = "crashes.yaml"

_REMEDY = (
    f"Replay it with manoeuvres={FILE}, which is beside the report. Export the run again if it is "
    "from an earlier release, and train it for this vehicle if it was not."
)


class Searched(NamedTuple):
    found: Found
    closest: Drive


class Search(RoadCheck[Searched]):
    is_long = True

    def applies(self) -> bool:
        return self.task.adapter.has_the_guard

    def run(self, team_for: PoliciesFor) -> Searched:
        team = team_for(alone_on_the_road(self.task))
        found = search(self.task.settings, team, SCENARIOS)
        return Searched(found, replayed(self.task, team_for, found.closest))

    def criteria(self, result: Searched) -> list[Criterion]:
        name, crashed = "Crashes that the search finds", int(result.found.crashed)
        return [Criterion(name, crashed, 0, _REMEDY, lambda: result.closest)]

    def tables(self) -> list[Table]:
        rows = [[team, *one.found[:2]] for team, one in self.results.items()]
        header = ["", "Scenarios", "Least gap (m)"]
        return [Table("The search for a crash", header, rows, ["", "d", ".2f"])]

    def files(self) -> dict[str, str]:
        rows = {
            f"the search's crash of {team}": {
                key: asdict(one.found.closest)[key] for key in (*START, "duration_s", "script")
            }
            for team, one in self.results.items()
            if one.found.crashed
        }
        text = yaml.safe_dump(rows, sort_keys=False, default_flow_style=None, allow_unicode=True)
        return {FILE: text} if rows else {}

    def team_summary(self, result: Searched | None) -> dict[str, Any]:
        keys = "scenarios", "least_gap_m"
        return {"search": {key: getattr(result.found, key) for key in keys} if result else {}}


CHECK = Search
