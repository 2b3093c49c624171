"""Our own cars, for a simulator that only moves them."""

from collections import deque

import numpy as np
import torch

from cacc.env.task import TeamFor
from cacc.evaluation.simulator import Sight
from cacc.sim import radio
from cacc.sim.longitudinal import follow_command
from cacc.tasks.highway.checks.corners import Corner
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.plant import vehicle as cars
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import NOISE_CUTOFF
from cacc_serve.vehicle import Memory

FOLLOWERS = 8
CARS = [f"ours{number}" for number in range(FOLLOWERS)]
SET_SPEED_MPS = 32.5


class Pilots:
    """Our cars' computers, radars, radios and drivelines. SUMO moves them at the speeds given."""

    def __init__(self, task: Highway, team_for: TeamFor) -> None:
        s = self._settings = task.settings
        self._task = task.playing(
            [Scenario(np.zeros(s.horizon + 1), grade=None if s.ideal else 0.0)], FOLLOWERS
        )
        self._team, self._state = team_for(self._task), self._task.reset()
        self._memories = [Memory(task.observation_signals, s.period_s) for _ in CARS]
        self._accel = torch.zeros(FOLLOWERS)
        self._trouble = torch.zeros(FOLLOWERS, 2, dtype=torch.bool)
        self._sent: list[list[list[float]]] = []
        self._echoes: deque[list[Sight]] = deque(maxlen=s.periods_over(s.radar.latency_s) + 1)
        self._asked = [torch.zeros(FOLLOWERS)] * task.pending

    def corner(self, number: int) -> Corner:
        """The response that chance gave one of the cars."""
        s, state = self._settings, self._state
        lag_s = float(state["lag_s"][0, number])
        return (
            Corner(lag_s) if s.ideal else Corner(lag_s, self._task.pending * s.period_s, grade=0.0)
        )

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
        ages = self._arriving(step)
        noise = torch.randn(FOLLOWERS, 2 if s.ideal else 3, generator=generator)
        noise, accels = noise.clamp(-NOISE_CUTOFF, NOISE_CUTOFF), self._accel
        if not s.ideal:
            accels = cars.felt(accels, torch.tensor(speeds)) + s.vehicle.accel_noise * noise[:, 2]
        set_speed, rows = min(SET_SPEED_MPS, s.vehicle.max_speed), []
        for number, (memory, sight) in enumerate(zip(self._memories, sights, strict=True)):
            if sight.car not in CARS:  # SUMO's own cars have no radio
                memory.forget_leader()
            elif 0 < (age := ages[number]) <= step:
                lead_accel, lead_command = self._sent[-age][CARS.index(sight.car)]
                memory.receive(lead_accel, lead_command, age * s.period_s)
            gap_noise, speed_noise, *_ = noise[number].tolist()
            gap = sight.gap_m + s.radar.gap_noise_m * gap_noise if sight.car else None
            lead_speed = max(sight.speed + s.radar.speed_noise_mps * speed_noise, 0)
            readings = gap, speeds[number], lead_speed, float(accels[number])
            rows.append(memory.observation(*readings, set_speed, s.time_gap_s))
        return torch.tensor([rows])

    def _arriving(self, step: int) -> list[int]:
        """The age in periods of the message that each car gets, or 0 for none."""
        s, task = self._settings, self._task
        if task.replay:
            return task.replay.arriving(self._state, torch.tensor([step]))[0].tolist()
        self._trouble = radio.trouble(
            self._trouble, s.radio.loss, s.radio, s.period_s, task.generator
        )
        return (s.periods(s.radio.latency_s) * ~self._trouble.any(-1)).tolist()
