"""Platoons of linked vehicles in continuous time, in numpy, written apart from the task's plant."""

import numpy as np

from tasks.highway.road import SUBSTEPS, Trace

QUICK, SLOW = 0, 1


def vehicles(s, kinds, gains):
    """The quickest and strongest vehicle in the ranges, or the slowest and weakest."""
    vehicle, slow = s.vehicle, np.array(kinds) == SLOW
    return {
        "lag": np.where(slow, *vehicle.lags_s[::-1]),
        "delay": np.where(slow, vehicle.longest_delay_s, vehicle.delay_s),
        "brake": np.where(slow, vehicle.max_brake, s.hardest_brake),
        "gain": np.where(gains, vehicle.max_gain, vehicle.min_gain),
    }


def drive(step, s, seconds, *, speed, lag, delay, brake, gain, grade=0.0, gap=None, **events):
    """Arrays are [platoon, vehicle], and the first vehicle has a free road.

    Each event is a function of the time: `set_speed` for the first vehicle; `override`, commands
    with NaN for none; `lost`, which messages are; `edit`, which also takes the observation.
    """
    shape, t, dt, random = lag.shape, s.period_s, s.period_s / SUBSTEPS, np.random.default_rng(0)
    time_gap, radar, vehicle = s.link.min_time_gap_s, s.radar, s.vehicle
    v, slope = np.zeros(shape) + speed, np.zeros(shape) - 9.81 * np.sin(np.arctan(grade))
    gaps = s.standstill_m + time_gap * v if gap is None else np.zeros(shape) + gap
    x, drive, state, trace = -gaps.cumsum(1), -slope, None, Trace()
    commands, looks = [drive / gain] * s.periods(2), []
    heard, age, sent = np.zeros((3, *shape)), np.full(shape, 10.0), []
    for number in range(s.periods(seconds)):
        time = number * t
        looks.append((np.roll(x, 1, 1) - x, np.roll(v, 1, 1)))
        seen, lead_speed = looks[max(number - s.periods(radar.latency_s), 0)]
        noise = random.normal(size=(3, *shape)).clip(-3, 3)
        accel = np.where((v > 0) | (drive + slope > 0), drive + slope, 0)
        if len(sent) >= s.periods(s.radio.latency_s):
            lost = (random.random(shape) < s.radio.loss) | events.get("lost", lambda _: False)(time)
            heard = np.where(lost, heard, np.roll(sent[-s.periods(s.radio.latency_s)], 1, 2))
            age = np.where(lost, np.minimum(age + t, 10), s.radio.latency_s)
        readings = [seen + radar.gap_noise_m * noise[0], v]
        readings += [np.maximum(lead_speed + radar.speed_noise_mps * noise[1], 0)]
        readings += [accel + vehicle.accel_noise * noise[2], *heard[:2], age, vehicle.max_speed]
        readings += [time_gap, commands[-1], heard[2], s.hardest_brake]
        observation = np.stack(np.broadcast_arrays(*readings), -1).astype(np.float32)
        first = observation[:, 0]
        first[:, [0, 6, 11]] = np.inf, 10, 0
        first[:, 7] = events.get("set_speed", lambda _: np.ravel(speed))(time)
        events.get("edit", lambda *_: None)(time, observation)
        *outputs, state = step(observation.reshape(-1, 12), state)
        command, guard, takeover, intent, promise, linked = (one.reshape(shape) for one in outputs)
        override = events.get("override", lambda _: np.nan)(time)
        commands.append(np.where(np.isnan(override), command, override))
        sent.append(np.array([accel, intent, promise]))
        trace.rows.append(
            {"gap": looks[-1][0][:, 1:], "x": x, "speed": v, "accel": accel, "command": command}
            | {"guard": guard, "takeover": takeover, "promise": promise, "linked": linked}
        )
        history = np.array(commands[-s.periods(2) :])
        for substep in range(SUBSTEPS):
            back = np.floor((substep * dt - delay) / t + 1e-6).astype(int) - 1
            acting = np.take_along_axis(history, back[None], 0)[0]
            full = acting <= np.float32(-vehicle.max_brake)
            asked = np.where(full, -brake, np.maximum(gain * acting, -brake))
            asked = np.minimum(asked, (vehicle.power_w_per_kg or np.inf) / np.maximum(v, 1))
            before, drive = drive, asked + (drive - asked) * np.exp(-dt / lag)
            faster = np.maximum(v + dt * ((before + drive) / 2 + slope), 0)
            x, v = x + dt * (v + faster) / 2, faster
    return trace
