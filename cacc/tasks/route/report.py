"""The route task's headline: the fuel that is saved at an equal trip time."""

from cacc.evaluation.findings import EvaluationContext, Findings
from cacc.evaluation.tables import Table
from cacc.evaluation.trip_report import drive_csv, trip_plots
from cacc.tasks.route.env import LookAhead

_HEADER = ["", "Fuel saved (%)", "Against hold (%)", "l/100 km", "Braking (kWh)", "Trip time (s)"]


def fuel_report(task: LookAhead, context: EvaluationContext) -> Findings:
    s, comparison, routes = task.settings, context.comparison, task.road.routes
    title = "Fuel saved against coast at an equal trip time, "
    title += f"for {s.energy.mass_t:g} t at {s.set_speed_kmh:g} km/h"
    rows = [[name, *one.values()] for name, one in comparison.measures.items()]
    shown = len(routes) // 2
    trips = {name: task.trips(one)[shown] for name, one in comparison.episodes.items()}
    notes = [
        "These are a model's figures. coast brakes at the band's top, and hold at the set speed."
    ]
    notes += [f"The plots and drive.csv are of {routes[shown].name}."] * (len(routes) > 1)
    return Findings(
        [
            Table(
                title,
                _HEADER,
                [row[: len(_HEADER)] for row in rows],
                ["", "z.2f", "z.2f", ".2f", ".1f", ".0f"],
            ),
            comparison.returns_table(),
        ],
        trip_plots(routes[shown].name, trips),
        notes=notes,
        files={"drive.csv": drive_csv(next(iter(trips.values())), s.period_s)},
    )
