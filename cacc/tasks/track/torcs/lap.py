"""One lap from a standing start, and its figures."""

from dataclasses import dataclass, field

import numpy as np
import torch

from cacc.env.policy import Policy
from cacc.tasks.track.torcs import car
from cacc.tasks.track.torcs.recovery import has_departed
from cacc.tasks.track.torcs.scr import TICK_S, Readings
from cacc.tasks.track.torcs.session import Session

GIVE_UP_S, LEAST_PROGRESS_M = 60.0, 60.0  # a car that gains less than this in that time is stuck
TOUCHING_M = 6.0  # between two cars' centres
SAME_EVENT_S = 1.0


@dataclass
class Lap:
    ticks: list[Readings] = field(default_factory=list)

    def column(self, name: str, at: int = 0) -> np.ndarray:
        return np.array([one[name][at] for one in self.ticks])

    def measures(self) -> dict[str, float | None]:
        """A lap that was not finished has no time."""
        last, damage = self.ticks[-1], self.column("damage")
        near = np.array([min(one["opponents"]) < TOUCHING_M for one in self.ticks])
        return {
            "lap_time_s": last["lastLapTime"][0] or None,
            "damage": last["damage"][0],
            "departures": _events(np.array([*map(has_departed, self.ticks)])),
            "collisions": _events((np.diff(damage, prepend=damage[0]) > 0) & near),
            "top_speed_mps": max(map(car.speed_of, self.ticks)),
            "distance_m": last["distRaced"][0],
        }

    def is_stuck(self) -> bool:
        window = self.ticks[-round(GIVE_UP_S / TICK_S) :]
        gained_m = window[-1]["distRaced"][0] - window[0]["distRaced"][0]
        return len(window) < len(self.ticks) and gained_m < LEAST_PROGRESS_M


@torch.inference_mode()
def drive_lap(session: Session, policy: Policy) -> Lap:
    lap, step = Lap([session.readings]), torch.zeros(1, dtype=torch.int64)
    while not (session.over or session.readings["lastLapTime"][0] or lap.is_stuck()):
        action = policy(torch.tensor([car.observation(session.readings)]), step)
        lap.ticks += session.hold(*action[0].clamp(-1, 1).tolist())
        step = step + 1
    return lap


def _events(marked: np.ndarray) -> int:
    gaps = np.diff(np.flatnonzero(marked), prepend=-np.inf)
    return int((gaps * TICK_S > SAME_EVENT_S).sum())
