"""The named test suites, and the grids that their files are written with."""

import numpy as np
import pytest

from cacc.config.schema import RoadSettings
from cacc.support.errors import UserError
from cacc.tasks.highway.checks import protocols
from cacc.tasks.highway.checks.suite import run_suite
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.guard_alone import steady_request
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre, read_manoeuvres
from cacc.tasks.highway.scenarios.scenario import Scenario
from tasks.highway import road

pytestmark = pytest.mark.slow


def car():
    return Highway(road.settings_of("car"), 1, scripts=[Scenario(np.zeros(11))])


def test_each_gives_every_mix(tmp_path):
    (file := tmp_path / "a.yaml").write_text(
        "a: {events: [{at_s: 1, gap_m: 9}], each: {speed_mps: [10, 20], event.slower_mps: [1, 12]}}"
    )
    rows = read_manoeuvres(file)
    assert [(row.speed_mps, row.events[0].speed_mps) for row in rows.values()] == [
        *((10, 9), (10, 0), (20, 19), (20, 8))
    ]
    assert next(iter(rows)) == "a, speed_mps 10, slower_mps 1"
    for each, message in {
        "3": "each takes lists",
        "{speed_mps: [500]}": "speed_mps",
        "{event.accel: [1]}": "has none",
    }.items():
        file.write_text(f"a: {{speed_mps: 1, each: {each}}}")
        with pytest.raises(UserError, match=message):
            read_manoeuvres(file)


@pytest.mark.parametrize("speed", [10, 30])
def test_the_careful_driver_stops_where_the_closed_form_says(speed):
    ramp_s = (7.593 - 0.4) / 12.65
    first = speed - 0.4 * 0.75
    second = first - (0.4 + 7.593) / 2 * ramp_s
    way_m = (speed + first) / 2 * 0.75 + first * ramp_s - 0.2 * ramp_s**2 - 12.65 * ramp_s**3 / 6
    way_m += second**2 / (2 * 7.593) + 0.4
    assert [protocols.careful_driver_avoids(way_m + more, speed, 0) for more in (-0.05, 0.05)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("speed", "asked", "passes"), [(0, 2, True), (21, 2, False), (21, 0.9, True)]
)
def test_iso_15622s_limit_on_acceleration_falls_with_speed(speed, asked, passes):
    row = Manoeuvre(speed, free_road=True, duration_s=3, within_iso_15622=True)
    found = run_suite(car(), lambda task: [steady_request(task.settings, asked)], {"": row})
    assert found[""].failed != passes


def test_the_nominal_law_crashes_only_beyond_the_guards_assumptions():
    check = protocols.Protocols(car(), RoadSettings())
    found = check.results["nominal"] = check.run(lambda task: task.baselines()["nominal"]())
    assert [len(cells) for cells in found.values()] == [28, 260, 15]
    assert check.criteria(found)[0].passed and len(check.plots()) == 3
    cells = found["un-r157"]
    hopeless = cells["a car cuts in, speed_mps 25.0, slower_mps 11.11, gap_m 3"]
    assert hopeless.beyond and not hopeless.driver_avoids and hopeless.impact_mps > 10
    assert not any(
        one.finding for one in cells.values() if -8 <= (one.row.events[0].accel or 1) < 0
    )
