"""The field's own layouts, on fixtures written here and on the public files."""

import csv

import numpy as np
import pytest
import scipy.io

from cacc.config.schema import ReadSettings
from cacc.data import __main__ as cacc_data
from cacc.data.read import read_recording, read_recordings
from cacc.support.errors import UserError
from helpers import drive, write_drive

FOOT = 0.3048
PORTAL = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_length,"
    "v_Width,v_Class,v_Vel,v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway"
)


def read(path, **settings):
    return read_recording(path, ReadSettings(**settings), 0.1)


def ngsim_rows(vehicle, speed, began_ms=1113433135300, length_scale=1.0, speed_scale=1.0):
    for frame in range(900, 1050):
        along = frame * 0.1 * speed * length_scale
        sizes = [15 * length_scale, 6, 2]
        yield [
            vehicle,
            frame,
            150,
            began_ms + 100 * frame,
            5,
            along,
            0,
            0,
            *sizes,
            speed * speed_scale,
            0,
            1,
            0,
            0,
            0,
            0,
        ]


def write_portal(path, rows):
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        grouped = ([f"{cell:,}" for cell in row] for row in rows)
        csv.writer(file).writerows([PORTAL.split(","), *grouped])
    return path


@pytest.mark.parametrize("original", [False, True])
def test_ngsim_feet_unsorted_rows_reused_ids_and_skipped_frames(tmp_path, original):
    rows = [*ngsim_rows(7, 30.0), *ngsim_rows(7, 50.0, 1113434035300), *ngsim_rows(1200, 40.0)]
    del rows[390:420], rows[20:23]
    np.random.default_rng(0).shuffle(rows)
    path = write_portal(tmp_path / "ngsim", rows)
    if original:
        path.write_text("".join("   " + "  ".join(map(str, row)) + " \r\n" for row in rows))
    recording = read(path)
    found = sorted((round(one.speed.mean() / FOOT, 6), len(one.speed)) for one in recording.traces)
    assert recording.layout == "NGSIM trajectories"
    assert found == [(30, 150), (40, 30), (40, 90), (50, 150)]
    assert len({trace.name for trace in recording.traces}) == 4


@pytest.mark.parametrize("length_scale", [FOOT, 1.0])
def test_ngsim_that_was_converted_is_not_read_as_feet(tmp_path, length_scale):
    rows = ngsim_rows(7, 30.0, length_scale=length_scale, speed_scale=FOOT)
    path = write_portal(tmp_path / "ngsim.csv", rows)
    with pytest.raises(UserError, match=r"data\.speed_unit"):
        read(path)
    assert read(path, speed_unit="m/s").traces[0].speed == pytest.approx(30 * FOOT)


def test_openacc_gives_each_vehicle_the_leader_first(tmp_path):
    titles = (
        "Date,1,2,2020\nVehicle_order,A,B,C\nNumber_of_vehicles,10\nACC,1\nDistance_setting,min\n"
    )
    rows = "".join(f"{500 + k / 10:.1f},10,{2 if k >= 30 else ''},3,9\n" for k in range(200))
    (tmp_path / "part.csv").write_text(titles + "Time,Speed10,Speed2,Speed3,IVS2\n" + rows)
    recording = read(tmp_path / "part.csv")
    assert [(trace.speed[0], trace.start) for trace in recording.traces] == [
        (2, 30),
        (3, 0),
        (10, 0),
    ]
    assert len({trace.clock for trace in recording.traces}) == 1
    assert "no Speed1," in recording.notes[0]


@pytest.mark.parametrize(
    ("head", "row", "top"),
    [
        ("X.TXT\tA Schedule\nTest Time, secs Target Speed, mph\n", "{}\t{}\n", 19 * 0.44704),
        ('X.TXT\tA Schedule\n"Test Time, secs Target Speed, mph"\t\n', "{}\t{}\n", 19 * 0.44704),
        ("CYCSECS,CYCMPS,CYCGRADE\n", "{},{},0\n", 19),
    ],
)
def test_drive_cycles(tmp_path, head, row, top):
    (tmp_path / "cycle").write_text(head + "".join(row.format(n, n) for n in range(20)))
    assert read(tmp_path / "cycle").traces[0].speed == pytest.approx(np.linspace(0, top, 191))


@pytest.mark.parametrize("compressed", [False, True])
def test_event_files(tmp_path, compressed):
    events = np.empty((2, 1), object)
    events[:, 0] = [np.outer(drive(seconds)[1], [1, 0.5, 0.5, 1]) for seconds in (20, 70)]
    scipy.io.savemat(path := tmp_path / "events.mat", {"any": events}, do_compression=compressed)
    traces = read(path).traces
    assert all(np.array_equal(a.speed, b[:, 3]) for a, b in zip(traces, events.flat, strict=True))
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(UserError, match=r"events\.mat is a damaged or cut-short"):
        read(path)
    scipy.io.savemat(path, {"gains": np.eye(4)})
    with pytest.raises(UserError, match="no cell array of events"):
        read(path)


def test_folders_globs_and_lists(tmp_path):
    folder = tmp_path / "drives [2024]"
    folder.mkdir()
    first, second = (write_drive(folder / name) for name in ("a.csv", "b.CSV"))
    for name in ("readme.txt", "photo.jpg", "~$a.xlsx"):
        (folder / name).write_text("Not a recording.")
    for source in (str(folder), f"{tmp_path}/**/?.*", [str(first), str(second), str(first)]):
        assert [one.path for one in read_recordings(source, ReadSettings(), 0.1, [])] == [
            first,
            second,
        ]
    read_recordings(str(folder), ReadSettings(), 0.1, notes := [])
    assert len(notes) == 2 and "readme.txt" in notes[1]
    (folder / "c.csv").write_text("time_s,speed_mps\n")
    with pytest.raises(UserError, match=r"c\.csv"):
        read_recordings(str(folder), ReadSettings(), 0.1, [])


@pytest.mark.parametrize(
    ("name", "settings", "events", "longest_s", "top"),
    [
        ("cycles/uddscol.txt", {}, 1, 1369, 25.348),
        ("cycles/us06col_quoted.txt", {}, 1, 600, 35.897),
        ("cycles/wltc_3b.csv", {}, 1, 1800, 36.472),
        ("i24/stop-and-go.csv", {"speed_unit": "km/h"}, 1, 995.4, 28.936),
    ],
)
def test_public_files_have_their_published_figures(data, name, settings, events, longest_s, top):
    traces = read(data / name, **settings).traces
    assert len(traces) == events
    assert (len(traces[0].speed) - 1) / 10 == longest_s
    assert traces[0].speed.max() == pytest.approx(top, abs=1e-3)  # their last digit


@pytest.mark.parametrize(
    ("pattern", "title_rows", "prefix", "factor", "events"),
    [
        ("openacc/*.csv", 5, "Speed", 1, None),
        ("ngsim/noisy-pairs.csv", 0, "leader_speed", 1, 16),
        ("ngsim/portal-peachtree.csv", 0, "v_Vel", FOOT, None),
    ],
)
def test_public_files_agree_with_a_plain_reading(data, pattern, title_rows, prefix, factor, events):
    for path in data.glob(pattern):
        rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()[title_rows:])
        speeds = [
            float(cell)
            for row in rows
            for name, cell in row.items()
            if name.startswith(prefix) and cell
        ]
        traces = read(path).traces
        assert max(trace.speed.max() for trace in traces) == pytest.approx(max(speeds) * factor)
        assert sum(len(trace.speed) for trace in traces) == pytest.approx(len(speeds), rel=0.05)
        assert events in (None, len(traces))


@pytest.mark.parametrize("name", ["i24/stop-and-go.csv", "ngsim/damaged-by-excel.csv"])
def test_public_files_with_an_open_unit_ask_for_it(data, refusal, name):
    assert "data.speed_unit" in refusal(cacc_data, data / name)


def test_the_command_shows_draws_and_writes_what_it_reads_back(command, refusal, tmp_path):
    rows = "".join(f"=1+1,{t},{v * 3.6}\n" for t, v in zip(*drive(), strict=True))
    (tmp_path / "$a$.csv").write_text("trip,t (s),v (km/h)\n" + rows)
    status, printed = command(cacc_data, "$a$.csv", "out=clean.csv", "plot=drive.png")
    assert (
        status == 0
        and "speed: km/h" in printed
        and "30.0 s" in printed
        and "12.000 to 18.000" in printed
    )
    assert (tmp_path / "drive.png").read_bytes().startswith(b"\x89PNG")
    assert (
        (tmp_path / "clean.csv").read_text().startswith("event,time_s,speed_mps\n'=1+1,0.0,15.0\n")
    )
    assert read(tmp_path / "clean.csv").traces[0].speed == pytest.approx(drive()[1])
    assert "one of the recordings" in refusal(cacc_data, "clean.csv", "out=clean.csv")
    assert "short.csv is too short" in refusal(cacc_data, write_drive(tmp_path / "short.csv", 5))
