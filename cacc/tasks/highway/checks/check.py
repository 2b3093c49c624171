"""What the road checks share."""

from cacc.config.schema import RoadSettings
from cacc.evaluation.checks import Check, Criterion, Result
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


class RoadCheck(Check[Result]):
    def __init__(self, task: Highway, settings: RoadSettings, plant: OnPlant | None = None) -> None:
        super().__init__()
        self.task, self.settings, self.plant = task, settings, plant


def no_crashes(name: str, count: int) -> Criterion:
    return Criterion(name, count, 0, COVER_THE_VEHICLE)
