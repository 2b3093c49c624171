"""One drive, saved in the ways that people and spreadsheets save it."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cacc.config.schema import ReadSettings
from cacc.data.cells import to_number
from cacc.data.formats import excel
from cacc.data.headers import SPEED, TIME, read_name
from cacc.data.read import read_recording
from cacc.support.errors import UserError
from helpers import drive

TIME_S, SPEED_MPS = drive(15)
BEFORE_MIDNIGHT = datetime.datetime(2024, 2, 1, 23, 59, 55)


def text(header="time_s,speed_mps", row="{t},{v}", end="\n"):
    lines = [header] if header else []
    for t, v in zip(TIME_S.tolist(), SPEED_MPS.tolist(), strict=True):
        at = BEFORE_MIDNIGHT + datetime.timedelta(seconds=t)
        fields = {"t": t, "v": v, "ms": round(t * 1000), "unix": 1.7e9 + t, "at": at}
        fields |= {"kmh": v * 3.6, "mph": v / 0.44704, "fps": v / 0.3048}
        lines.append(row.format(**fields, unix_ms=round(fields["unix"] * 1000)))
    return end.join(lines) + end


def german(content):
    return content.translate(str.maketrans(".,", ",."))


def read_as(tmp_path, content, **settings):
    path = tmp_path / "drive.csv"  # whatever it holds: the suffix decides nothing
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_recording(path, ReadSettings(**settings), 0.1)


def assert_is_the_drive(recording):
    (trace,) = recording.traces
    np.testing.assert_allclose(trace.speed, SPEED_MPS, atol=1e-5)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def sheet(header=("time_s", "speed_mps"), row=lambda t, v: [t, v]):
    return [header, *map(row, TIME_S.tolist(), SPEED_MPS.tolist())]


def moment(t):
    return BEFORE_MIDNIGHT + datetime.timedelta(seconds=t)


FORMS = {
    "clean": text(),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text("time_s\tspeed_mps", "{t}\t{v}", "\r\n").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-le"),
    "code page": text("time_s,speed_mps,°C,Straße", "{t},{v},3,Köln").encode("cp1252"),
    "full-width digits": text().replace("15.0,", "１５.０,"),
    "a stray nul": text("time_s,speed_mps,note", "{t},{v},a").replace(",a\n", ",a\0b\n", 1),
    "old mac": text(end="\r"),
    "no last newline": text().rstrip(),
    "semicolons": text("time_s;speed_mps", "{t};{v}"),
    "decimal commas": german(text("Zeit [s];Geschwindigkeit [km/h]", "{t};{kmh}")),
    "three decimals": german(text("time_s\tspeed_mps", "{t:.3f}\t{v}")),
    "quoted decimal commas": german(text("time_s.speed_mps", '"{t}"."{v}"')),
    "spaces and decimal commas": german(text("time_s speed_mps", "{t} {v}")),
    "thousands": text("time (ms),speed_mps", '"{ms:,}",{v}'),
    "german thousands": german(text("time (ms);speed_mps", "{ms:,};{v}")),
    "sep line": "sep=;\n" + text("time_s;speed_mps", "{t};{v}"),
    "titles": "Drive 7\nExported,2024-01-01\nSamples,151\n\n" + text(),
    "comments": "# logger 1.2\n" + text("# time_s,speed_mps"),
    "footer": text() + "Total,151\nEnd of data",
    "empty rows": text(end="\n\n,\n"),
    "empty columns": text(",time_s,speed_mps,,", ",{t},{v},,"),
    "trailing commas": text(row="{t},{v},"),
    "padding": text(" TIME_S , Speed_MPS ", " {t} , {v} "),
    "aligned": text("  time_s  speed_mps", "{t:8.1f} {v:10.4f}"),
    "units row": text("Time,Speed,Lane\ns,km/h,-", "{t},{kmh},1"),
    "repeated header": text().replace("\n7.0,", "\ntime_s,speed_mps\n7.0,"),
    "line break in header": text('"Time\n(s)","Speed\n(mph)"', "{t},{mph}"),
    "other columns": text(
        "id,note,v (ft/s),RelativeVelocity,t,time_headway", '{ms},"a, b",{fps},0,{t},1'
    ),
    "leader": text("Time,follower_speed(m/s),leader_speed(m/s)", "{t},1,{v}"),
    "milliseconds": text("TimeMs,SpeedKph", "{ms},{kmh}"),
    "unix": text("timestamp,speed_mps", "{unix},{v}"),
    "unix milliseconds": text("timestamp,speed_mps", "{unix_ms},{v}"),
    "iso": text("time,speed_mps", "{at:%Y-%m-%dT%H:%M:%S.%f}+01:00,{v}"),
    "iso without zero fractions": text("time,speed_mps", "{at},{v}"),
    "day first": text("time;speed_mps", "{at:%d.%m.%Y %H:%M:%S,%f};{v}"),
    "month first": text("time,speed_mps", "{at:%m/%d/%Y %I:%M:%S.%f %p},{v}"),
    "date and time apart": text("Date,Time,Speed (m/s)", "{at:%Y-%m-%d},{at:%H:%M:%S.%f},{v}"),
    "minutes and seconds": text("time,speed_mps", "{at:%M:%S.%f},{v}"),
    "newest first": "time_s,speed_mps\n" + "\n".join(reversed(text("").splitlines())),
    "every row twice": text(row="{t},{v}\n{t},{v}"),
    "xlsx": workbook(sheet()),
    "xlsx with titles": workbook(
        [["Notes"]],
        [["Drive 7"], [], *sheet((None, "Time (s)", "Speed (m/s)"), lambda t, v: [None, t, v])],
    ),
    "xlsx of text": workbook(sheet(row=lambda t, v: [german(str(t)), german(str(v))])),
    "xlsx dates": workbook(sheet(("time", "speed_mps"), lambda t, v: [moment(t), v])),
    "xlsx times": workbook(sheet(("time", "speed_mps"), lambda t, v: [moment(t).time(), v])),
    "xlsx durations": workbook(
        sheet(("time", "speed_mps"), lambda t, v: [datetime.timedelta(seconds=t), v])
    ),
    "parquet": pd.DataFrame(
        {"time_s": TIME_S, "speed_mps": SPEED_MPS}, dtype="float32"
    ).to_parquet(),
    "parquet index": pd.DataFrame(
        {"speed_mps": SPEED_MPS}, pd.Index(map(moment, TIME_S), name="time")
    ).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_drive(tmp_path, form):
    assert_is_the_drive(read_as(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    ("content", "key", "settings"),
    [
        (text("Time,Velocity", "{t},{kmh}"), "data.speed_unit", {"speed_unit": "km/h"}),
        (text("time_s,speed (cm/s)"), "data.speed_unit", {"speed_unit": "m/s"}),
        (text("time,speed_mps", "{ms},{v}"), "data.time_unit", {"time_unit": "ms"}),
        (text("time (frames),speed_mps"), "data.time_unit", {"time_unit": "s"}),
        (
            text("time_s,GPS speed (m/s),CAN speed (m/s)", "{t},1,{v}"),
            "data.speed_column",
            {"speed_column": "can speed"},
        ),
        (text("when,speed_mps"), "data.time_column", {"time_column": 0}),
        (
            text("", "{v},{t}"),
            "data.time_column",
            {"time_column": 1, "speed_column": 0, "speed_unit": "m/s"},
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_the_file_leaves_open_is_asked_for_by_key(tmp_path, content, key, settings):
    with pytest.raises(UserError, match=f"drive.csv.*{key}"):
        read_as(tmp_path, content)
    assert_is_the_drive(read_as(tmp_path, content, **settings))


def test_an_override_wins_and_says_so(tmp_path):
    recording = read_as(tmp_path, text(row="{t},{mph}"), speed_unit="mph")
    assert_is_the_drive(recording)
    assert "overrides the file's own m/s" in recording.notes[0]


def test_a_unit_that_was_inferred_is_told(tmp_path):
    assert "Read as seconds" in read_as(tmp_path, text("time,speed_mps")).notes[0]


def test_events_are_parted_by_their_column(tmp_path):
    content = text("Trip,time_s,speed_mps", "a,{t},{v}\nb,{t},2")
    first, second = read_as(tmp_path, content).traces
    assert (first.name, second.name, set(second.speed)) == ("a", "b", {2})
    unnamed = content.replace("Trip", "which")
    with pytest.raises(UserError, match=r"data\.event_column"):
        read_as(tmp_path, unnamed)
    assert len(read_as(tmp_path, unnamed, event_column="which").traces) == 2


def test_each_sheet_is_read(tmp_path):
    assert len(read_as(tmp_path, workbook(sheet(), sheet())).traces) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n\n", "no table"),
        ("time_s,speed_mps\n", "no table"),
        ("Dear all,\nthe drive went well.\n", "no table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a kind of file"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as xlsx"),
        (text() + "15.1", "cut short"),
        (text().encode("utf-16")[:-1], "cut short"),
        (FORMS["xlsx"][:-200], "cut short"),
        (FORMS["parquet"][:-200], "cut-short"),
        (german(text("time_s.speed_mps", "{t}.{v}")), "more cells than its header"),
        (text() * 3 + "1,5,2,5\n", "line 457: more cells"),
        (text(row="{t},{v} m/s,1", header="time_s,speed_mps,lane"), "hold no number"),
        (text("t,speed_mps,lane", "{t},,1"), "speed_mps is empty"),
        (text(row="{t},{ms}"), "data.speed_unit"),
        (text(row="{unix:.2E},{v}"), "different speeds at the same times"),
        (text("time,speed_mps", "{at:%d/%m/%Y %H:%M},{v}"), "has no seconds"),
        (text(row="{ms},{v}"), "100 s apart"),
        (text() + text("", "{t}5,3"), "data.event_column"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_faulty_file_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(UserError, match=f"drive.csv.*{message}".replace("cut short", "cut.short")):
        read_as(tmp_path, content)


def test_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(excel, "MAX_WORKBOOK_BYTES", 100_000)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(200_000))
    with pytest.raises(UserError, match="unpacks to over"):
        read_as(tmp_path, file.getvalue())
    monkeypatch.setattr("cacc.data.opening.MAX_FILE_BYTES", 1000)
    with pytest.raises(UserError, match="past the limit"):
        read_as(tmp_path, text())


@pytest.mark.parametrize(
    ("name", "quantity", "unit"),
    [
        ("Speed in km/h", SPEED, "km/h"),
        ("SPEEDKMH", SPEED, "km/h"),
        ("speed_meters_per_second", SPEED, "m/s"),
        ("Speed [m·s⁻¹]", SPEED, "m/s"),
        ("Target Speed, mph", SPEED, "mph"),
        ("speed_cm_s", SPEED, None),
        ("speed (0.1 km/h)", SPEED, None),
        ("accel (m/s^2)", SPEED, None),
        ("time (µs)", TIME, "us"),
        ("speed_km_h", TIME, None),
    ],
)
def test_units_in_names(name, quantity, unit):
    assert read_name(name, quantity).unit == unit


@given(number=st.decimals(-1e7, 1e7, places=2), group=st.sampled_from(["", ",", " ", "'"]))
def test_numbers_in_any_locale(number, group):
    spelled = f"{number:,}".replace(",", group)
    assert to_number(spelled, ".") == to_number(german(spelled), ",") == float(number)


@given(
    form=st.sampled_from(list(FORMS)),
    at=st.floats(0, 1),
    junk=st.binary(max_size=3),
    cut=st.booleans(),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, form, at, junk, cut):
    raw = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    place = int(at**4 * len(raw))
    try:
        recording = read_as(
            tmp_path_factory.mktemp("damaged"), raw[:place] + junk + raw[place:] * (not cut)
        )
    except UserError as error:
        assert "drive.csv" in str(error)
    else:
        assert all(np.isfinite(trace.speed).all() for trace in recording.traces)
