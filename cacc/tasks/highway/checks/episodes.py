"""The test episodes, which are always judged: crashes, comfort, spacing and the guard."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import torch

from cacc.evaluation.checks import Criterion
from cacc.evaluation.tables import Table
from cacc.tasks.highway import least_gap
from cacc.tasks.highway.checks.check import (
    COVER_THE_VEHICLE,
    GENTLER,
    TIGHTER,
    RoadCheck,
)
from cacc.tasks.highway.checks.drive import Drive, measure
from cacc.tasks.highway.reward import TERMS

_MEASURES = {
    "cost": ("Mean cost", ".4f"),
    "crashes": ("Crashes", "d"),
    "least_gap_m": ("Least gap (m)", ".2f"),
    "least_time_to_collision_s": ("Least TTC (s)", ".2f"),
    "rms_accel": ("RMS accel (m/s²)", ".3f"),
    "hardest_brake": ("Hardest brake (m/s²)", ".2f"),
    "rms_jerk": ("RMS 1 s jerk (m/s³)", ".3f"),
    "rms_gap_error_m": ("RMS gap error (m)", ".2f"),
    "guarded": ("Guard", ".2%"),
}


class Ride(RoadCheck[Sequence[Drive]]):
    """A check whose drives are judged by their `measure`."""

    def criteria_on(self, drives: Sequence[Drive], names: Mapping[str, str]) -> list[Criterion]:
        """`names` gives the measures that count, and what the verdict calls each."""
        limits, figures = self.settings.limits, measure(drives, self.settings)
        wider = " ".join(least_gap.problems(self.task.settings))
        demands = {
            "crashes": (0, COVER_THE_VEHICLE),
            "uncomfortable": (limits.uncomfortable, GENTLER),
            "rms_gap_error_m": (limits.rms_gap_error_m, TIGHTER),
            "guarded": (
                limits.guarded,
                wider or "Raise the least time gap by 0.2 s, and train again.",
            ),
        }

        def worst(key: str) -> Drive:
            return max(drives, key=lambda one: measure([one], self.settings)[key])

        return [
            Criterion(name, figures[key], *demands[key], partial(worst, key))
            for key, name in names.items()
        ]

    def table(self, title: str) -> Table:
        return measures_table(
            title, {k: measure(v, self.settings) for k, v in self.results.items()}
        )


class OnTestEpisodes(Ride):
    """Its results are the comparison's, so it drives nothing itself."""

    def criteria(self, result: Sequence[Drive]) -> list[Criterion]:
        names = {
            "crashes": "Crashes on the test episodes",
            "uncomfortable": "Share of steps past the comfort limits",
            "rms_gap_error_m": "RMS spacing error (m)",
            "guarded": "Share of steps with the guard acting",
        }
        return self.criteria_on(result, names)

    def tables(self) -> list[Table]:
        header = ["", "Total", *map(str.capitalize, TERMS)]
        rows = [[name, *costs(one).values()] for name, one in self.results.items()]
        formats = ["", *[".4f"] * len(header[1:])]
        title = "Mean cost of a step on the test episodes"
        return [Table(title, header, rows, formats), self.table("On the test episodes")]

    def team_summary(self, result: Sequence[Drive] | None) -> dict[str, Any]:
        return {"cost": costs(result), "test": measure(result, self.settings)} if result else {}


def measures_table(title: str, rows: Mapping[str, Mapping[str, float]]) -> Table:
    keys = [key for key in _MEASURES if all(key in one for one in rows.values())]
    labels, formats = zip(*map(_MEASURES.__getitem__, keys), strict=True)
    cells = [[name, *(one[key] for key in keys)] for name, one in rows.items()]
    return Table(title, ["", *labels], cells, ["", *formats])


def costs(drives: Sequence[Drive]) -> dict[str, float]:
    """Each term's mean cost for a step of one follower."""
    means = torch.cat([one["terms"] for one in drives]).mean((0, 1)).tolist()
    return {"total": sum(means), **dict(zip(TERMS, means, strict=True))}
