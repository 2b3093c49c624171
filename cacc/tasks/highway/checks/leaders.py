"""The test episodes behind each kind of first leader, and the margin over the best baseline."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from cacc.env.task import TeamFor
from cacc.evaluation.baselines import tunings
from cacc.evaluation.checks import Criterion
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks.check import COVER_THE_VEHICLE, RoadCheck
from cacc.tasks.highway.checks.drive import Drive, measure, played
from cacc.tasks.highway.checks.episodes import costs, measures_table
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import FIRST_LEADERS, recorded, within_reach

Behind = dict[str, Sequence[Drive]]  # by the first leader
AS_TESTED, *OTHERS = FIRST_LEADERS


class FirstLeaders(RoadCheck[Behind]):
    def beside(self, test: Sequence[Drive], team_for: TeamFor) -> Behind:
        """A team's test drives, and the same behind the other leaders."""
        found = {AS_TESTED: test}
        for leader, (where, vary) in zip(OTHERS, VARIATIONS.items(), strict=True):
            teams = tunings(team_for, where, vary)
            # The better counts, so that a short search never weakens a baseline.
            each = [played(vary(self.task), team) for team in teams]
            found[leader] = min(each, key=lambda drives: costs(drives)["total"])
        return found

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


def behind(leader: str, task: Any) -> Highway:
    """The task's recorded episodes behind that leader, with the same cars, noise and losses."""
    scripts = within_reach(recorded(task.leaders), task.settings)
    scripts = [replace(one, **FIRST_LEADERS[leader]) for one in scripts]
    varied = type(task)(task.settings, task.envs, scripts=scripts)
    varied.copies = task.copies
    varied.generator.set_state(task.generator.get_state())
    return varied


VARIATIONS = {f"behind a leader that {leader}": partial(behind, leader) for leader in OTHERS}
