"""A platoon on a ring road among SUMO's human drivers, who by themselves keep a jam going."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.plots import WIDTH_IN, Plot, literal
from cacc.evaluation.simulator import CAR_LENGTH_M, simulation
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks.check import no_crashes
from cacc.tasks.highway.checks.sumo_bridge import CARS
from cacc.tasks.highway.checks.trip import InSumo, Trip, our_type
from cacc.tasks.highway.env import Highway

PEOPLE, RING_M = 22, 450.0
DURATION_S, MEASURED_S = 240.0, 120.0
STOPPED_MPS = 1.0
PEOPLE_ALONE = "People alone"

_EVERYONE = [*CARS, *(f"person{number}" for number in range(PEOPLE))]
_SIDES = 4
# The intelligent driver model, with the weak acceleration at which dense traffic is unstable.
_PERSON = (
    f'<vType id="person" carFollowModel="IDM" length="{CAR_LENGTH_M}" minGap="2" tau="1" '
    'accel="0.7" decel="1.7" speedDev="0"/>'
)


class Lap(NamedTuple):
    place_m: np.ndarray  # [second, car], ours first
    speed: np.ndarray
    collisions: int

    def figures(self) -> dict[str, float]:
        """Of the people, once the start has died away."""
        speed = self.speed[-int(MEASURED_S) :, len(CARS) :]
        return {
            "mean_speed_mps": float(speed.mean()),
            "speed_spread_mps": float(speed.std()),
            "stopped_share": float(np.mean(speed < STOPPED_MPS)),
            "collisions": self.collisions,
        }


class Ring(InSumo[Lap]):
    def run(self, team_for: PoliciesFor) -> Lap:
        return drive_the_ring(self.task, team_for)

    def add_references(self, brief: bool) -> None:
        if self.results:
            self.results = {PEOPLE_ALONE: drive_the_ring(self.task, None), **self.results}

    def criteria(self, result: Lap) -> list[Criterion]:
        return [no_crashes("Collisions on the ring", result.collisions)]

    def tables(self) -> list[Table]:
        return [table(self.results)]

    def plots(self) -> list[Plot]:
        return [plot(dict(list(self.results.items())[:3]))]

    def summary(self) -> dict[str, Any]:
        return {"ring": {name: lap.figures() for name, lap in self.results.items()}}


CHECK = Ring


def drive_the_ring(task: Highway, driver: PoliciesFor | None) -> Lap:
    """All start in one queue. With no `driver`, people take the platoon's places too."""
    s, seen = task.settings, []
    with simulation(_scenario(task, driver), s.period_s) as sumo:
        trip = Trip(sumo, task, driver or "IDM")
        for step in range(s.periods(DURATION_S)):
            trip.step()
            if step % s.periods_over(1.0) == 0:
                seen.append([_motion(sumo, car) for car in _EVERYONE])
    place_m, speed = np.moveaxis(np.array(seen), -1, 0)
    return Lap(place_m, speed, trip.collisions()[0])


def table(laps: Mapping[str, Lap]) -> Table:
    header = ["", "Mean speed (m/s)", "Its spread (m/s)", "Time stopped", "Avoidable collisions"]
    rows = [[name, *lap.figures().values()] for name, lap in laps.items()]
    title = f"The {PEOPLE} people on a ring road, with {len(CARS)} more cars driven by"
    return Table(title, header, rows, ["", ".2f", ".2f", ".1%", "d"])


def plot(laps: Mapping[str, Lap]) -> Plot:
    figure = Figure((WIDTH_IN, 3.6), layout="constrained")
    panels = figure.subplots(1, len(laps), sharey=True, squeeze=False)[0]
    fastest = max(lap.speed.max() for lap in laps.values())
    for axes, (name, lap) in zip(panels, laps.items(), strict=True):
        time_s = np.linspace(0, DURATION_S, len(lap.speed)).repeat(len(_EVERYONE))
        dots = axes.scatter(
            time_s,
            lap.place_m,
            1.5,
            lap.speed,
            cmap="turbo_r",
            vmin=0,
            vmax=fastest,
            rasterized=True,
        )
        axes.set(
            title=literal(name[-30:]), xlabel="time (s)", xlim=(0, DURATION_S), ylim=(0, RING_M)
        )
    panels[0].set_ylabel("place on the ring (m)")
    figure.colorbar(dots, label="speed (m/s)")
    caption = "A dot for each car in each second. A red band is a jam, which travels backward."
    return Plot("Stop-and-go waves on a ring road", caption, figure)


def _motion(sumo: Any, car: str) -> tuple[float, float]:
    x, y = sumo.vehicle.getPosition(car)
    turn = np.arctan2(y - RING_M / np.pi / 2, x - RING_M / np.pi / 2) / (2 * np.pi) % 1
    return turn * RING_M, sumo.vehicle.getSpeed(car)


def _scenario(task: Highway, driver: PoliciesFor | None) -> dict[str, str]:
    side_m, nodes, edges = RING_M / _SIDES, "", ""
    for side in range(_SIDES):
        arc = RING_M / np.pi / 2 * np.exp(2j * np.pi * np.linspace(side, side + 1, 17) / _SIDES)
        shape = " ".join(f"{point.real:.2f},{point.imag:.2f}" for point in arc)
        nodes += f'<node id="n{side}" x="{arc[0].real:.2f}" y="{arc[0].imag:.2f}"/>'
        edges += (
            f'<edge id="e{side}" from="n{side}" to="n{(side + 1) % _SIDES}" speed="20" '
            f'length="{side_m}" shape="{shape}"/>'
        )
    vehicles, place_m = "", RING_M - 1
    for car in (*_EVERYONE[len(CARS) : -PEOPLE // 2], *CARS, *_EVERYONE[-PEOPLE // 2 :]):
        ours = bool(driver) and car in CARS
        place_m -= CAR_LENGTH_M + (task.settings.standstill_m if ours else 2.0) + 0.1
        first, along_m = divmod(place_m % RING_M, side_m)
        route = " ".join(f"e{(int(first) + ahead) % _SIDES}" for ahead in range(20 * _SIDES))
        vehicles += (
            f'<vehicle id="{car}" type="{"ours" if ours else "person"}" depart="0" departSpeed="0" '
            f'departPos="{along_m}" insertionChecks="none"><route edges="{route}"/></vehicle>'
        )
    return {
        "nodes": f"<nodes>{nodes}</nodes>",
        "edges": f"<edges>{edges}</edges>",
        "routes": f"<routes>{our_type(task, 'Krauss')}{_PERSON}{vehicles}</routes>",
    }
