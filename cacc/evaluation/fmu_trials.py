"""Drive a vehicle's FMU by itself: up to a steady speed, and to try its signals and units."""

from cacc.config.schema import TaskSettings
from cacc.evaluation.vehicle_fmu import Instance, VehicleFmu
from cacc.sim.constants import GRAVITY
from cacc.support.errors import UserError

LONGEST_RUN_UP_S, LONGEST_SETTLING_S, SETTLED_S = 400.0, 60.0, 2.0
SPEED_GAIN, INTEGRAL_GAIN = 0.4, 0.05  # gentle enough for a second of delay and lag


def run_up(
    fmu: VehicleFmu,
    vehicle: Instance,
    speed: float,
    grade: float,
    s: TaskSettings,
    limits: tuple[float, float],
) -> float:
    """Bring a vehicle to a steady speed by its own commands. Returns the one that holds it."""

    def limited(command: float) -> float:
        return min(max(command, limits[0]), limits[1])

    for _ in range(s.periods(LONGEST_RUN_UP_S)):
        if abs(error := speed - vehicle.speed) < 1:
            break
        vehicle.step(limited(SPEED_GAIN * error), 0.0)
    else:
        raise UserError(
            f"{fmu.path} reaches only {vehicle.speed:.1f} m/s on the level, and a check starts at "
            f"{speed:.1f}. Train with a lower task.vehicle.max_speed, or check fmu.speed_unit."
        )
    holding, steady = GRAVITY * grade, 0
    for _ in range(s.periods(LONGEST_SETTLING_S)):
        error = speed - vehicle.speed
        holding = limited(holding + INTEGRAL_GAIN * error * s.period_s)
        vehicle.step(command := limited(holding + SPEED_GAIN * error), grade)
        steady = (steady + 1) * (abs(error) < 0.1 and abs(vehicle.accel) < 0.03)
        if steady * s.period_s >= SETTLED_S:
            break
    return command


def refuse_wrong_units(
    fmu: VehicleFmu, vehicle: Instance, s: TaskSettings, max_accel: float
) -> None:
    """Speed up gently, then brake, and compare the command, the acceleration and the speed."""
    asked = min(0.5, max_accel)
    for command, seconds in ((asked, 25), (-1.0, 2)):
        for _ in range(s.periods(seconds)):
            vehicle.step(command, 0.0)
    speeds, told = [vehicle.speed], 0.0
    for _ in range(steps := s.periods(1.5) or 1):
        vehicle.step(-1.0, 0.0)
        speeds.append(vehicle.speed)
        told -= vehicle.accel / steps
    braking = (speeds[0] - speeds[-1]) / (steps * s.period_s)
    if not 0.4 < braking < 2.5:
        raise UserError(
            f"{fmu.path} slows by {braking:.2f} m/s² when it is asked for 1, with "
            f"{fmu.describe()}. Check the fmu.* keys for these signals and their units."
        )
    if len(set(speeds)) < len(speeds) and "accel" not in fmu.ports:
        raise UserError(
            f"The speed of {fmu.path} stands still for whole periods as it brakes, so it gives no "
            f"acceleration. Export it with a step that divides {s.period_s:g} s, or set fmu.accel."
        )
    if not 0.7 < told / braking < 1.4:
        raise UserError(
            f"{fmu.path} reports braking of {told:.2f} m/s², but slows by {braking:.2f}. "
            "Check fmu.accel, fmu.speed and their units."
        )
