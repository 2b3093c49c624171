"""Raw CAN frames as loggers save them, and what a DBC means by them."""

import base64
import time

import asammdf
import cantools
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cacc import UserError
from cacc.config.schema import ReadSettings
from cacc.data.opening import open_file
from cacc.data.read import read_recordings

DBC = """VERSION ""
BO_ 308 Wheels: 8 X
 SG_ Speed : 15|16@0+ (0.01,0) [0|250] "km/h" X
 SG_ Counter : 24|8@1+ (1,0) [0|255] "" X
"""
WHEELS = cantools.database.load_string(DBC).messages[0]
TIME_S = np.arange(80) / 10
SPEED = 20 + 2 * np.sin(TIME_S)
SEEDED = settings(max_examples=4, suppress_health_check=list(HealthCheck))


def frames(speeds):
    for count, (time_s, speed) in enumerate(zip(TIME_S, speeds, strict=True)):
        yield time_s, 308, WHEELS.encode({"Speed": 3.6 * speed, "Counter": count})
        yield time_s + 0.002, 401, bytes([count, 0, 171, 7])


def joined(data, between, form="{:02X}", width=0):
    return between.join([*map(form.format, data), *[""] * (width - len(data))])


def relative(rows):
    times = np.diff([0, *(t for t, _, _ in rows)])
    lines = (
        f"{step / 2:.6f} 1 Statistic: D 0\n{step / 2:.6f} 1 {i:X} Rx d {len(d)} {joined(d, ' ')}\n"
        for step, (_, i, d) in zip(times, rows, strict=True)
    )
    return "".join(lines)


ASC = "date Mon Jan 5 10:00:00 am 2026\nbase hex timestamps relative\ninternal events logged\n"
EIGHT = ",".join(f"D{at}" for at in range(1, 9))
# A header, and a row from the frame's number, time, id and data.
TEXTS = {
    "savvycan.csv": (
        f"Time Stamp,ID,Extended,Dir,Bus,LEN,{EIGHT}",
        lambda n, t, i, d: f"{t * 1e6 + 5e7:.0f},{i:08X},false,Rx,0,{len(d)},{joined(d, ',')},",
    ),
    "panda.csv": (
        "Bus,MessageID,Message,MessageLength,Time",
        lambda n, t, i, d: f"0,{i:#x},0x{d.hex()},{len(d)},{t:.4f}",
    ),
    "can_to_ros.csv": (
        "Time,Bus,MessageID,Message,MessageLength",
        lambda n, t, i, d: f"{1.6e9 + t:.4f},0,{i},{d.hex()},{len(d)}",
    ),
    "from_pandas.csv": (
        "Time,Bus,MessageID,Message,MessageLength",
        lambda n, t, i, d: f"{1.6e9 + t:.4f},0.0,{i}.0,{d.hex()},{len(d)}.0",
    ),
    "no_header.txt": ("", lambda n, t, i, d: f"{1.6e9 + t:.4f} 0 {i} {d.ljust(8, b'0').hex()} 8"),
    "no_header_bytes.txt": ("", lambda n, t, i, d: f"{n} {t:.3f} {i:X} {len(d)} {joined(d, ' ')}"),
    "rostopic.csv": (
        "%time,field.id,field.is_rtr,field.dlc," + EIGHT.replace("D", "field.data"),
        lambda n, t, i, d: f"{16e17 + t * 1e9:.0f},{i},0,{len(d)},{joined(d.ljust(8), ',', '{}')}",
    ),
    "arduino.csv": (
        "time_ms;id;data",
        lambda n, t, i, d: f"{t * 1000:.0f};{i:X};{joined(d, ' ', '{:X}')}",
    ),
    "listed.csv": ("time (s),can_id,payload", lambda n, t, i, d: f'{t},{i},"{list(d)}"'),
    "clock.tsv": (
        "Logger 2\nTime\tID\tDLC\tData",
        lambda n, t, i, d: (
            f"{'23:59' if t < 3 else '00:00'}:{(57 + t) % 60:06.3f}\t{i:X}h\t"
            f"{len(d)}\t{joined(d, ':')}"
        ),
    ),
    "spaces.txt": (
        f"Number Time (ms) Bus Type ID (hex) Length {EIGHT.replace(',', ' ')}",
        lambda n, t, i, d: f"{n} {t * 1000:.3f} 1 DT {i:04X} {len(d)} {joined(d, ' ')}",
    ),
    "python-can.csv": (
        "timestamp,arbitration_id,extended,remote,error,dlc,data",
        lambda n, t, i, d: f"{1.6e9 + t},{i:#x},0,0,0,{len(d)},{base64.b64encode(d).decode()}",
    ),
    "1.0.trc": (
        ";####\n;---",
        lambda n, t, i, d: f"{n:6}) {t * 1e3:.0f} {i:04X} {len(d)} {joined(d, ' ')} ",
    ),
    "1.2.trc": (
        ";$FILEVERSION=1.2\n;",
        lambda n, t, i, d: f"{n:6}) {t * 1e3:.1f} 1 Rx {i:04X} {len(d)} {joined(d, ' ')}",
    ),
    "short.log": ("", lambda n, t, i, d: f"({t:.6f}) can0 {i:03X}#{d[:4].hex()}"),
    "called_relative.asc": (
        ASC,
        lambda n, t, i, d: f"{t:.6f} 1 {i:X} Rx d {len(d)} {joined(d, ' ')}",
    ),
}


def write(path, speeds=SPEED):
    rows = list(frames(speeds))
    if path.name in TEXTS:
        header, row = TEXTS[path.name]
        lines = [row(number, *one) for number, one in enumerate(rows, 1)]
        path.write_text("\n".join([header, *lines]).lstrip("\n") + "\n")
    elif path.suffix == ".asc":
        path.write_text(ASC + relative(rows))
    elif path.suffix == ".parquet":
        pd.DataFrame(rows, columns=["time_s", "id", "data"]).to_parquet(path)
    else:
        time_s, ids, data = zip(*rows, strict=True)
        columns = {"ID": np.uint16(ids), "DLC": np.uint8([len(one) for one in data])}
        columns["DataBytes"] = np.uint8([list(one.ljust(8)) for one in data])
        with asammdf.MDF() as file:
            file.append(
                [
                    asammdf.Signal(one, time_s, name=f"CAN_DataFrame.{k}")
                    for k, one in columns.items()
                ]
            )
            file.save(path, overwrite=True)
    return path


def read(path, dbc=DBC, notes=None, **keys):
    texts = [dbc] if isinstance(dbc, str) else dbc or []
    for at, text in enumerate(texts):
        path.with_name(f"{at}.dbc").write_text(text)
    keys["dbc"] = [str(path.with_name(f"{at}.dbc")) for at in range(len(texts))] or None
    return read_recordings(str(path), ReadSettings(**keys), 0.1, [] if notes is None else notes)[0]


NAMES = [*TEXTS, "relative.asc", "frames.parquet", "narrow.mf4"]


@pytest.mark.parametrize("name", NAMES)
@SEEDED
@given(seed=st.integers(0, 999))
def test_every_variant_gives_the_drive_back_and_is_refused_without_a_dbc(tmp_path, name, seed):
    speeds = 15 + np.random.default_rng(seed).normal(0, 0.2, len(TIME_S)).cumsum()
    (trace,) = read(write(tmp_path / name, speeds)).traces
    assert trace.speed == pytest.approx(speeds, abs=0.003)
    with pytest.raises(UserError, match="holds raw CAN frames"):
        read(tmp_path / name, None)


@pytest.mark.parametrize("name", [*TEXTS, "relative.asc"])
def test_a_spoiled_file_gives_a_result_or_a_message_at_once(tmp_path, name):
    raw, random = write(tmp_path / name).read_bytes(), np.random.default_rng(0)
    for _ in range(12):
        spoiled = bytearray(raw[: random.integers(30, 1.5 * len(raw))])
        for at in random.integers(0, len(spoiled), random.choice([0, 3, 200])):
            spoiled[at : at + random.integers(2)] = bytes([random.choice(list(b'0F,; \n".x-\xff'))])
        (tmp_path / name).write_bytes(spoiled)
        began = time.process_time()
        try:
            read(tmp_path / name)
        except UserError as error:
            assert "own code" not in str(error)
        assert time.process_time() - began < 3


def test_what_a_table_of_frames_leaves_open_is_asked_for(tmp_path):
    path = write(tmp_path / "arduino.csv")
    text = path.read_text()
    both = DBC + 'BO_ 134 Other: 8 X\n SG_ Door : 0|1@1+ (1,0) [0|1] "" X\n'
    with pytest.raises(UserError, match="whether its ids are in hex"):
        read(path, both)
    path.write_text(text.replace("time_ms;id", "time;id (hex)"))
    with pytest.raises(UserError, match=r"Set data\.time_unit"):
        read(path, both)
    assert read(path, both, time_unit="ms").traces[0].speed == pytest.approx(SPEED, abs=0.003)
    with pytest.raises(UserError, match=r"among the ids \(0x134, 0x191\)"):
        read(path, DBC.replace("308", "5"), time_unit="ms")


def test_another_tools_trace_is_not_called_damaged(tmp_path):
    (tmp_path / "a.trc").write_text('@ TEXT @ 3 @\r0,1\t1\t100\t8\t10 0E\t "  \t\r' * 9)
    with pytest.raises(UserError, match="is no PEAK trace"):
        read(tmp_path / "a.trc")


def test_two_files_that_define_one_id_are_both_on_offer(tmp_path):
    door = 'BO_ 308 Door: 8 X\n SG_ Open : 0|1@1+ (1,0) [0|1] "" X\n'
    found = read(write(tmp_path / "short.log"), [DBC, door, DBC])
    assert found.traces[0].speed == pytest.approx(SPEED, abs=0.003)
    assert found.notes[0].startswith("The id 0x134 is defined as both Wheels and Door")


def channels(tmp_path, dbc, number, payloads):
    (tmp_path / "a.dbc").write_text(dbc)
    lines = (f"({at}.0) can0 {number}#{one}\n" for at, one in enumerate(payloads))
    (tmp_path / "a.log").write_text("".join(lines))
    (log,) = open_file(tmp_path / "a.log", ReadSettings(dbc=str(tmp_path / "a.dbc")))
    return {one.name: one for one in log.channels}


CODES = """BO_ 1 M: 3 X
 SG_ Ask : 0|8@1- (0.1,0) [0|0] "m/s2" X
 SG_ State : 8|3@1+ (1,0) [0|7] "" X
 SG_ Rate : 16|8@1+ (1,0) [0|255] "km/h" X
VAL_ 1 Ask 127 "Neutral" 128 "SNA" ;
VAL_ 1 State 0 "ACC_ACTIVE" 1 "Standby" 2 "NotActive" 3 "on" 4 "Fault" ;
VAL_ 1 Rate 0 "Standstill" 1 "1 km/h" 255 "not available" ;
"""


@pytest.mark.parametrize("fault", ["", "this line is no DBC\n"])
def test_a_named_value_is_a_hole_and_a_switch_is_on_where_its_name_says(tmp_path, fault):
    found = channels(
        tmp_path, fault + CODES, "001", ["050000", "7F0101", "8002FF", "FB0309", "0005"]
    )
    np.testing.assert_allclose(found["Ask"].series[1], [0.5, np.nan, np.nan, -0.5, 0])
    np.testing.assert_allclose(found["Rate"].series[1], [0, 1, np.nan, 9])
    assert found["State"].switch()[1].tolist() == [1, 0, 0, 1, 0]


def test_j1939_is_read_from_any_sender_without_its_reserved_values(tmp_path):
    dbc = """BO_ 2566844672 CCVS: 8 X
 SG_ Speed : 8|16@1+ (0.00390625,0) [0|0] "km/h" X
 SG_ Active : 24|2@1+ (1,0) [0|3] "" X
BA_DEF_ "ProtocolType" STRING ;
BA_ "ProtocolType" "J1939";
"""
    found = channels(tmp_path, dbc, "0CFEF127", ["00004801", "0000FB02", "00FFFA03", "00FFFF00"])
    np.testing.assert_allclose(found["Speed"].series[1], [72, np.nan, 250.996, np.nan], atol=0.001)
    assert found["Active"].switch()[1].tolist() == [1, 0, 0, 0]


def test_a_unit_counts_for_more_than_a_vague_name(tmp_path):
    dbc = DBC.replace("Wheels", "ENGINE").replace("Speed", "VS")
    dbc += ' SG_ SAS_Speed : 0|8@1+ (1,0) [0|0] "" X\n SG_ Shaft_Speed : 32|8@1+ (1,0) [0|0] "" X\n'
    found = read(write(tmp_path / "panda.csv"), dbc)
    assert found.traces[0].speed == pytest.approx(SPEED, abs=0.003)


def test_an_mdf_signal_with_named_codes_keeps_its_scale(tmp_path):
    raw = np.where(np.arange(80) == 9, 65535, SPEED * 100).astype(np.uint16)
    scale = {"a": 0.01, "b": 0}
    conversion = {"val_0": 65535, "text_0": "SNA", "default_addr": scale}
    with asammdf.MDF() as file:
        file.append([asammdf.Signal(raw, TIME_S, "m/s", "Speed", conversion=conversion)])
        file.save(tmp_path / "a.mf4")
    assert read(tmp_path / "a.mf4", None).traces[0].speed == pytest.approx(SPEED, abs=0.02)


def test_a_key_that_is_not_used_is_reported(tmp_path):
    pd.DataFrame({"time_s": TIME_S, "speed_mps": SPEED}).to_csv(tmp_path / "a.csv", index=False)
    read(tmp_path / "a.csv", notes=(notes := []), frame_rate_hz=25, time_column="time_s")
    assert [one.split()[0] for one in notes] == ["data.frame_rate_hz", "data.dbc"]
    read(write(tmp_path / "short.log"), notes=(notes := []), time_unit="ms", speed_column="Speed")
    assert [one.split()[0] for one in notes] == ["data.time_unit"]


def test_a_fault_of_our_own_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("cacc.data.formats.mdf.FRAMES_AT_ONCE", 0)
    with pytest.raises(UserError, match="cacc's own code failed") as raised:
        read(write(tmp_path / "narrow.mf4"))
    assert "damaged" not in str(raised.value)
