"""The guard's lemmas for a controller's own numbers, and whether a file has today's guard."""

from collections.abc import Sequence
from typing import Any

from cacc import config
from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.tables import Table
from cacc.safety.assumptions import Assumptions
from cacc.safety.proof import Outcome, fingerprint, prove
from cacc.tasks.highway.checks.check import RoadCheck
from cacc.tasks.highway.checks.drive import alone_on_the_road
from cacc.tasks.highway.env import Highway

_EXPORT_AGAIN = (
    "Its guard is not this release's, and can crash within its own assumptions. It must be "
    "exported again: run python -m cacc.export on its run, and evaluate that."
)
_UNPROVED = "The report names them. Narrow the vehicle's most extreme range, and train again."


def guarded_for(task: Highway, team_for: PoliciesFor) -> Assumptions | None:
    """The numbers that a team's guard was built for. None if it has another guard than today's."""
    contract = getattr(team_for(alone_on_the_road(task))[0], "contract", None)
    if not (contract and contract.vehicle):  # a baseline, or a service that does not say
        return task.settings.assumptions
    if "guard" not in contract.promises:
        return None
    own: Any = config.from_dict({"task": contract.vehicle}).task
    a = own.assumptions
    return a if contract.promises["guard"] == fingerprint(a) else None


class Outdated(RoadCheck[bool]):
    """It always runs, but has a result only for a file with memory from an earlier release."""

    def run(self, team_for: PoliciesFor) -> bool:
        contract = getattr(team_for(alone_on_the_road(self.task))[0], "contract", None)
        return bool(contract and contract.state_size) and not guarded_for(self.task, team_for)

    def criteria(self, result: bool) -> list[Criterion]:
        return [Criterion("Files with an outdated guard", 1, 0, _EXPORT_AGAIN)] * result


class Proof(RoadCheck[Sequence[Outcome]]):
    for_slow_teams = True

    def applies(self) -> bool:
        return self.task.adapter.has_the_guard

    def run(self, team_for: PoliciesFor) -> Sequence[Outcome]:
        a = guarded_for(self.task, team_for)
        outcomes = prove(a or self.task.settings.assumptions)
        return outcomes if a else [one._replace(verdict="not of this file") for one in outcomes]

    def criteria(self, result: Sequence[Outcome]) -> list[Criterion]:
        remedy = _UNPROVED if any(one.proved for one in result) else _EXPORT_AGAIN
        unproved = sum(not one.proved for one in result)
        return [Criterion("Lemmas of the guard that are not proved", unproved, 0, remedy)]

    def facts(self) -> list[Table]:
        first = next(iter(self.results.values()))
        rows = [[one.name, one.requirements, one.says, one.verdict] for one in first]
        return [Table("The proof", ["Lemma", "Concerns", "Says", ""], rows, [""] * 4)]

    def team_summary(self, result: Sequence[Outcome] | None) -> dict[str, Any]:
        return {"proof": _counts(result) if result else {}}

    def summary(self) -> dict[str, Any]:
        return {"proof": _counts(next(iter(self.results.values())))} if self.results else {}


CHECK = Proof


def _counts(outcomes: Sequence[Outcome]) -> dict[str, int]:
    return {"lemmas": len(outcomes), "proved": sum(one.proved for one in outcomes)}
