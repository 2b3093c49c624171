"""Bags with types that are unknown or old, with compression, arrays and commands."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from cacc import UserError
from cacc.config.schema import ReadSettings
from cacc.data.read import read_recordings

SPEED = 20 + 2 * np.sin(np.arange(60) / 10)
REPORT = "float32 speed\nfloat64[] wheels\n"
STORE = get_typestore(Stores.ROS2_HUMBLE)
STORE.register(get_types_from_msg(REPORT, "car_msgs/msg/Report"))
KINDS = {
    name.rpartition("/")[2]: kind for name, kind in STORE.types.items() if "gazebo" not in name
}


def twist(speed):
    return KINDS["Twist"](KINDS["Vector3"](speed, 0, 0), KINDS["Vector3"](0, 0, 0))


def sonar(_):
    return KINDS["Range"](KINDS["Header"](KINDS["Time"](0, 0), ""), 0, 1.0, 0.0, 9.0, 3.5)


def report(speed):
    return KINDS["Report"](speed, np.array([speed, speed + 1]))


def write(folder, topics, mode=None, with_types=False):
    writer = rosbag2.Writer(folder, version=8)
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer as bag:
        for topic, make in topics.items():
            connection = bag.add_connection(topic, make(0.0).__msgtype__, typestore=STORE)
            for at, speed in enumerate(SPEED):
                bag.write(
                    connection, at * 10**8, STORE.serialize_cdr(make(speed), connection.msgtype)
                )
    if not (with_types or mode):  # as before the distribution Iron
        with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
            database.execute("DELETE FROM message_definitions")
            database.execute("UPDATE schema SET schema_version = 3")
    return folder


def read(path, **keys):
    return read_recordings(str(path), ReadSettings(**keys), 0.1, [])[0]


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_bag_is_read_by_its_folder_or_its_file(tmp_path, mode):
    folder = write(tmp_path / "bag", {"/vel": twist}, mode)
    for path in (tmp_path, next(folder.glob("bag*"))):
        assert read(path).traces[0].speed == pytest.approx(SPEED)


def test_an_older_type_is_decoded_and_an_unknown_one_is_named(tmp_path):
    folder = write(tmp_path / "bag", {"/vel": twist, "/sonar": sonar, "/car": report})
    found = read(folder)
    assert found.traces[0].speed == pytest.approx(SPEED)
    assert found.notes[0].startswith("/car (car_msgs/msg/Report) cannot be decoded")
    assert read(folder, speed_column="/sonar.range", speed_unit="m/s").traces[0].speed[0] == 3.5


def test_a_command_is_no_measurement_and_a_missing_type_can_be_supplied(tmp_path):
    folder = write(tmp_path / "bag", {"/cmd_vel": twist, "/car": report})
    with pytest.raises(UserError, match=r"data\.message_types.*/cmd_vel is a command"):
        read(folder)
    assert read(folder, speed_column="/cmd_vel.linear.x").traces[0].speed == pytest.approx(SPEED)
    (package := tmp_path / "car_msgs/msg").mkdir(parents=True)
    (package / "Report.msg").write_text(REPORT)
    found = read(folder, message_types=str(package.parent), speed_unit="m/s")
    assert "/car.speed" in found.columns and found.traces[0].speed == pytest.approx(SPEED)


def test_the_elements_of_an_array_are_signals(tmp_path):
    folder = write(tmp_path / "bag", {"/car": report}, with_types=True)
    found = read(folder, speed_column="/car.wheels[1]", speed_unit="m/s")
    assert found.traces[0].speed == pytest.approx(SPEED + 1)
