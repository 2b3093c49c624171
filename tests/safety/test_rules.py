"""Single rules of the guard that no lemma needs, or that only make it more careful."""

import re
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from cacc.safety import guard
from cacc.safety.inputs import Readings, own_or_zeros
from cacc.safety.lemmas import of_the_code, of_the_link, of_the_motion
from cacc.safety.requirements import GUARANTEES, Guarantee, assumed
from tasks.highway import road

ROOT = Path(__file__).parents[2]
STEADY = Readings(60.0, 20.0, 20.0, 0.0, 0.0, 0.05, 0.0, 0.0)
PARTNER = {"gap": 20.0, "lead_brake": 6.3, "lead_stop_distance": 40.0}


def stepped(*changes, vehicle="car", request=0.0):
    """A step for each change to steady readings. The last assessment and decision."""
    a = road.settings_of(vehicle).assumptions
    state = guard.blank_state(a)
    for change in changes:
        x = Readings(*(torch.tensor([[float(one)]]) for one in STEADY._replace(**change)))
        found = guard.assess(a, x, state)
        state = (decision := guard.decide(a, found, torch.tensor([[request]]))).state
    return found, decision


@pytest.mark.parametrize("name", ["gap", "speed", "lead_speed", "accel", "last_command"])
@pytest.mark.parametrize("value", [np.nan, -1e4, 1e4])
def test_an_unusable_reading_raises_takeover(name, value):
    assert stepped({}, {name: value})[1].takeover == ((name, value) != ("gap", 1e4))


@pytest.mark.parametrize("wrong", [np.nan, np.inf])
def test_with_no_request_it_slows_and_raises_takeover(wrong):
    decision = stepped({}, request=wrong)[1]
    assert decision.takeover and -1.5 < decision.command < -9.81 * 0.06


def test_it_slows_until_it_has_readings_to_engage_on():
    assert stepped({"gap": np.nan}, request=2.0)[1].command < -9.81 * 0.06


def test_it_never_counts_on_more_braking_than_it_commanded():
    assert stepped({}, {"last_command": -8})[1].state.own.commands[0, -1] == 0


def test_a_state_from_another_file_is_set_aside():
    assert own_or_zeros(torch.tensor([[7.0, 1], [8, 1]]), 7).tolist() == [[7, 1], [0, 0]]


@pytest.mark.parametrize("change", [{"speed": 20.3}, {"accel": -7.0}])
def test_an_acceleration_that_the_speed_or_the_commands_contradict_is_distrusted(change):
    assert stepped({}, {}, {})[1].state.own.accel < 0.2
    assert stepped({}, {}, change)[1].state.own.accel > 0.5


def test_a_doubted_acceleration_promises_only_the_hardest_stop():
    a = road.settings_of("truck-fleet").assumptions
    found, decision = stepped({}, {"speed": 20.3}, vehicle="truck-fleet")
    assert guard.promised(a, found, decision.state) < 20.3**2 / (2 * a.hardest_brake)


def test_brakes_that_break_the_assumptions_end_the_guarantee():
    """The leader stops, and full braking does nothing."""
    steps = [
        {"gap": 27 - 4 * time_s**2, "lead_speed": 20 - 8 * time_s, "last_command": -8}
        for time_s in np.arange(20) / 10
    ]
    assert stepped(*steps[:4])[1].state.guarantee == Guarantee.FULL
    decision = stepped(*steps)[1]
    assert decision.state.guarantee == Guarantee.NONE and decision.takeover


def test_a_pedal_excuses_only_the_road_that_it_costs_and_none_during_full_braking():
    def shortfall_m(*gaps_m, request=0.0):
        *before, last = ({"gap": one} for one in gaps_m)
        return float(
            stepped(*before, last | {"last_command": 0.2}, request=request)[1].state.shortfall_m
        )

    assert 0 < shortfall_m(24.5, 22.2) < shortfall_m(22.2) - 0.2  # engaging excuses all
    assert shortfall_m(24.5, 22.2, 20, request=-8.0) == 0


@pytest.mark.parametrize(
    "changes",
    [[{"gap": 8.0}] * 6, [{"gap": 40.0}] * 2, [{"lead_stop_distance": 300.0}] * 2],
    ids=["a cut-in", "a lane change", "a false claim"],
)
def test_what_ends_a_link(changes):
    def partner_brake(more):
        steps = (PARTNER | one for one in [{}, {}, *more])
        return stepped(*steps, vehicle="truck-fleet")[1].state.link.partner_brake

    assert partner_brake([]) == 6.3 and partner_brake(changes) == 0


def test_a_partner_who_says_that_it_brakes_harder_than_any_car_is_believed():
    def free_m(brake):
        told = PARTNER | {"lead_brake": brake, "lead_stop_distance": 0.0}
        return stepped(told, told, vehicle="truck-fleet")[0].evidence.free_m

    assert free_m(12.0) < 20 + 20**2 / (2 * 11.5) < free_m(0.0)


def test_a_claim_counts_only_beyond_the_gap_that_its_lateness_needs():
    def claimed_m(gap_m):
        return stepped(PARTNER | {"gap": gap_m}, vehicle="truck-fleet")[0].evidence.claimed_road

    assert claimed_m(20).min() > 40 and not claimed_m(3).any()


def test_the_manual_leads_from_each_requirement_to_its_code_its_lemmas_and_its_test():
    page = (ROOT / "docs/requirements.md").read_text("utf-8")
    rows = {
        row[0]: row[1:]
        for row in re.findall(r"^\| ([AG]\d+) \|.*\|(.*)\|(.*)\|(.*)\|$", page, re.M)
    }
    assert list(rows) == [*assumed(road.settings_of("car-fleet").assumptions), *GUARANTEES]
    lemmas = [*of_the_motion.LEMMAS, *of_the_code.LEMMAS, *of_the_link.LEMMAS]
    for key, cells in rows.items():
        code, proved, (test,) = (re.findall("`(.*?)`", cell) for cell in cells)
        for module, name in (one.split(".") for one in code):
            assert callable(reduce(getattr, [name], import_module(f"cacc.safety.{module}")))
        assert proved == [one.name for one in lemmas if key in one.requirements.split()]
        file, _, name = test.partition("::")
        assert f"def {name}" in next((ROOT / "tests").rglob(file)).read_text("utf-8")


def test_every_mutant_of_the_benchmark_changes_one_place():
    listed = yaml.safe_load((ROOT / "benchmarks/results/mutants.yaml").read_text("utf-8"))
    for module, mutants in listed.items():
        source = (ROOT / f"cacc/safety/{module}.py").read_text("utf-8")
        assert [name for name, (rule, _) in mutants.items() if source.count(rule) != 1] == []
