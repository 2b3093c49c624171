"""A simulator written apart from the task's: positions in continuous time, in numpy.

It knows a controller only as plain onnxruntime would, by its inputs and outputs.
"""

from dataclasses import dataclass, field

import numpy as np
import torch

from cacc import config
from cacc.agents.parts.actors import blank_actor
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.config.request import requested_settings
from cacc.fusion import Fused
from cacc.tasks.highway.controller.residual import policy_inputs
from cacc.tasks.highway.controller.step import LongitudinalController
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.guard_alone import steady_request
from cacc.tasks.highway.scenarios.scenario import Scenario

SUBSTEPS = 10


@dataclass
class Trace:
    """Each is [step, car]."""

    rows: list = field(default_factory=list)

    def __getattr__(self, name):
        return np.array([row[name] for row in self.rows])


def drive(step, s, seconds, *, speed, gap, lead_speed=None, lead_accel=None, edit=None, **car):
    """`step(observation, state)` gives action, guard_active, takeover, intent and next_state.

    `car` may set lag, delay, gain, grade, latency, time_gap, set_speed and noise, for each car.
    With `rolls_back`, a hill that the brakes or the engine do not hold moves it backwards.
    The latency and the grade may be functions of the time, and so may the driver's `pedal`.
    `noise` gives draws within ±3, and `edit(time, observation)` may spoil the readings.
    """
    vehicle, dt = s.vehicle, s.period_s / SUBSTEPS
    usual = {"lag": vehicle.lag_s, "delay": vehicle.delay_s, "gain": 1.0, "grade": 0.0}
    usual |= {
        "latency": s.radar.latency_s,
        "time_gap": s.time_gap_s,
        "set_speed": vehicle.max_speed,
    }
    random = np.random.default_rng(0)
    noise = car.pop("noise", lambda count: random.normal(size=(3, count)).clip(-3, 3))
    rolls_back = car.pop("rolls_back", False)
    varying = {key: car[key] for key in ("latency", "grade") if callable(car.get(key))}
    car, pedal = car | {key: one(0.0) for key, one in varying.items()}, car.get("pedal")
    car.pop("pedal", None)
    values = speed, gap, speed if lead_speed is None else lead_speed, *(usual | car).values()
    v, lead_x, lead_v, lag, delay, gain, grade, latency, time_gap, set_speed = (
        np.array(one, float) for one in np.broadcast_arrays(*map(np.atleast_1d, values))
    )
    cars, x, slope = np.arange(len(v)), 0 * v, -9.81 * np.sin(np.arctan(grade))
    drive, state, trace = -slope, None, Trace()
    commands = [drive / gain] * (SUBSTEPS * 20)
    seen = [
        np.array([lead_x - (lead_v - v) * dt * age, lead_v]) for age in range(SUBSTEPS * 10, -1, -1)
    ]
    for number in range(round(seconds / s.period_s)):
        time = number * s.period_s
        latency = varying.get("latency", lambda _, same=latency: same)(time) + 0 * v
        late = np.array(seen[-SUBSTEPS * 10 :])[
            -1 - np.floor(latency / dt + 1e-6).astype(int), :, cars
        ].T
        accel, errors = np.where((v > 0) | (drive + slope > 0), drive + slope, 0), noise(len(v))
        if rolls_back:
            accel = np.where(
                (v < 0) | (abs(drive) + slope < 0) & (v == 0), abs(drive) + slope, accel
            )
        readings = [
            np.minimum(late[0] + s.radar.gap_noise_m * errors[0], s.radar.range_m),
            v,
            np.maximum(late[1] + s.radar.speed_noise_mps * errors[1], 0),
            accel + vehicle.accel_noise * errors[2],
            *(0 * v, 0 * v, 0 * v + 10, set_speed, time_gap, commands[-1]),
        ]
        observation = np.array(readings, np.float32).T.copy()
        if edit:
            edit(time, observation)
        command, guard, takeover, _, state = step(observation, state)
        command = command[:, 0].astype(float)
        outputs = {"command": command, "guard": guard[:, 0], "takeover": takeover[:, 0]}
        trace.rows.append(outputs | {"gap": lead_x - x, "place": x, "speed": v, "accel": accel})
        if pedal and pedal(time) is not None:
            command = np.maximum(command, pedal(time))
        commands = commands[SUBSTEPS:] + [command] * SUBSTEPS
        history = np.array(commands)
        for substep in range(SUBSTEPS):
            if "grade" in varying:
                slope = -9.81 * np.sin(np.arctan(varying["grade"](time + substep * dt)))
            acting = history[substep - SUBSTEPS - np.floor(delay / dt + 1e-6).astype(int), cars]
            full = acting <= np.float32(-vehicle.max_brake)
            asked = np.where(
                full, -vehicle.max_brake, np.maximum(gain * acting, -vehicle.max_brake)
            )
            asked = np.minimum(asked, (vehicle.power_w_per_kg or np.inf) / np.maximum(v, 1))
            before, drive = drive, asked + (drive - asked) * np.exp(-dt / lag)
            faster = np.maximum(v + dt * ((before + drive) / 2 + slope), 0)
            if rolls_back:  # going backwards, the brakes and the engine both push forwards
                faster = np.where(
                    faster + v > 0, faster, np.minimum(v + dt * (abs(drive) + slope), 0)
                )
            lead_faster = np.maximum(lead_v + dt * (lead_accel(time) if lead_accel else 0), 0)
            x, lead_x = x + dt * (v + faster) / 2, lead_x + dt * (lead_v + lead_faster) / 2
            v, lead_v = faster, lead_faster
            seen.append(np.array([lead_x - x, lead_v]))
    return trace


def through(controller, extra_outputs=3):
    """A `Controller`, or anything else with its `decide`, as a step."""

    def step(observation, state):
        missing = len(controller.contract.observation) - observation.shape[1]  # of a link
        action, _, extras = controller.decide(
            np.pad(observation, ((0, 0), (0, missing))), None, state
        )
        return action, *list(extras.values())[:extra_outputs], extras["next_state"]

    return step


def settings_of(vehicle, *more):
    return requested_settings([f"vehicles/{vehicle}", *more]).task


def controller_of(s, wanted=None):
    """The controller with no network. It wants a constant, or else the nominal law."""

    def law(prediction, state):
        nominal = policy_inputs(s, prediction)[:, :1]
        return nominal if wanted is None else nominal * 0 + wanted, state

    return LongitudinalController(s, law)


def with_law(s, wanted=None):
    return as_step(controller_of(s, wanted))


def stored_controller(run, s):
    """A stored run's network, in today's controller for these settings."""
    saved = Checkpoint.load(run / "checkpoints/last.ckpt")
    task = Highway(s, 1, scripts=[Scenario(np.zeros(11))])
    actor = blank_actor(config.from_dict(saved.config), task)
    actor.load_state_dict(saved.best["actors"][0])
    return task.deployed(actor)


def guard_alone(s, request):
    """The guard around a constant request, as a step. Its state is a tag, then the guarantee."""
    policy, columns = (
        steady_request(s, request),
        [0, 1, 2, 3, *([6, 9, 10, 11] if s.linked else [9])],
    )

    def step(observation, state):
        observation = np.pad(observation, ((0, 0), (0, 2)))[:, columns]
        observation = np.pad(observation, ((0, 0), (0, 1)), constant_values=request)
        state = np.zeros((len(observation), policy.state.shape[1]), "f") if state is None else state
        *outputs, state = policy.controller(torch.tensor(observation), torch.tensor(state))
        return [one.numpy() for one in (*outputs[:3], outputs[0], state)]

    return step


def as_step(controller):
    widths = {"observation": len(controller.observed), "state": controller.state_size}
    blanks = {name: torch.zeros(2, width) for name, width in widths.items()}
    fused = Fused(lambda given: controller(**given)._asdict(), blanks)

    def step(observation, state):
        size = len(observation), controller.state_size
        state = torch.zeros(size) if state is None else torch.tensor(state)
        missing = widths["observation"] - observation.shape[1]  # it has a link, and no partner
        given = {
            "observation": torch.tensor(np.pad(observation, ((0, 0), (0, missing)))),
            "state": state,
        }
        outputs = [one.numpy() for one in fused(given).values()]
        return [*outputs[:4], outputs[-1]] if missing else outputs

    return step


def corners(s, **more):
    """Every mix of the ends of the vehicle's ranges, and of `more`."""
    vehicle, steepest = s.vehicle, s.road.max_grade
    ranges = {"lag": vehicle.lags_s, "gain": (vehicle.min_gain, vehicle.max_gain)}
    ranges |= {"grade": (-steepest, steepest), "delay": [vehicle.longest_delay_s], **more}
    return dict(zip(ranges, (one.ravel() for one in np.meshgrid(*ranges.values())), strict=True))


def exact(count):
    return np.zeros((3, count))


def least_gaps_at_full_throttle(step, s, seed, count=400):
    """Random cars and leaders within the ranges, from starts that are safe by the textbook."""
    random, vehicle, lead_brake = np.random.default_rng(seed), s.vehicle, s.guard.lead_brake

    def within(low, high):  # often at an end
        return np.clip(
            random.uniform(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, count), low, high
        )

    speed, lead_speed = (within(0, vehicle.max_speed) for _ in range(2))
    brake = min(vehicle.max_brake - 9.81 * s.road.max_grade, lead_brake)
    reaction_s = vehicle.longest_delay_s + vehicle.lags_s[1] + s.radar.latency_s + s.period_s
    needed = speed * reaction_s + speed**2 / (2 * brake) - lead_speed**2 / (2 * lead_brake)
    gap = np.maximum(needed, 0) + 2 + 0.1 * speed + random.exponential(3, count)
    levels = random.choice([-lead_brake, -lead_brake / 2, 0, 3], (12, count))
    spell_s, stops_at_s = random.uniform(1, 4, count), random.uniform(0, 12, count)
    worst = random.random(count) < 0.5

    def lead_accel(time):
        spells = levels[np.minimum(time // spell_s, 11).astype(int), np.arange(count)]
        return np.where(time < stops_at_s, spells, -lead_brake)

    def noise(_):  # half of the cars are always told that things are better than they are
        return np.where(worst, [[3], [3], [-3]], random.uniform(-3, 3, (3, count)))

    trace = drive(
        *(step, s, 30),
        speed=speed,
        gap=gap,
        lead_speed=lead_speed,
        lead_accel=lead_accel,
        noise=noise,
        lag=within(*vehicle.lags_s),
        delay=within(0, vehicle.longest_delay_s),
        gain=within(vehicle.min_gain, vehicle.max_gain),
        grade=within(-s.road.max_grade, s.road.max_grade),
        latency=within(0, s.radar.latency_s),
    )
    return trace.gap.min(0)[gap < s.radar.range_m], trace
