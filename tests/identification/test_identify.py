import numpy as np
import pytest

import cacc
from cacc import config, identify
from cacc.config.request import requested_settings
from cacc.identification.estimate import estimate
from cacc.identification.response import Response
from cacc.identification.stretches import Stretch
from cacc.tasks.highway import least_gap
from identification.drives import Car, drive

pytestmark = pytest.mark.slow

CAR = Car(delay_s=0.3, lag_s=0.5, gain=0.9, braking_gain=0.9, noise=0.05, grade=0.04)
DEFAULT = Response(0.2, 0.4, 1.0)


def estimated(log, accel="accel"):
    time_s, command, speed = (log[name].to_numpy() for name in ("time_s", "command", "speed_mps"))
    measured = accel and (time_s, log[accel].to_numpy())
    return estimate([Stretch((time_s, command), (time_s, speed), measured)], DEFAULT)


@pytest.fixture(scope="module")
def log():
    return drive(CAR)


@pytest.mark.parametrize("accel", ["accel", None])
def test_random_vehicles_in_closed_loop_on_hills(accel):
    covered = []
    for seed in range(10):
        car = Car.random(seed)
        found = estimated(drive(car, seed, 120), accel)
        assert found.response.delay_s == pytest.approx(car.delay_s, abs=0.1)
        assert found.response.lag_s == pytest.approx(car.lag_s, rel=0.15)
        assert found.errors()["identified"] < 1.05 * found.errors()["default"]
        assert found.noise == (accel and pytest.approx(car.noise, rel=0.3))
        covered.append(
            (np.less_equal(found.low, car[:3]) & np.less_equal(car[:3], found.high)).all()
        )
    assert sum(covered) >= 9


def test_plain_least_squares_would_blame_the_command_for_the_hills():
    gentle = drive(CAR._replace(grade=0.08), liveliness=0.5)
    assert np.polyfit(gentle.command[:-8], gentle.accel[8:], 1)[0] < 0.7
    assert estimated(gentle).response.gain == pytest.approx(CAR.gain, rel=0.05)


def test_an_accelerometer_feels_gravity_and_the_pull_comes_from_the_speed(log):
    true_pull = log.accel - log.imu
    by_speed, by_imu = estimated(log), estimated(log, "imu")
    assert by_imu.feels_gravity and not by_speed.feels_gravity
    assert by_imu.pulls == pytest.approx((true_pull.min(), true_pull.max()), abs=0.05)


def test_the_range_covers_brakes_that_differ():
    found = estimated(drive(CAR._replace(braking_gain=1.2)))
    assert found.low.gain < 0.91 and found.high.gain > 1.19


def test_the_file_trains_and_says_where_each_value_is_from(log, command, tmp_path):
    driver = log.time_s.between(60, 100)
    log = log.assign(engaged=~driver, command=log.command.where(~driver, 0))
    log.rename(columns={"accel": "<b>accel"}).to_csv("log.csv", index=False)
    assert command(identify, "log.csv", "task.vehicle.max_speed=35", "out=car.yaml")[0] == 0
    s = requested_settings(["highway/gradient", "car.yaml"]).task
    assert s.vehicle.delay_s == 0.3 and s.vehicle.min_lag_s < 0.5 < s.vehicle.max_lag_s < 0.7
    assert 0.8 < s.vehicle.min_gain < 0.9 < s.vehicle.max_gain < 1 and not least_gap.problems(s)
    text = (tmp_path / "car.yaml").read_text("utf-8")
    origins = {
        line.split(":")[0].strip(): line.partition("# ")[2][:5]
        for line in text.splitlines()[1:]
        if ": " in line
    }
    assert set(origins.values()) <= {"measu", "assum", "deriv", "given"}
    assert (origins["max_brake"], origins["lag_s"], origins["max_speed"]) == (
        "assum",
        "measu",
        "given",
    )
    page = (tmp_path / "car.html").read_text("utf-8")
    assert "&lt;b&gt;accel" in page and "image/svg" in page
    assert "exists already" in command(identify, "log.csv", "out=car.yaml")[1]
    truck = cacc.identify_vehicle("log.csv", {"preset": "vehicles/truck"}, out="truck.yaml")
    assert config.load(str(truck.file)).task.vehicle.power_w_per_kg == 9


def test_a_log_that_cannot_tell_is_refused_and_the_remedies_work(log, refusal):
    for useless in (drive(CAR._replace(grade=0), liveliness=0), log[:100]):
        useless.to_csv("log.csv", index=False)
        assert "A test drive that would do" in refusal(identify, "log.csv")
    log.assign(accel=log.accel / 9.81).to_csv("log.csv", index=False)
    assert "data.accel_unit=g" in refusal(identify, "log.csv")
    found = cacc.identify_vehicle("log.csv", {"data.accel_unit": "g"}).estimate
    assert found.response.gain == pytest.approx(CAR.gain, abs=0.02)
    log.assign(command=log.command * 4).to_csv("log.csv", index=False)
    assert "data.command_column" in refusal(identify, "log.csv")
    assert "data.speed_column" in refusal(identify, "log.csv", "data.speed_column=sped")


def test_real_cars(data):
    rav4 = cacc.identify_vehicle(data / "logs/rav4.log", {"data.dbc": data / "logs/rav4.dbc"})
    keys = {
        "command_column": "act_ctrl_accel",
        "accel_column": "aEgo",
        "engaged_column": "op_long_enable",
    }
    equinox = cacc.identify_vehicle(
        data / "logs/equinox.csv", {"data": keys | {"speed_unit": "m/s"}}
    )
    for found, response_s, gain in ((rav4.estimate, 0.45, 1.11), (equinox.estimate, 0.35, 0.85)):
        assert sum(found.response[:2]) == pytest.approx(response_s, abs=0.07)
        assert found.low.gain < gain < found.high.gain
        assert found.errors()["identified"] < found.held_out[-1].samples.measured.std()


def identified(log, tmp_path, **keys):
    log.drop(columns="imu").to_csv(tmp_path / "log.csv", index=False)
    return cacc.identify_vehicle(tmp_path / "log.csv", {f"data.{k}": v for k, v in keys.items()})


def test_a_code_in_the_command_is_named_and_left_out(log, tmp_path):
    coded = log.assign(command=log.command.where(log.time_s % 40 < 30, 3.01))
    found = identified(coded, tmp_path)
    assert "Warning: command leaps to 3.01 m/s²" in " ".join(found.notes)
    assert found.estimate.response.gain == pytest.approx(CAR.gain, rel=0.07)
    assert "Warning" not in " ".join(identified(log, tmp_path).notes)


def test_an_unlikely_gain_or_grade_gets_a_warning_with_the_signals_name(log, tmp_path):
    scaled = identified(log.assign(command=log.command * 1.6), tmp_path)
    assert "gives 0.56 times command" in " ".join(scaled.notes)
    idle = log.time_s % 60 > 45
    ignored = log.assign(command=log.command + 1.5 * np.sin(np.pi * (log.time_s % 15) / 15) * idle)
    assert "parts from command as on a grade" in " ".join(identified(ignored, tmp_path).notes)
    flagged = ignored.assign(engaged=np.where(idle, "not available", "on"))
    assert "Warning" not in " ".join(identified(flagged, tmp_path).notes)


@pytest.mark.parametrize("name", ["neutral-code", "not-available"])
def test_a_bus_log_with_named_codes(data, name):
    keys = {"command": "AccelRequest", "accel": "Accel", "engaged": "AccActive"}
    keys = {f"data.{role}_column": one for role, one in keys.items()}
    keys["data.dbc"] = data / "inputs/can/codes.dbc"
    found = cacc.identify_vehicle(data / f"inputs/can/{name}.log", keys).estimate
    assert found.response == pytest.approx((0.2, 0.4, 1.0), abs=0.06)  # a sample is 0.05 s
    assert np.abs(found.pulls).max() < 0.3
