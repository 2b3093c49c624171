"""Among SUMO's own cars: merges, blame for a collision, and the ring road."""

from types import SimpleNamespace

import pytest
from cacc.tasks.highway.checks.evidence import Evidence

from cacc.config.schema import RoadSettings
from cacc.evaluation.policies import team_of
from cacc.evaluation.simulator import Sight
from cacc.tasks.highway.checks import ring
from cacc.tasks.highway.checks.drive import drive
from cacc.tasks.highway.checks.sumo import Verdict, drive_in_sumo
from cacc.tasks.highway.checks.sumo_bridge import CARS
from cacc.tasks.highway.checks.trip import Trip
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc_serve import Controller
from helpers import drive as gentle
from helpers import task_of
from tasks.highway.cars import constant, highway

pytestmark = pytest.mark.slow

pytest.importorskip("sumo", reason="needs the extra `sumo`")


@pytest.fixture(scope="module")
def car(shipped_with_memory):
    controller = Controller(shipped_with_memory)
    return task_of(**controller.contract.vehicle), lambda task: team_of([controller], task)


def test_the_shipped_controller_meets_many_cut_ins_and_hits_none(car):
    verdict = drive_in_sumo(*car)
    assert verdict.cut_ins >= 20 and verdict.least_gap_m > 0.4 and verdict.mean_speed_mps > 12
    assert verdict.collisions == verdict.unavoidable == 0


def test_a_blind_drivers_collisions_count():
    assert drive_in_sumo(highway(), constant(0.0)).collisions > 0


@pytest.mark.parametrize(("gap_m", "counted"), [(8, (0, 1)), (25, (1, 0))])
def test_a_collision_counts_only_if_there_was_room_to_brake(gap_m, counted):
    """At 10 m/s faster, 0.6 s to respond and 8 m/s² need about 12 m."""
    trip = SimpleNamespace(_task=highway(), _bridge=None, _hits={(CARS[0], "merger"): 6})
    trip.sights = [[Sight("leader", 40, 25)], *([Sight("merger", gap_m - n, 15)] for n in range(6))]
    trip.speeds, trip._replay = [[25]] * 7, lambda *given: Trip._replay(trip, *given)
    assert Trip.collisions(trip) == counted


def test_the_check_fails_if_no_car_cut_in():
    test = drive(highway(), constant(0.0), [Scenario(gentle(2)[1])], 1)
    checks = Evidence(test, sumo=Verdict(0, 5.0, 0.1, 20.0, 0)).checks(RoadSettings())
    assert [one.passed for one in checks if "SUMO" in one.name] == [True, False]


def test_people_alone_keep_a_jam_going_and_the_platoon_drives_through_it(car):
    laps = [ring.drive_the_ring(car[0], one) for one in (None, car[1])]
    assert all(
        lap.speed[0].max() < 0.2 for lap in laps
    )  # so close together, they must start at rest
    alone, with_ours = (lap.figures() for lap in laps)
    assert alone["stopped_share"] > 0.3 and alone["speed_spread_mps"] > 3
    assert with_ours["collisions"] == 0 and with_ours["mean_speed_mps"] > alone["mean_speed_mps"]
