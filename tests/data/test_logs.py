"""What vehicles record. Each file is written by its format's own library."""

import contextlib
import json
import re
import sys

import asammdf
import can
import cantools
import h5py
import mcap.writer
import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from cacc import UserError
from cacc.config.schema import ReadSettings
from cacc.data.read import read_recordings

TIME_S = np.arange(121) / 10
SPEED = 20 + 2 * np.sin(TIME_S)
DBC = """VERSION ""
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "StandardCAN";
BO_ 180 Drive: 4 X
 SG_ Speed : 7|16@0+ (0.01,0) [0|250] "km/h" X
 SG_ Counter : 16|8@1+ (1,0) [0|255] "" X
BO_ 2566844926 CCVS: 8 X
 SG_ WheelBasedVehicleSpeed : 8|16@1+ (0.00390625,0) [0|250.996] "km/h" X
BA_ "VFrameFormat" BO_ 2566844926 3;
"""


def read(path, **keys):
    (recording,) = read_recordings(str(path), ReadSettings(**keys), 0.1, [])
    return recording


def frames():
    """The speed is on the second bus. The first uses its id for something else."""
    drive = cantools.database.load_string(DBC).get_message_by_name("Drive")
    for count, (time_s, speed) in enumerate(zip(TIME_S + 1.6e9, SPEED, strict=True)):
        noise = np.random.default_rng(count).bytes(4)
        for bus, data in enumerate((noise, drive.encode({"Speed": 3.6 * speed, "Counter": count}))):
            yield can.Message(time_s, 180, is_extended_id=False, channel=bus, data=data)


def write_can(path):
    with can.Logger(path) as logger:
        for frame in frames():
            logger(frame)


def write_mdf(path):
    with asammdf.MDF(version="3.30" if path.suffix == ".mdf" else "4.10") as file:
        file.append([asammdf.Signal(SPEED * 3.6, TIME_S, "km/h", "VehicleSpeed")])
        file.append([asammdf.Signal(np.ones(13), np.arange(13.0), "rpm", "EngineSpeed")])
        file.save(path).rename(path)


def twists(store, serialize):
    kind, types = "geometry_msgs/msg/Twist", store.types
    vector = types["geometry_msgs/msg/Vector3"]
    for time_s, speed in zip(TIME_S, SPEED, strict=True):
        yield (
            round(time_s * 1e9),
            serialize(types[kind](vector(speed, 0, 0), vector(0, 0, 0)), kind),
        )


def write_bag(path):
    first = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if first else Stores.LATEST)
    plugin = rosbag2.StoragePlugin.MCAP if path.suffix == ".mcap" else rosbag2.StoragePlugin.SQLITE3
    folder = path.with_name(path.name.replace(".", "-"))
    with (
        rosbag1.Writer(path)
        if first
        else rosbag2.Writer(folder, version=9, storage_plugin=plugin) as bag
    ):
        topics = [
            bag.add_connection(one, "geometry_msgs/msg/Twist", typestore=store)
            for one in ("/vel", "/cmd_vel")
        ]
        for time_ns, data in twists(store, store.serialize_ros1 if first else store.serialize_cdr):
            for topic in topics:
                bag.write(topic, time_ns, data)
    if path.suffix in (".db3", ".mcap"):
        next(folder.glob(f"*{path.suffix}")).rename(path)


def write_json_mcap(path):
    with path.open("wb") as file:
        writer = mcap.writer.Writer(file)
        writer.start()
        channel = writer.register_channel(
            "/car", "json", writer.register_schema("Car", "jsonschema", b"{}")
        )
        for time_s, speed in zip(TIME_S, SPEED, strict=True):
            writer.add_message(
                channel, round(time_s * 1e9), json.dumps({"speed_mps": speed}).encode(), 0
            )
        writer.finish()


def write_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["log/time_s"], file["log/speed_mps"] = TIME_S[None], SPEED[None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def lines(start, row, end=""):
    rows = "".join(
        row.format(t=t, v=v, kmh=3.6 * v, clock=f"{t:04.1f}")
        for t, v in zip(TIME_S, SPEED, strict=True)
    )
    return lambda path: path.write_text(start + rows + end)


def bus_traffic():
    """Time, id, whether it is extended, and data: ours, its extended twin, and a stranger."""
    for frame in (one for one in frames() if one.channel == 1):
        yield frame.timestamp, 180, False, bytes(frame.data)
        yield frame.timestamp + 0.002, 180, True, b"\x07\x08\x00\x00"
        yield frame.timestamp + 0.004, 0x3AB, False, bytes(range(8))


def traffic(start, row):
    def write(path):
        rows = (
            row(t - 1.6e9, f"{n:08X}" if wide else f"{n:03X}", wide, data)
            for t, n, wide, data in bus_traffic()
        )
        path.write_text(start + "".join(rows))

    return write


def write_loggers_mdf(path):
    """As a CANedge does: a group for each kind of id, and conversions on the bus and the length."""
    lengths = {f"{kind}_{at}": at for at in range(9) for kind in ("raw", "phys")}
    with asammdf.MDF() as file:
        for extended in (True, False):
            time_s, ids, _, data = zip(
                *(one for one in bus_traffic() if one[2] == extended), strict=True
            )
            fields = {
                "ID": (np.array(ids, "u4"), None),
                "IDE": (np.full(len(ids), extended, "u1"), None),
                "BusChannel": (np.zeros(len(ids), "u1"), {"a": 1, "b": 1}),
                "DataLength": (np.array([*map(len, data)], "u1"), lengths),
                "DataBytes": (np.array([[*one.ljust(8)] for one in data], "u1"), None),
            }
            file.append(
                [
                    asammdf.Signal(
                        values,
                        np.array(time_s) - 1.6e9,
                        name=f"CAN_DataFrame.{name}",
                        conversion=rule,
                    )
                    for name, (values, rule) in fields.items()
                ]
            )
        file.save(path)


DRIVEN_M = np.append(0, np.cumsum(SPEED[1:] + SPEED[:-1]) / 20)
NORTH, EAST = SPEED * np.cos(TIME_S / 4), SPEED * np.sin(TIME_S / 4)


def write_mdf_by_distance(path):
    with asammdf.MDF() as file:
        file.append([asammdf.Signal(SPEED, DRIVEN_M, "m/s", "Speed", master_metadata=("s", 3))])
        file.save(path)


def columns(header, *values):
    return lambda path: np.savetxt(path, np.c_[*values], delimiter=",", header=header, comments="")


WRITERS = {
    "can-busy.log": traffic(
        "",
        lambda t, n, _, data: (
            f"({t:.6f}) can0 {n}#{data.hex()}\n({t:.6f}) can0 200000B4#00000000\n"
        ),
    ),
    "can-screen.txt": traffic(
        "",
        lambda t, n, _, data: (
            f" ({t:010.6f})  can0  {n:>8}   [{len(data)}]  {data.hex(' ').upper()}\n"
        ),
    ),
    "can-spy.csv": traffic(
        "Vehicle Spy 3\n"
        + "Bus,Default,CAN,250000\n" * 80
        + "Line,Abs Time(Sec),Er,Network,Arb ID,Xtd,B1,B2,B3,B4\n",
        lambda t, n, wide, data: (
            f"1,{t:.4f},F,HS CAN,{n.lstrip('0')},{'FT'[wide]},{data[:4].hex(',')}\n"
        ),
    ),
    "can-logger.mf4": write_loggers_mdf,
    "distance.mf4": write_mdf_by_distance,
    "distance.vdri": columns("<s>,<v>,<grad>,<stop>", DRIVEN_M, 3.6 * SPEED, 0 * SPEED, 0 * SPEED),
    "distance.csv": columns("s (km),v (m/s)", DRIVEN_M / 1000, SPEED),
    "world.csv": columns("time_s,v_north_mps,v_east_mps", TIME_S, NORTH, EAST),
    "simulink.mat": lambda path: scipy.io.savemat(
        path, {"v_mps": np.c_[TIME_S, SPEED], "gear": np.c_[TIME_S[::10], np.ones(13)]}
    ),
    "unpadded.csv": lines("time,speed_mps\n", "9:5:{t},{v}\n"),
    **dict.fromkeys(("can.log", "can.asc", "can.blf", "can.trc", "can.mf4"), write_can),
    **dict.fromkeys(("signals.mdf", "signals.mf4"), write_mdf),
    **dict.fromkeys(("one.bag", "two.db3", "two.mcap", "folder"), write_bag),
    "json.mcap": write_json_mcap,
    "v73.mat": write_matlab_73,
    "v7.mat": lambda path: scipy.io.savemat(path, {"log": {"time_s": TIME_S, "speed_mps": SPEED}}),
    "named.npz": lambda path: np.savez(path, time_s=TIME_S, speed_mps=SPEED, other=np.ones(3)),
    "named.npy": lambda path: np.save(path, np.rec.fromarrays([TIME_S, SPEED], names="t_s,v_mps")),
    "box.vbo": lines(
        "[header]\nvelocity kmh\n[column names]\ntime velocity\n[data]\n", "1200{clock} {kmh}\n"
    ),
    "fcd.xml": lines(
        "<fcd-export>",
        '<timestep time="{t}"><vehicle id="a" speed="{v}"/></timestep>',
        "</fcd-export>",
    ),
    "track.gpx": lines(
        '<gpx version="1.0"><trk><trkseg>',
        '<trkpt lat="0" lon="0"><time>2020-01-01T00:00:{clock}Z</time><speed>{v}</speed></trkpt>',
        "</trkseg></trk></gpx>",
    ),
    "long.csv": lines("Time (s),Signal,Value,Unit\n", "{t},Speed,{kmh},km/h\n{t},Gear,D,\n"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    (folder / "car.dbc").write_text(DBC)
    for name, write in WRITERS.items():
        write(folder / name)
    return folder


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_drive(folder, name):
    (trace,) = read(folder / name, dbc=str(folder / "car.dbc")).traces
    assert trace.speed == pytest.approx(SPEED, abs=0.005)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", [name for name in WRITERS if name != "folder"])
@settings(max_examples=8, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(share=st.floats(0.01, 0.99), cut=st.booleans())
def test_a_cut_or_damaged_file_gives_a_message_or_a_true_beginning(
    folder, tmp_path, name, share, cut
):
    raw = (folder / name).read_bytes()
    at = int(share * len(raw))
    (tmp_path / name).write_bytes(raw[:at] if cut else raw[:at] + b"\xff" * 8 + raw[at + 8 :])
    with contextlib.suppress(UserError):
        speed = (
            read(tmp_path / name, dbc=str(folder / "car.dbc"), speed_column=None).traces[0].speed
        )
        if cut and not name.startswith(
            ("can", "dist", "world")
        ):  # a few frames cannot show which bus is right
            assert speed[:-1] == pytest.approx(SPEED[: len(speed) - 1], abs=0.005)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_can_log_that_windows_has_saved_again(folder, tmp_path, encoding):
    (tmp_path / "can.log").write_text((folder / "can.log").read_text(), encoding)
    again, original = (
        read(one / "can.log", dbc=str(folder / "car.dbc")) for one in (tmp_path, folder)
    )
    np.testing.assert_array_equal(again.traces[0].speed, original.traces[0].speed)


def test_can_logs_name_their_buses_and_know_j1939(folder, tmp_path):
    keys = {"dbc": str(folder / "car.dbc")}
    assert "from can1, and not from can0" in read(folder / "can.log", **keys).notes[0]
    assert read(folder / "can.log", speed_column="can1.Speed", **keys).columns.count("can1")
    for wrong, message in (
        ({}, "Set data.dbc"),
        (keys | {"speed_column": "Sped"}, r"Speed \(km/h\)"),
    ):
        with pytest.raises(UserError, match=message):
            read(folder / "can.log", **wrong)
    rows = (
        f"({n / 10:.6f}) can0 0CFEF100#00{'FFFF' if n == 5 else '0048'}0000000000\n"
        for n in range(20)
    )
    (tmp_path / "truck.log").write_text("".join(rows))
    assert read(tmp_path / "truck.log", **keys).traces[0].speed == pytest.approx(np.full(20, 20))


def test_pages_receivers_and_priorities(tmp_path):
    (tmp_path / "a.dbc").write_text(
        'VERSION ""\nBO_ 2348810494 XBR: 4 X\n SG_ Page M : 16|8@1+ (1,0) [0|255] "" X\n'
        ' SG_ Speed : 0|16@1+ (0.01,0) [0|100] "m/s" X\n'
        ' SG_ Slow m1 : 24|8@1+ (1,0) [0|99] "m/s" X\n'
    )
    rows = (
        f"({t:.6f}) can0 {('0C', '18')[n % 2]}00{to:02X}2A#"
        f"{round(100 * v - to).to_bytes(2, 'little').hex()}0{n % 4}0{n % 4}\n"
        for n, (t, v) in enumerate(zip(TIME_S, SPEED, strict=True))
        for to in (0, 100)
    )
    (path := tmp_path / "a.log").write_text("".join(rows))

    def speed(name):
        return read(path, dbc=str(tmp_path / "a.dbc"), speed_column=name).traces[0].speed

    assert speed("can0@42to0.Speed") == pytest.approx(SPEED, abs=0.005)
    assert speed("can0@42to100.Speed") == pytest.approx(SPEED - 1, abs=0.005)
    assert set(speed("can0@42to0.Slow")) == {1}


def test_the_named_signal_settles_whether_ids_are_hex(tmp_path):
    message = 'BO_ {} M{}: 2 X\n SG_ {} : 0|16@1+ (0.01,0) [0|100] "m/s" X\n'.format
    (dbc := tmp_path / "a.dbc").write_text(
        f'VERSION ""\n{message(100, 1, "Dec")}{message(256, 2, "Hex")}'
    )
    data = [round(100 * one).to_bytes(2, "little").hex(" ") for one in SPEED]
    path = table(tmp_path, "time_s,id,data", TIME_S, [100] * 121, data)
    for name in ("Dec", "Hex"):
        assert name in read(path, dbc=str(dbc), speed_column=name).columns
    with pytest.raises(UserError, match="fits either way"):
        read(path, dbc=str(dbc))


def test_a_bags_velocity_in_world_axes_and_a_counter_that_is_none(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    twist, vector = (store.types[f"geometry_msgs/msg/{one}"] for one in ("Twist", "Vector3"))
    for name, *parts in (("world", EAST, NORTH), ("counter", SPEED, STEPS * 7.0 % 16)):
        with rosbag1.Writer(path := tmp_path / f"{name}.bag") as bag:
            topic = bag.add_connection("/vel", twist.__msgtype__, typestore=store)
            for time_s, x, y in zip(TIME_S, *parts, strict=True):
                data = store.serialize_ros1(
                    twist(vector(x, y, 0), vector(0, 0, 0)), twist.__msgtype__
                )
                bag.write(topic, round(time_s * 1e9), data)
        assert read(path).traces[0].speed == pytest.approx(SPEED)


def test_messages_name_the_true_cause(folder, tmp_path):
    (parked := tmp_path / "a.log").write_text(
        "".join(f"({t}) can0 18FEF100#{'00' * 8}\n" for t in TIME_S)
    )
    with pytest.raises(UserError, match="WheelBasedVehicleSpeed is always 0"):
        read(parked, dbc=str(folder / "car.dbc"))
    with asammdf.MDF() as file:
        file.append([asammdf.Signal(SPEED, TIME_S, "m/s", "Speed", master_metadata=("crank", 2))])
        file.save(tmp_path / "a.mf4")
    with pytest.raises(UserError, match="by angle"):
        read(tmp_path / "a.mf4")
    path = table(tmp_path, "SOG (knots),fuel (g/s)", SPEED / 0.514444, STEPS / 7)
    with pytest.raises(UserError, match="frame_rate_hz"):
        read(path)
    assert read(path, frame_rate_hz=10).traces[0].speed == pytest.approx(SPEED, abs=1e-4)


def test_an_acceleration_is_a_witness_and_a_routes_stop_is_no_hole(tmp_path):
    time_s = np.arange(600) / 10
    speed, accel = 20 + 3 * np.sin(time_s / 3), np.cos(time_s / 3)
    assert not read(table(tmp_path, "time_s,speed_mps,accel_mps2", time_s, speed, accel)).notes
    (note,) = read(table(tmp_path, "time_s,speed_kmh,accel_mps2", time_s, speed, accel)).notes
    assert "0.278 times as fast as accel_mps2" in note
    route = table(
        tmp_path, "<s>,<v>,<stop>", [0, 200, 300, 400, 800], [72, 72, 0, 72, 72], [0, 0, 15, 0, 0]
    )
    (trace,) = read(route).traces
    assert (len(trace.speed) / 10, trace.speed.sum() / 10) == pytest.approx((65, 800), rel=0.005)


def test_a_missing_extra_and_an_unread_format_are_named(folder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "asammdf", None)
    (tmp_path / "a.tdms").write_bytes(b"TDSm" + bytes(99))
    for path, message in ((folder / "signals.mf4", r"\[logs\]"), (tmp_path / "a.tdms", "TDMS")):
        with pytest.raises(UserError, match=message):
            read(path)


def test_real_logs(data):
    def facts(name, **keys):
        recording = read(data / "logs" / name, **keys)
        speed = np.concatenate([trace.speed for trace in recording.traces])
        return speed, " ".join(recording.notes)

    speed, _ = facts("rav4.log", dbc=str(data / "logs/rav4.dbc"))
    assert (3.6 * speed.min(), 3.6 * speed.max()) == pytest.approx((29.38, 73.05), abs=0.2)
    speed, notes = facts("canedge.MF4", dbc=str(data / "logs/canedge.dbc"))
    assert speed.max() == pytest.approx(20.529, abs=0.01) and "510 samples in 528.8 s" in notes
    speed, _ = facts("ghost.bag")
    assert (len(speed), speed.max()) == pytest.approx((622, 17.65), abs=0.01)
    speed, _ = facts("drive.gpx")
    assert (len(speed), speed.sum() / 10) == pytest.approx((5141, 2736), abs=2)


def table(tmp_path, header, *columns, name="drive.csv"):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    (tmp_path / name).write_text("\n".join([header, *rows]) + "\n")
    return tmp_path / name


def following_advice(path, known):
    """Set each key that a refusal names, to what the file's owner knows."""
    keys = {}
    for _ in range(4):
        try:
            return read(path, **keys)
        except UserError as error:
            key, value = re.search(r"[Ss]et data\.(\w+)(?:=(\S+))?", str(error)).groups()
            keys[key] = value or known[key]
    raise AssertionError(keys)


STEPS = np.arange(121)
CLOCKS = {
    "frame": STEPS + 1,
    "Index": STEPS,
    "": STEPS,
    "Time (frames)": STEPS,
    "UTC": [f"{235955 + t if t < 4.95 else t - 5:09.2f}" for t in TIME_S],
    "time": [f"{125955 + t if t < 4.95 else 129995 + t:.2f}" for t in TIME_S],
    "GPS time": [f"{2000 + (t > 4.95)}:{(604795 + t) % 604800:010.3f}" for t in TIME_S],
    "tow (s)": (604795 + TIME_S) % 604800,
    "Date": [f"Wed Feb 23 06:37:{t:04.1f} GMT+08:00 2022" for t in TIME_S],
}


@pytest.mark.parametrize("name", CLOCKS)
def test_following_the_advice_gives_any_clock_its_true_scale(tmp_path, name):
    path = table(tmp_path, f"{name},speed", CLOCKS[name], SPEED)
    found = following_advice(path, {"time_column": 0, "frame_rate_hz": 10, "speed_unit": "m/s"})
    assert found.traces[0].speed == pytest.approx(SPEED, abs=1e-4)


def test_positions_show_up_a_wrong_unit_or_rate(tmp_path):
    north = np.degrees(np.cumsum(SPEED) / 10 / 6.371e6)
    path = table(tmp_path, "time_s,speed_mps,lat,lon", TIME_S, SPEED * 3.6, north, 0 * north)
    assert following_advice(path, {}).traces[0].speed == pytest.approx(SPEED)
    path = table(tmp_path, "frame,speed_mps,x (m)", STEPS, SPEED, np.cumsum(SPEED) / 10)
    with pytest.raises(UserError, match=r"2\.5 times as fast.*frame_rate_hz"):
        read(path, frame_rate_hz=25)


@pytest.mark.parametrize("mark", [0, 255, 655.35])
def test_a_value_that_means_none_is_a_hole_and_a_real_stop_is_not(tmp_path, mark):
    marked = np.where((STEPS > 40) & (STEPS < 80), mark, SPEED * 3.6)
    first, second = read(table(tmp_path, "time_s,speed_kmh", TIME_S, marked)).traces
    assert (len(first.speed), len(second.speed)) == (41, 41)
    stopping = np.maximum(20 - 9 * TIME_S, 0)
    assert read(table(tmp_path, "time_s,speed_mps", TIME_S, stopping)).traces[
        0
    ].speed == pytest.approx(stopping)


def test_a_folder_reports_every_problem_at_once(tmp_path):
    table(tmp_path, "time_s,speed", TIME_S, SPEED, name="a.csv")
    table(tmp_path, "time_s,speed_mps", TIME_S, ["-"] * 121, name="b.csv")
    with pytest.raises(UserError, match=r"a\.csv.*speed_unit.*\n.*b\.csv: speed_mps is empty"):
        read(tmp_path)


INPUTS = {  # the keys, and then each event's seconds and first speed
    "frames_25hz.csv": ({"frame_rate_hz": 25}, [(12, 20)]),
    "two_directions.csv": ({"frame_rate_hz": 25}, [(12, 20)] * 2),
    **dict.fromkeys(("hhmmss.csv", "minute.vbo"), ({"speed_unit": None}, [(30, 20)])),
    "lead_zero.csv": ({}, [(7, 20)]),
    "pair_id.csv": ({}, [(12, 10), (12, 15)]),
    "numbered_cars.csv": ({}, [(12, 20), (12, 21), (12, 22)]),
    "speed.npy": ({"time_column": 0, "speed_column": 1}, [(12, 20)]),
    "vectors_v7.mat": ({}, [(12, 20)]),
    "mixed_units": ({"speed_unit": "km/h"}, [(12, 20)] * 2),
    **dict.fromkeys(
        (
            "gps_week.csv",
            "long_format.csv",
            "long_format2.csv",
            "meters_second.csv",
            "semicolon_fcd.csv",
            "track.gpx",
            "fcd.xml",
            "folder",
        ),
        ({"speed_unit": None}, [(12, 20)]),
    ),
}


@pytest.mark.parametrize("name", INPUTS)
def test_files_that_are_easy_to_misread(data, name):
    keys, wanted = INPUTS[name]
    found = read_recordings(
        str(data / "inputs" / name), ReadSettings(**{"speed_unit": "m/s"} | keys), 0.1, []
    )
    traces = [trace for recording in found for trace in recording.traces]
    assert [((len(one.speed) - 1) / 10, round(one.speed[0], 6)) for one in traces] == wanted


def test_omnet_vectors_give_a_trace_for_each_vehicle(tmp_path):
    head = "version 2\nrun A-0\n" + "".join(
        f"vector {at} net.node[{at // 2}].{'appl' if at % 2 == 0 else 'mobility'} speed ETV\n"
        for at in range(4)
    )
    rows = (
        f"{at}\t7\t{t}\t{v + at}\n" for at in range(4) for t, v in zip(TIME_S, SPEED, strict=True)
    )
    (tmp_path / "a.vec").write_text(text := head + "".join(rows))
    first, second = read(tmp_path).traces
    assert (first.speed, second.speed - 2) == (pytest.approx(SPEED),) * 2
    assert first.clock == second.clock
    for at in np.random.default_rng(0).integers(20, len(text), 20):
        (tmp_path / "a.vec").write_text(
            text[:at] + '"x' * (at % 2) + text[at + at % 9 :] * (at % 3)
        )
        with contextlib.suppress(UserError):
            read(tmp_path / "a.vec")


ZEROS = 0 * STEPS


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Lap timer\nstamp,elapsed_time,speed\nunix time,s,m/s\n,gps,gps", [TIME_S + 2e9, TIME_S]),
        ("time,height,speed\nSince the start,Above the sea,Over ground\ns,m,m/s", [TIME_S, ZEROS]),
        ("Message Time (ms),latency_ms,Longitudinal (mps)", [STEPS * 100, STEPS % 7]),
        ("time_s,lead_speed_mps,speed_frame_mps,ego_speed_mps", [TIME_S, ZEROS, STEPS % 16]),
    ],
)
def test_the_speed_is_found_among_header_rows_clocks_counters_and_zeros(tmp_path, header, columns):
    assert read(table(tmp_path, header, *columns, SPEED)).traces[0].speed == pytest.approx(SPEED)


def test_a_gps_fix_that_is_logged_again_counts_once(tmp_path):
    fixes = np.arange(30.0)
    bursts = (fixes[:, None] + [0, 0.002, 0.004]).ravel(), np.repeat(10 + fixes / 2, 3)
    north = np.repeat(np.degrees((10 * fixes + fixes**2 / 4) / 6.371e6), 10)
    held = np.arange(300) / 10, np.repeat(10 + fixes / 2, 10), north, 0 * north
    for header, columns in (("time_s,speed_mps", bursts), ("time_s,speed_mps,lat,lon", held)):
        (trace,) = read(table(tmp_path, header, *columns)).traces
        assert trace.speed == pytest.approx(10 + np.arange(291) / 20)


def test_vbox_has_a_standard_speed(tmp_path):
    head = "[header]\nvelocity kmh\n[column names]\ntime _velocity velocity Speed\n[data]\n"
    lines(head, "1200{clock} 9 {kmh} 7\n")(tmp_path / "a.vbo")
    assert read(tmp_path / "a.vbo").traces[0].speed == pytest.approx(SPEED)


SAVED = {  # with a DBC or without, and then each event's seconds and first speed
    **dict.fromkeys(
        [f"can/{one}" for one in ("frames-ms.csv", "short-ids.mf4", "frames-hex.csv", "old.trc")]
        + ["can/relative.asc", "can/short-frames.log"],
        ("car", [(15, 10)]),
    ),
    "can/steering.log": ("steering", [(15, 10)]),
    "can/j1939.log": ("j1939", [(39.9, 16.667)]),
    **dict.fromkeys(("ros/humble", "ros/compressed"), (None, [(19.9, 20)])),
    "tables/platoon.vec": (None, [(15, 10)] * 2),
    "tables/phone-gps.csv": (None, [(60.2, 10)]),
    **dict.fromkeys(
        [
            f"tables/{one}"
            for one in ("three-header-rows.csv", "time-in-ms.csv", "two-velocities.vbo")
        ],
        (None, [(15, 10)]),
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_logs_as_other_tools_save_them(data, name):
    dbc, wanted = SAVED[name]
    found = read(data / "inputs" / name, dbc=dbc and str(data / f"inputs/can/{dbc}.dbc"))
    assert [((len(one.speed) - 1) / 10, round(one.speed[0], 3)) for one in found.traces] == wanted
