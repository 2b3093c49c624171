"""An outside check: a platoon among Eclipse SUMO's own cars, with SUMO counting the collisions."""

from collections import deque
from typing import NamedTuple

import numpy as np
import torch

from cacc.env.task import TeamFor
from cacc.evaluation.simulator import CAR_LENGTH_M, Sight, look_ahead, simulation
from cacc.sim import radio
from cacc.sim.longitudinal import follow_command
from cacc.tasks.highway import cars
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scripts import Script
from cacc.tasks.highway.settings import NOISE_CUTOFF
from cacc_serve.vehicle import Memory

FOLLOWERS = 8
DURATION_S = 150.0
SPEED_MPS = 25.0
EMERGENCY_AT_S, EMERGENCY_S = 100.0, 12.0

_CARS = [f"ours{number}" for number in range(FOLLOWERS)]


class Verdict(NamedTuple):
    collisions: int
    least_gap_m: float
    rms_accel: float  # m/s²
    mean_speed_mps: float
    cut_ins: int


def drive_in_sumo(task: Highway, driver: TeamFor | str) -> Verdict:
    """`driver` is a contender, or the name of one of SUMO's own models, ACC or CACC.

    The platoon follows one of SUMO's dawdling cars. Others pass, and merge before a slow stretch
    with one lane. That car then stops as hard as the guard allows for, and pulls away.
    """
    s = task.settings
    pilots = None if isinstance(driver, str) else _Pilots(task, driver)
    scenario = _scenario(task, driver if isinstance(driver, str) else "Krauss")
    with simulation(scenario, s.period_s) as sumo:
        sumo.simulationStep()
        for car in (*_CARS, "leader"):
            sumo.vehicle.setLaneChangeMode(car, 0)
        if pilots:
            for car in _CARS:
                sumo.vehicle.setSpeedMode(car, 0)  # SUMO's own safety is off
        crashes, ahead, gaps, speeds = set(), set(), [], []
        for step in range(s.periods(DURATION_S)):
            if step == s.periods(EMERGENCY_AT_S):
                sumo.vehicle.setDecel("leader", s.guard.lead_brake)
                sumo.vehicle.setSpeed("leader", 0)
            elif step == s.periods(EMERGENCY_AT_S + EMERGENCY_S):
                sumo.vehicle.setSpeed("leader", -1)
            sights = [look_ahead(sumo, car, s.radar.range_m, s.standstill_m) for car in _CARS]
            speeds.append([sumo.vehicle.getSpeed(car) for car in _CARS])
            gaps += [sight.gap_m for sight in sights]
            ahead |= {sight.car for sight in sights}
            if pilots:
                for car, speed in zip(
                    _CARS, pilots.next_speeds(step, speeds[-1], sights), strict=True
                ):
                    sumo.vehicle.setSpeed(car, speed)
            sumo.simulationStep()
            crashes |= {(one.collider, one.victim) for one in sumo.simulation.getCollisions()}
    ours = sum(any(car in _CARS for car in pair) for pair in crashes)
    rms_accel = float(np.sqrt(np.mean((np.diff(speeds, axis=0) / s.period_s) ** 2)))
    return Verdict(
        ours, min(gaps), rms_accel, float(np.mean(speeds)), len(ahead - {*_CARS, "leader", ""})
    )


class _Pilots:
    """Our cars' computers, radars, radios and drivelines. SUMO moves them at the speeds given."""

    def __init__(self, task: Highway, team_for: TeamFor) -> None:
        s = self._settings = task.settings
        self._task = task.playing(
            [Script(np.zeros(s.horizon + 1), grade=None if s.ideal else 0.0)], FOLLOWERS
        )
        self._team, self._state = team_for(self._task), self._task.reset()
        self._memories = [Memory(task.observation_signals, s.period_s) for _ in _CARS]
        self._accel = torch.zeros(FOLLOWERS)
        self._trouble = torch.zeros(FOLLOWERS, 2, dtype=torch.bool)
        self._sent: list[list[list[float]]] = []
        self._echoes: deque[list[Sight]] = deque(maxlen=s.periods_over(s.radar.latency_s) + 1)
        self._asked = [torch.zeros(FOLLOWERS)] * task.pending

    def next_speeds(self, step: int, speeds: list[float], sights: list[Sight]) -> list[float]:
        s, state, speed = self._settings, self._state, torch.tensor(speeds)
        self._echoes.append(sights)
        state["observation"] = self._observe(step, speeds, self._echoes[0])
        state["step"] = torch.tensor([step])
        command = intent = self._task.decide(state, self._team)["action"][0, :, 0]
        if s.memory:
            intent = command.where(state["told"][0, :, 2].isnan(), state["told"][0, :, 2])
        for memory, value in zip(self._memories, command.tolist(), strict=True):
            memory.commanded(value)
        told = cars.felt(torch.stack([self._accel, intent], -1), speed.unsqueeze(-1))
        self._sent.append(told.tolist())

        # SUMO halves what setAcceleration is given, so it is given speeds.
        next_speeds = (speed + self._accel * s.period_s).clamp(min=0)
        car = dict(state.items()) | {"speed": speed}
        self._asked.append(command if s.ideal else cars.given(s, car, command)[0])
        self._accel = follow_command(self._accel, self._asked.pop(0), state["lag_s"][0], s.period_s)
        return next_speeds.tolist()

    def _observe(self, step: int, speeds: list[float], sights: list[Sight]) -> torch.Tensor:
        s, generator = self._settings, self._task.generator
        self._trouble = radio.trouble(self._trouble, s.radio.loss, s.radio, s.period_s, generator)
        noise = torch.randn(FOLLOWERS, 2 if s.ideal else 3, generator=generator)
        noise, accels = noise.clamp(-NOISE_CUTOFF, NOISE_CUTOFF), self._accel
        if not s.ideal:
            accels = cars.felt(accels, torch.tensor(speeds)) + s.vehicle.accel_noise * noise[:, 2]
        latency, rows = s.periods(s.radio.latency_s), []
        set_speed = min(1.3 * SPEED_MPS, s.vehicle.max_speed)
        for number, (memory, sight) in enumerate(zip(self._memories, sights, strict=True)):
            if sight.car not in _CARS:  # SUMO's own cars have no radio
                memory.forget_leader()
            elif step >= latency and not self._trouble[number].any():
                lead_accel, lead_command = self._sent[-latency][_CARS.index(sight.car)]
                memory.receive(lead_accel, lead_command, s.radio.latency_s)
            gap_noise, speed_noise, *_ = noise[number].tolist()
            gap = sight.gap_m + s.radar.gap_noise_m * gap_noise if sight.car else None
            lead_speed = max(sight.speed + s.radar.speed_noise_mps * speed_noise, 0)
            readings = gap, speeds[number], lead_speed, float(accels[number])
            rows.append(memory.observation(*readings, set_speed, s.time_gap_s))
        return torch.tensor([rows])


def _scenario(task: Highway, model: str) -> dict[str, str]:
    s, vehicle = task.settings, task.settings.vehicle
    speed = min(SPEED_MPS, 0.625 * vehicle.max_speed)
    ends, limits = (0, 1800, 2100, 9000), (speed * 1.3, speed * 0.4, speed * 1.3)
    lanes = 2, 1, 2
    nodes = "".join(f'<node id="n{i}" x="{x}" y="0"/>' for i, x in enumerate(ends))
    edges = "".join(
        f'<edge id="e{i}" from="n{i}" to="n{i + 1}" numLanes="{lanes[i]}" speed="{limit}"/>'
        for i, limit in enumerate(limits)
    )
    spacing_m = CAR_LENGTH_M + s.standstill_m + s.time_gap_s * speed + 0.5
    start = f'route="road" depart="0" departLane="1" departSpeed="{speed}" insertionChecks="none"'
    platoon = "".join(
        f'<vehicle id="{car}" type="{kind}" departPos="{1200 - number * spacing_m}" {start}/>'
        for number, (car, kind) in enumerate(
            [("leader", "slow"), *((car, "ours") for car in _CARS)]
        )
    )
    routes = f"""<routes>
      <vType id="ours" carFollowModel="{model}" length="{CAR_LENGTH_M}" minGap="{s.standstill_m}"
        tau="{s.time_gap_s}" accel="{vehicle.max_accel}" decel="{vehicle.comfort_brake}"
        emergencyDecel="{vehicle.max_brake}" sigma="0" speedDev="0" collisionMinGapFactor="0"/>
      <vType id="slow" sigma="0.5" accel="1.5" maxSpeed="{speed}" speedDev="0"/>
      <vType id="other" sigma="0.5" tau="0.8" minGap="2" speedFactor="normc(1,0.1,0.8,1.2)"
        lcAssertive="3" emergencyDecel="{s.guard.lead_brake}"/>
      <route id="road" edges="e0 e1 e2"/>
      {platoon}
      <flow id="others" type="other" route="road" begin="0" end="40" period="4"
        departPos="1100" departLane="0" departSpeed="desired"/>
    </routes>"""
    return {
        "nodes": f"<nodes>{nodes}</nodes>",
        "edges": f"<edges>{edges}</edges>",
        "routes": routes,
    }
