"""Identify simulated and real vehicles, and write their tables."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import cacc
from benchmarks.common import markdown, save
from tests.identification.drives import Car, drive

SEEDS = range(100, 120)  # the tests and the tuning of the method used others
DEFAULT_CAR = 0.2, 0.4, 1.0  # the delay, lag and gain of vehicles/car
EQUINOX = {
    "data.command_column": "act_ctrl_accel",
    "data.accel_column": "aEgo",
    "data.engaged_column": "op_long_enable",
    "data.speed_unit": "m/s",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    logs = parser.parse_args().data / "logs"

    columns = {"Acceleration and speed": ["accel"], "An accelerometer and speed": ["imu"]}
    columns["Speed alone"] = []
    rows = []
    for title, sensor in columns.items():
        found = np.array([simulated(seed, sensor) for seed in SEEDS])
        counts = (found[:, 0] <= 0.1).sum(), (found[:, 1] <= 0.15).sum(), found[:, 2].sum()
        rows.append([title, *(f"{count:.0f} of {len(SEEDS)}" for count in counts)])
    header = ["The log has", "Delay within a period", "Lag within 15%", "Truth inside all ranges"]
    save("simulated vehicles", markdown(header, rows))

    cars = {
        "Toyota RAV4": cacc.identify_vehicle(logs / "rav4.log", {"data.dbc": logs / "rav4.dbc"}),
        "Chevrolet Equinox": cacc.identify_vehicle(logs / "equinox.csv", EQUINOX),
    }
    rows = [[name, *real(one.estimate)] for name, one in cars.items()]
    header = ["", "Delay (s)", "Lag (s)", "Gain", "Error, moving grade", "Error, constant grade"]
    save("real vehicles", markdown(header, rows))


def simulated(seed: int, sensor: list[str]) -> tuple[float, float, bool]:
    """The errors of the delay and the lag, and whether the written ranges hold the truth."""
    car = Car.random(seed)
    log = drive(car, seed)[["time_s", "command", "speed_mps", *sensor]]
    with tempfile.TemporaryDirectory() as folder:
        log.rename(columns={"imu": "accel"}).to_csv(file := Path(folder, "log.csv"), index=False)
        found = cacc.identify_vehicle(file, out=file.with_suffix(".yaml")).estimate.response
        written = yaml.safe_load(file.with_suffix(".yaml").read_bytes())["task"]["vehicle"]
    covered = car.delay_s <= written["max_delay_s"] and all(
        written[f"min_{key}"] <= getattr(car, key) <= written[f"max_{key}"]
        for key in ("lag_s", "gain")
    )
    return abs(found.delay_s - car.delay_s), abs(found.lag_s / car.lag_s - 1), covered


def real(estimate: Any) -> list[str]:
    def with_constant_pull(delay_s: float, lag_s: float, gain: float) -> float:
        parts = (one.samples for one in estimate.held_out)
        errors = [one.measured - gain * one.modelled(delay_s, lag_s) for one in parts]
        return float(np.concatenate([one - one.mean() for one in errors]).std())

    constant = (with_constant_pull(*one) for one in (estimate.without_held_out, DEFAULT_CAR))
    pairs = (
        " / ".join(f"{x:.3f}" for x in pair) for pair in (estimate.errors().values(), constant)
    )
    return [*(f"{value:.2f}" for value in estimate.response), *pairs]


if __name__ == "__main__":
    main()
