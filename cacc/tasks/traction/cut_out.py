"""The traction task's cut-out in SUMO, which moves the cars, changes the lane and finds crashes."""

from dataclasses import replace
from typing import NamedTuple

import torch

from cacc.env.task import PoliciesFor
from cacc.evaluation import simulator
from cacc.evaluation.findings import EvaluationContext, Findings
from cacc.evaluation.simulator import CAR_LENGTH_M, look_ahead, simulation
from cacc.evaluation.tables import Table
from cacc.tasks.traction.env import Traction
from cacc.tasks.traction.settings import TractionSettings

ROAD_M = 20_000.0
START_M = 5.0  # the ego car's front


class CutOutVerdict(NamedTuple):
    collisions: int
    least_gap_m: float
    final_speed_mps: float
    mean_step_reward: float


@torch.no_grad()
def cut_out_in_sumo(settings: TractionSettings, team_for: PoliciesFor) -> CutOutVerdict:
    """The task supplies the wheels, the radio and the reward. What is ahead is SUMO's word."""
    s = replace(settings, random_start="neither")
    task = Traction(s, 1)
    team, state = team_for(task), task.reset()
    leaves_at_m = START_M + CAR_LENGTH_M + s.cut_out.gap_m + s.cut_out.leaves_after_m
    crashes, gaps, earned = set(), [], 0.0
    with simulation(_scenario(s, leaves_at_m), s.period_s) as sumo:
        sumo.simulationStep()
        for car in ("ego", "a", "b"):
            sumo.vehicle.setLaneChangeMode(car, 0)
            sumo.vehicle.setSpeedMode(car, 0)  # SUMO's own safety is off
            sumo.vehicle.setSpeed(car, sumo.vehicle.getSpeed(car))
        for _ in range(s.horizon):
            ahead = look_ahead(sumo, "ego", ROAD_M, 0)
            gaps.append(ahead.gap_m)
            told = {"gap": ahead.gap_m, "lead_speed": ahead.speed, "to_leave_m": torch.inf}
            state.update({key: torch.tensor([[value]]) for key, value in told.items()})
            state.update(task.observed(dict(state.items())))
            outcome = task.step(task.decide(state, team))["next"]
            state, earned = outcome.exclude("reward"), earned + float(outcome["reward"])
            sumo.vehicle.setSpeed("ego", float(state["speed"]))
            if sumo.vehicle.getLanePosition("a") + s.cut_out.speed * s.period_s >= leaves_at_m:
                sumo.vehicle.changeLane("a", 1, s.horizon * s.period_s)
            sumo.simulationStep()
            crashes |= {(one.collider, one.victim) for one in sumo.simulation.getCollisions()}
            if ours := sum("ego" in pair for pair in crashes):
                break
    return CutOutVerdict(ours, min(gaps), float(state["speed"]), earned / s.horizon)


def through_the_cut_out(task: Traction, hearing: EvaluationContext) -> Findings:
    tables = hearing.comparison.tables()
    if task.settings.scenario != "cut-out" or "sumo" not in hearing.settings.checks:
        return Findings(tables)
    if not simulator.is_installed():
        return Findings(tables, notes=[simulator.NOT_RUN])
    verdicts = {name: cut_out_in_sumo(task.settings, team) for name, team in hearing.teams.items()}
    table = Table(
        "The cut-out in SUMO",
        ["", "Collisions", "Least gap (m)", "Final speed (m/s)", "Mean step reward"],
        [[name, *verdict] for name, verdict in verdicts.items()],
        ["", "d", ".2f", ".2f", ".3f"],
    )
    return Findings(
        [*tables, table],
        summary={"sumo": {name: one._asdict() for name, one in verdicts.items()}},
        failures={name: ["Collisions in SUMO"] for name, one in verdicts.items() if one.collisions},
    )


def _scenario(s: TractionSettings, leaves_at_m: float) -> dict[str, str]:
    cars = {
        "b": (leaves_at_m, s.cut_out.slow_speed),
        "a": (leaves_at_m - s.cut_out.leaves_after_m, s.cut_out.speed),
        "ego": (START_M, s.cut_out.speed),
    }
    vehicles = "".join(
        f'<vehicle id="{name}" type="car" route="road" depart="0" departLane="0" '
        f'departPos="{front_m}" departSpeed="{speed}" insertionChecks="none"/>'
        for name, (front_m, speed) in cars.items()
    )
    kind = f'<vType id="car" length="{CAR_LENGTH_M}" minGap="0" maxSpeed="100" speedDev="0"/>'
    return {
        "nodes": f'<nodes><node id="n0" x="0" y="0"/><node id="n1" x="{ROAD_M}" y="0"/></nodes>',
        "edges": '<edges><edge id="e0" from="n0" to="n1" numLanes="2" speed="100"/></edges>',
        "routes": f'<routes>{kind}<route id="road" edges="e0"/>{vehicles}</routes>',
    }
