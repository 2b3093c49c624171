"""The test episodes behind each kind of first leader, and the margin over the best baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from cacc.env.episodes import Episodes
from cacc.env.task import PoliciesFor
from cacc.evaluation.baselines import tunings
from cacc.evaluation.checks import Criterion
from cacc.evaluation.rollout import rollout
from cacc.evaluation.tables import Table
from cacc.support.second_core import in_parallel
from cacc.tasks.highway.checks.check import COVER_THE_VEHICLE, RoadCheck
from cacc.tasks.highway.checks.drive import Drive, drives_of, measure
from cacc.tasks.highway.checks.episodes import costs, measures_table
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import FIRST_LEADERS, recorded, within_reach

Behind = dict[str, Sequence[Drive]]  # by the first leader
AS_TESTED, *OTHERS = FIRST_LEADERS


class FirstLeaders(RoadCheck[Behind]):
    def drive_beside(
        self, tests: Mapping[str, Sequence[Drive]], teams: Mapping[str, PoliciesFor]
    ) -> None:
        """Take each controller's test drives, and add the same behind the other leaders."""
        jobs = [
            (name, leader, vary(self.task), team)
            for name, team_for in teams.items()
            for leader, (where, vary) in zip(OTHERS, VARIATIONS.items(), strict=True)
            for team in tunings(team_for, where, vary)
        ]
        found = in_parallel([partial(_episodes, task, team) for *_, task, team in jobs])
        self.results = {name: {AS_TESTED: tests[name]} for name in teams}
        for (name, leader, task, _), episodes in zip(jobs, found, strict=True):
            drives = drives_of(task, episodes)
            # The better counts, so that a short search never weakens a baseline.
            both = self.results[name].get(leader, drives), drives
            self.results[name][leader] = min(both, key=lambda one: costs(one)["total"])

    def criteria(self, result: Behind) -> list[Criterion]:
        crashed = [one for leader in OTHERS for one in result[leader] if one.crashed]
        name = "Crashes behind the other first leaders"
        return [Criterion(name, len(crashed), 0, COVER_THE_VEHICLE, lambda: crashed[0])]

    def margins(self, team: str, baselines: Sequence[str]) -> str:
        """The verdict's words on the team's cost."""
        words = []
        for leader in FIRST_LEADERS:
            cost = {one: costs(self.results[one][leader])["total"] for one in (team, *baselines)}
            best = min(baselines, key=cost.__getitem__)
            share = cost[team] / max(cost[best], 1e-12) - 1
            margin = f"{abs(share):.1%} {'higher' if share > 0 else 'lower'} than that of"
            words.append(
                f"Behind a leader that {leader}, its cost on the test episodes is {margin} the "
                f"best classical controller tried, {best}."
                if leader == AS_TESTED
                else f"Behind one that {leader}, it is {margin} {best}."
            )
        return " ".join(words)

    def tables(self) -> list[Table]:
        found = {name: self._figures(one) for name, one in self.results.items()}
        return [
            measures_table(f"Behind a leader that {leader}", {k: found[k][leader] for k in found})
            for leader in OTHERS
        ]

    def team_summary(self, result: Behind | None) -> dict[str, Any]:
        return {"first_leaders": self._figures(result or {})}

    def _figures(self, result: Behind) -> dict[str, dict[str, float]]:
        return {
            leader: {"cost": costs(drives)["total"], **measure(drives, self.settings)}
            for leader, drives in result.items()
        }


def _episodes(task: Highway, team_for: PoliciesFor) -> Episodes:
    return rollout(task, team_for(task))


def behind(leader: str, task: Any) -> Highway:
    """The task's recorded episodes behind that leader, with the same cars, noise and losses."""
    scripts = within_reach(recorded(task.leaders), task.settings)
    scripts = [replace(one, **FIRST_LEADERS[leader]) for one in scripts]
    varied = type(task)(task.settings, task.envs, scripts=scripts)
    varied.copies = task.copies
    varied.generator.set_state(task.generator.get_state())
    return varied


VARIATIONS = {f"behind a leader that {leader}": partial(behind, leader) for leader in OTHERS}
