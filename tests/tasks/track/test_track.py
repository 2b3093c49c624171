import math
from dataclasses import asdict, replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from cacc import config
from cacc.data import __main__ as data_command
from cacc.data.centre_lines import HEADER, read_circuit, read_circuits
from cacc.data.circuit import Circuit, generated_circuits
from cacc.evaluation.rollout import rollout
from cacc.support.errors import UserError
from cacc.tasks.track import racing
from cacc.tasks.track.blend import Rules
from cacc.tasks.track.circuits import Circuits
from cacc.tasks.track.env import Track
from cacc.tasks.track.racing import ANGLE, OPPONENTS, POSITION, RANGES, SPEED
from cacc.tasks.track.road_ahead import road_ahead
from cacc.tasks.track.settings import BlendSettings, RacingCar, TrackSettings, Traffic

AROUND = np.linspace(0, math.tau, 200, endpoint=False)
BEAMS = np.radians(np.arange(90, -91, -10))  # counterclockwise from dead ahead


def closed(x, y, right_m=6.0, left_m=6.0):
    return np.column_stack([x, y, np.full_like(x, right_m), np.full_like(x, left_m)])


def circle(radius_m=100.0):
    return closed(radius_m * np.cos(AROUND), radius_m * np.sin(AROUND))


def stadium():
    """Its first straight runs from (0, 0) to (1000, 0), 4 m wide to the right and 7 to the left."""
    straight, bend = np.arange(0, 1000, 5.0), 100 * np.exp(1j * (AROUND[:100] - math.pi / 2))
    half = np.concatenate([straight, 1000 + 100j + bend])
    line = np.concatenate([half, 1000 + 200j - half])
    return closed(line.real, line.imag, 4.0, 7.0)


def track(points, envs=1, cars=0, **settings):
    circuit = points if isinstance(points, Circuit) else Circuit.through("test", points)
    return Track(TrackSettings(traffic=Traffic(cars), **settings), envs, [circuit])


def sensed(task, along_m, **values):
    state = task.start() | {
        key: torch.tensor([value], dtype=torch.float32).view(1, -1)
        for key, value in ({"along_m": along_m} | values).items()
    }
    return task._sensed(state)


@examples(max_examples=25)
@given(st.floats(-3.9, 6.9), st.floats(-0.7, 0.7))
def test_range_finders_match_the_geometry_on_a_straight(left_m, heading):
    found = sensed(track(stadium()), 300, x=300, y=left_m, heading=heading)["observation"][0, 0]
    sines = np.sin(heading + BEAMS)
    exact = np.where(sines > 0, 7 - left_m, 4 + left_m) / np.abs(sines).clip(1e-9)
    assert found[RANGES].tolist() == pytest.approx(exact.clip(max=200), rel=2e-3)
    assert found[ANGLE] == pytest.approx(-heading, abs=1e-4)
    assert found[POSITION] == pytest.approx(left_m / (7 if left_m > 0 else 4), abs=1e-4)


@pytest.mark.parametrize("radius_m", [96.0, 100.0, 105.0])
@pytest.mark.parametrize("bearing", [0.0, 2.0])
def test_range_finders_match_the_geometry_on_a_circle(radius_m, bearing):
    place = {"x": radius_m * math.cos(bearing), "y": radius_m * math.sin(bearing)}
    state = sensed(track(circle()), 100 * bearing, **place, heading=bearing + math.pi / 2)
    inward, aside = radius_m * np.sin(BEAMS), radius_m * np.cos(BEAMS)
    to_inner = inward - np.sqrt((94**2 - aside**2).clip(0))
    exact = np.where((aside < 94) & (inward > 0), to_inner, inward + np.sqrt(106**2 - aside**2))
    assert state["observation"][0, 0, RANGES].tolist() == pytest.approx(exact, rel=0.025)


def test_a_circuit_that_crosses_itself_is_lapped_and_the_other_road_is_unseen():
    task = track(closed(120 * np.sin(AROUND), 60 * np.sin(2 * AROUND)), start_speed=12)
    at_crossing = sensed(task, 0, x=0, y=0, heading=math.pi / 4)["observation"][0, 0, RANGES]
    assert at_crossing[[0, -1]].tolist() == pytest.approx([6, 6], abs=0.05)
    found = rollout(task, task.baselines()["tracker"]())
    measures = task.measures(found)
    assert (measures["laps"], measures["departures"]) == (1, 0)
    driven_m = measures["lap_time_s"] * measures["mean_speed_mps"]
    assert driven_m == pytest.approx(task.circuits[0].length_m, rel=0.05)


def test_opponents_fall_in_torcs_sectors_and_touching_one_is_a_collision():
    task, own = track(stadium(), cars=3), {"x": 300, "y": 0, "heading": 0}
    state = sensed(task, 300, **own, others_m=[340, 300.3, 700], others_position=[0.1, -0.75, 0])
    expected = np.full(36, 200.0)
    expected[[17, 26]] = math.hypot(40, 0.7), math.hypot(0.3, 3)  # just left of ahead; to the right
    assert state["observation"][0, 0, OPPONENTS].tolist() == pytest.approx(expected, abs=0.02)
    assert not state["collided"]
    assert sensed(task, 300, **own, others_m=[304, 9, 9], others_position=[0.2, 0, 0])["collided"]


@examples(max_examples=10)
@given(st.floats(-1, 1), st.floats(-1, 1))
def test_the_tyres_never_give_more_than_friction_allows(steering, pedal):
    car, zero = RacingCar(drag=0), torch.zeros(12)
    path = [racing.Motion(zero, zero, zero, torch.linspace(25, 60, 12), zero, zero)]
    for _ in range(20):
        path.append(racing.drive(car, path[-1], zero + steering, zero + pedal, 0.1))
    places = torch.stack([torch.complex(one.x, one.y) for one in path])
    assert (places.diff(2, dim=0).abs() / 0.1**2).max() < car.rear_friction * 9.81
    if pedal <= 0:
        assert (path[-1].speed <= path[0].speed + 1e-4).all()


def test_too_fast_for_a_bend_leaves_the_track_and_earns_nothing():
    def lap(speed):
        task = track(circle(60.0))
        rules = Rules(asdict(BlendSettings(tracker_speed=speed, tracker_slowing=0)), 200)
        found = rollout(task, [rules.tracker])
        return task.measures(found)["departures"], float(found.returns)

    limit = math.sqrt(1.1 * 9.81 * 66)
    assert lap(1.3 * limit) == (1, pytest.approx(0, abs=1e-3))
    assert lap(0.7 * limit)[0] == 0 and lap(0.7 * limit)[1] > lap(0.5 * limit)[1]


def test_the_blend_is_the_papers_and_each_part_steers_the_right_way():
    x = torch.zeros(1, 64)
    x[0, OPPONENTS] = 200
    x[0, [ANGLE, POSITION, SPEED, OPPONENTS.start + 20]] = torch.tensor([0.1, 0.3, 15, 9])
    learned, theta = torch.tensor([[0.5, 0.25]]), math.radians(65)  # ahead and to the right
    blend, parts = Rules(asdict(BlendSettings()), 200)(x, learned)
    _, field, tracker = parts.view(3, 2)
    assert field.tolist() == pytest.approx([20 * math.cos(theta) / 27, -10 * math.sin(theta) / 27])
    assert tracker[0] == pytest.approx(3.18 * 0.1 - 2 * 0.3)
    assert blend[0] == pytest.approx(0.4 * learned[0] + 0.3 * field + 0.3 * tracker)
    gated = Rules(asdict(replace(BlendSettings(), alone_beyond_m=8.0)), 200)
    assert torch.equal(gated(x, learned)[0], learned)


def test_generated_circuits_close_once_and_turn_both_ways():
    circuits = generated_circuits(12, 5)
    turns = [one.curvature.mean() * one.length_m / math.tau for one in circuits]
    assert sorted({round(one, 3) for one in turns}) == [-1, 1]
    roads = Circuits(circuits, 4.0)
    spacings_m = roads.lengths_m / torch.tensor([len(one.samples) for one in circuits])
    road = roads.at(torch.arange(12)[:, None], spacings_m[:, None] * torch.arange(500))
    assert (road.bend_speed**2 * road.curvature.abs()).max() == pytest.approx(4, rel=0.01)


def write(path, points, header="# " + HEADER, delimiter=","):
    np.savetxt(path, points, "%.4f", delimiter, header=header.replace(",", delimiter), comments="")
    return path


def test_a_track_file_is_read_however_it_was_saved(tmp_path, command):
    plain = read_circuit(write(tmp_path / "plain.csv", stadium()))
    assert plain.length_m == pytest.approx(2000 + 200 * math.pi, rel=1e-3)
    points = np.vstack([stadium(), stadium()[:1]])[:, ::-1]
    other = write(tmp_path / "other.csv", points, "Left width (m),Right width (m),Y (m),X (m)", ";")
    other.write_text(other.read_text().replace(".", ",").replace("\n", "\r\n"), "utf-16")
    assert np.allclose(read_circuit(other).samples, plain.samples)
    assert "2,628 m, at least 11.0 m wide" in command(data_command, other)[1]


@pytest.mark.parametrize(
    ("points", "header", "cause"),
    [
        (circle(), "x,y,right,left", "in metres"),
        (circle()[:, :2], "x_m,y_m", "needs the columns"),
        (circle()[:5], HEADER, "distinct points"),
        (circle()[:150], HEADER, "no closed circuit"),
        (circle(0.1), HEADER, "in metres"),
        (np.random.default_rng(0).permutation(circle()), HEADER, "driving order"),
        (circle() * [1, 1, -1, 1], HEADER, "widths"),
        (np.vstack([circle()[:9], [np.nan, 1, 6, 6], circle()[9:]]), HEADER, "point 10"),
    ],
)
def test_a_bad_track_file_is_refused_with_its_cause(tmp_path, points, header, cause):
    with pytest.raises(UserError, match=f"bad.csv.*{cause}"):
        read_circuit(write(tmp_path / "bad.csv", points, header))


def test_the_real_circuits_have_their_known_lengths(data):
    lengths = {one.name: one.length_m for one in read_circuits(str(data / "tracks"))}
    known = {"IMS": 4023, "Monza": 5793, "Norisring": 2300, "Silverstone": 5891}
    assert lengths == pytest.approx(known, rel=0.005)


def test_demanding_circuits_have_chicanes_and_narrow_places():
    def sharpest_flip(circuits):  # from one way to the other within 40 m, in 1/m
        return max(np.max(-one.curvature * np.roll(one.curvature, 10)) ** 0.5 for one in circuits)

    gentle, demanding = (generated_circuits(16, 3, demanding=one) for one in (False, True))
    assert sharpest_flip(demanding) > 0.06 > sharpest_flip(gentle)
    assert min(one.samples[:, 2:].min() for one in demanding) < 3.6


def test_the_blend_brakes_behind_a_car_in_line_and_passes_one_to_the_side():
    rules = tuned()
    observation = torch.full((3, 64), 200.0)
    observation[:, :3] = torch.tensor([0.0, 0.0, 25.0])
    observation[0, 28 + 18] = observation[1, 28 + 21] = 12  # dead ahead; 35° to the right
    action, _ = rules(observation, torch.tensor([[0.0, 1.0]]).expand(3, 2))
    assert action[0, 1] == -1 and action[1, 1] > 0 and action[1, 0] > 0
    assert action[2].tolist() == [0, 1]


@pytest.mark.parametrize("radius_m", [25, 40, 60])
@pytest.mark.parametrize(("outward_m", "heading"), [(0, 0), (-2, 0), (-4, 0.2), (4, -0.2)])
@pytest.mark.parametrize("way", [1, -1])
def test_the_range_finders_tell_a_circles_width_and_curvature(radius_m, outward_m, heading, way):
    task = track(circle(radius_m)[::way].copy())
    along_m = task.roads.lengths_m.item() / 200 * (199 if way < 0 else 0)  # abreast of (radius, 0)
    x, heading = radius_m + outward_m, way * math.pi / 2 + heading
    seen = sensed(task, along_m, x=x, y=0, heading=heading)["observation"][0]
    offset_m, half_width_m, curvature = road_ahead(seen, torch.tensor(BEAMS, dtype=torch.float32))
    assert (offset_m, half_width_m) == pytest.approx((-way * outward_m, 6), abs=0.25)
    share = float(curvature) * way * radius_m
    assert share == pytest.approx(1, abs=0.45 if outward_m else 0.25)


def test_a_straight_that_is_wider_on_one_side_shows_no_bend():
    road = road_ahead(on_the_straight(), torch.tensor(BEAMS, dtype=torch.float32))
    assert tuple(map(float, road)) == pytest.approx((-1.5, 5.5, 0), abs=1e-3)


def test_the_blend_passes_on_the_side_that_has_room():
    rules = tuned()
    seen = sensed(track(stadium()), 300, x=300, y=5.5, heading=0, speed=20)["observation"][0]
    seen[0, OPPONENTS.start + 18] = 12  # just to the right of ours, and so near the left edge
    assert rules.field(seen)[0, 0] < 0


def test_a_car_counts_for_the_blend_until_it_is_wholly_behind():
    rules, learned = Rules(asdict(config.load("track/torcs").task.blend), 200.0), -torch.ones(2, 2)
    seen = sensed(track(stadium()), 300, x=300, y=0, heading=0, speed=20)["observation"][0]
    seen = seen.repeat(2, 1)
    seen[0, OPPONENTS.start + 32], seen[1, OPPONENTS.start + 35] = 6, 20  # both to the right
    steering = rules(seen, learned)[0][:, 0]
    assert steering[0] > 0.5 and steering[1] == -1


def test_at_full_lock_near_an_edge_the_blend_lifts_off():
    rules = tuned()
    seen = sensed(track(stadium()), 300, x=300, y=6.9, heading=0, speed=20)["observation"][0]
    steering, pedal = rules(seen, torch.tensor([[0.0, 1.0]]))[0][0]
    assert steering == -1 and pedal < 0


def on_the_straight(left_m=0.0, heading=0.0, speed=20.0):
    task = track(stadium())
    return sensed(task, 300, x=300, y=left_m, heading=heading, speed=speed)["observation"][0]


def tuned(**changes):
    return Rules(asdict(config.load("track/ddpg").task.blend) | changes, 200.0)


def test_the_blend_never_crosses_a_car_that_is_already_to_one_side():
    seen = on_the_straight(left_m=6)
    seen[0, OPPONENTS.start + 19] = 9  # 2.3 m to the right, with most of the road beyond it
    assert tuned().field(seen)[0, 0] > 0


def test_a_car_alongside_outweighs_the_push_from_an_edge():
    seen, straight_on = on_the_straight(left_m=5.3), torch.zeros(1, 2)
    seen[0, OPPONENTS.start + 27] = 2.2
    assert (
        tuned(field_touch=None)(seen, straight_on)[0][0, 0]
        < 0
        < tuned()(seen, straight_on)[0][0, 0]
    )


def test_the_tracker_overrules_an_actor_that_turns_across_the_road():
    steering = tuned()(on_the_straight(heading=0.6), torch.ones(1, 2))[0][0, 0]
    assert steering == -1


@pytest.mark.parametrize(("sector", "speed"), [(18, 23), (19, 30)])
def test_the_blend_closes_up_more_slowly_in_a_bend(sector, speed):
    straight = on_the_straight(speed=speed)
    bend = sensed(track(circle(80)), 0, x=80, y=0, heading=math.pi / 2, speed=speed)
    seen = torch.cat([straight, bend["observation"][0]])
    seen[:, OPPONENTS.start + sector] = 17
    rules = tuned(passing_clear_m=0, passing_crawl=10, sight_brake=None, lift_off=None)
    on_straight, in_bend = rules(seen, torch.tensor([[0.0, 1.0]] * 2))[0][:, 1]
    assert in_bend < 0 < on_straight
