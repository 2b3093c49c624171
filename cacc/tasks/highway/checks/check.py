"""What every check is: how it drives a team, what it demands, and what it reports."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from cacc.config.schema import RoadSettings
from cacc.env.task import TeamFor
from cacc.evaluation.findings import EvaluationContext, Failure
from cacc.evaluation.plots import Plot
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks.drive import Drive
from cacc.tasks.highway.checks.plant import OnPlant
from cacc.tasks.highway.env import Highway

# The remedies that several checks share.
COVER_THE_VEHICLE = (
    "Train it for this vehicle, since a guard covers only the ranges that it was made for. If it "
    "was, raise task.guard.lead_brake or task.guard.margin_m."
)
TRAIN_LONGER = "Train for longer, with a larger train.steps"
GENTLER = "Raise task.reward.jerk or task.reward.effort, or lower task.vehicle.max_accel."
TIGHTER = f"{TRAIN_LONGER}, or raise task.reward.spacing. Check that the vehicle can keep up."

Result = TypeVar("Result")


class Criterion(NamedTuple):
    """A row of the verdict. By default it counts crashes, of which there may be none."""

    name: str
    value: float
    limit: float = 0
    remedy: str = COVER_THE_VEHICLE
    shown: Callable[[], Drive | None] = lambda: None  # the episode to plot if it fails

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


class Check(Generic[Result]):
    """Only `run` has no default."""

    for_slow_teams = False  # most checks take millions of decisions

    def __init__(self, task: Highway, settings: RoadSettings, plant: OnPlant | None = None) -> None:
        self.task, self.settings, self.plant = task, settings, plant
        self.results: dict[str, Result] = {}  # of the teams that were driven, in their order

    def applies(self) -> bool:
        """Whether this vehicle has what the check is about. If not, nothing mentions it."""
        return True

    def prepare(self, context: EvaluationContext, notes: list[str]) -> bool:
        """Read what it needs, and add any notes for the report. False if it cannot run."""
        return True

    def run(self, team_for: TeamFor) -> Result:
        raise NotImplementedError

    def add_references(self, brief: bool) -> None:
        """Add results that are no team's, for comparison. `fit` wants it brief."""

    def criteria(self, result: Result) -> list[Criterion]:
        return []

    def failures(self, result: Result) -> Iterator[Failure]:
        for one in self.criteria(result):
            if not one.passed:
                finding, shown = (
                    f"it is {one.value:.4g}, and the limit is {one.limit:g}",
                    one.shown(),
                )
                yield Failure(one.name, finding, one.remedy, shown and shown.plot(one.name))

    def tables(self) -> list[Table]:
        return []

    def plots(self) -> list[Plot]:
        return []

    def replay(self) -> list[dict[str, Any]]:
        """Scenes for the report's animation."""
        return []

    def team_summary(self, result: Result | None) -> dict[str, Any]:
        """Its keys under a team in metrics.json's `road`. They are there even if it did not run."""
        return {}

    def summary(self) -> dict[str, Any]:
        """Its keys at the top of metrics.json."""
        return {}
