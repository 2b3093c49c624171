"""The proof holds for the shipped vehicles, and for no weaker guard."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import onnxruntime
import pytest
import torch
import z3

from cacc.safety import free_road, guard, own_motion, proof, stopping, v2v
from cacc.safety.assumptions import Assumptions
from cacc.safety.lemmas.symbolic import Reals, real
from cacc.safety.lemmas.traced import Traced, constant_of, flat
from cacc.safety.requirements import GUARANTEES, assumed
from cacc.tasks.highway.guard_alone import GuardAlone
from cacc_export.tracing import trace
from tasks.highway import road

pytestmark = pytest.mark.slow

ERRORS = (
    "radar.fault_s=0.1 radar.frame_s=0.1 radar.gap_noise_share=0.01 radar.speed_noise_per_m=0.002"
)
WHEELS = "vehicle.speed_step_mps=0.1 vehicle.speed_error_share=0.01 vehicle.speed_cutoff_mps=0.5"
LINK = "link.min_time_gap_s=1 vehicle.power_w_per_kg=30"
EVERYTHING = road.settings_of(
    "car", *(f"task.{one}" for one in f"{ERRORS} {WHEELS} {LINK}".split())
)

SMALLER = (
    "margin_m lead_brake max_lag_s max_gain hardest_brake max_grade max_grade_rate max_age_s "
    "gap_error_m gap_error_share speed_error_mps speed_error_per_m speed_step_mps "
    "speed_error_share speed_cutoff_mps accel_error"
)
LARGER = "min_lag_s min_gain max_brake power_w_per_kg"
WEAKER = {name: 0.97 * getattr(EVERYTHING.assumptions, name) for name in SMALLER.split()}
WEAKER |= {name: 1.03 * getattr(EVERYTHING.assumptions, name) for name in LARGER.split()}
WEAKER |= {"fault_s": 0.0, "max_delay_s": 0.1}


def first_unproved(built_for):
    outcomes = proof.outcomes(EVERYTHING.assumptions, built_for, of_the_motion=False)
    return next((one.verdict for one in outcomes if not one.proved), None)


@pytest.mark.parametrize("vehicle", ["car", "car-camera", "truck-fleet", "limited-braking"])
def test_every_lemma_is_proved(vehicle):
    a = road.settings_of(vehicle).assumptions
    outcomes = proof.prove(a)
    assert len(outcomes) > 20 and [one.name for one in outcomes if not one.proved] == []
    cited = {one for outcome in outcomes for one in outcome.requirements.split()}
    assert cited == {*assumed(a), *GUARANTEES}


def test_the_guard_that_the_others_weaken_is_proved():
    assert first_unproved(EVERYTHING.assumptions) is None


@pytest.mark.parametrize("name", WEAKER)
def test_a_weaker_bound_is_refuted(name):
    assert first_unproved(replace(EVERYTHING.assumptions, **{name: WEAKER[name]})) == "refuted"


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (free_road, "LEADER_ACCEL", 4.0),
        (free_road, "ROUNDING", 0.0),
        (own_motion, "ROUNDING", 0.0),
        (stopping, "ROUNDING", 0.0),
        (guard, "REOPENING_MPS", 0.0),
        (v2v, "SHARED_GRADE", 0.015),
    ],
)
def test_a_weaker_constant_is_refuted(module, name, value, monkeypatch):
    monkeypatch.setattr(module, name, value)
    assert first_unproved(EVERYTHING.assumptions) == "refuted"


def test_a_guard_that_leaves_no_room_for_rounding_is_refuted():
    class Exact(Assumptions):
        rounding_m = 0.0

    assert first_unproved(Exact(**vars(EVERYTHING.assumptions))) == "refuted"


def test_assumptions_that_contradict_each_other_prove_nothing():
    x = z3.Real("x")
    assert proof.verdict_on([x > 1, x < 0], [x == 7]) == "contradictory"
    assert [proof.verdict_on([x > 1], [x > low]) for low in (0, 2)] == ["proved", "refuted"]


def test_the_proved_operations_are_those_that_onnxruntime_runs():
    """In closed loop, z3's terms and their bounds on rounding must admit the exported results."""
    s = road.settings_of("car-camera")
    a, alone, calls = s.assumptions, GuardAlone(s), []
    example = {"observation": torch.zeros(2, 6), "state": torch.zeros(2, alone.state_size)}
    widths = dict.fromkeys(("action", "active", "takeover", "rule", "guarantee"), 1)
    model = trace(alone, example, widths | {"next_state": alone.state_size})
    options = onnxruntime.SessionOptions()  # it would turn some divisions into products
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)

    def step(observation, state):
        observation = np.hstack([observation[:, [0, 1, 2, 3, 9]], np.float32([[99]])])
        state = np.zeros((1, alone.state_size), np.float32) if state is None else state
        command, *_, new = session.run(None, {"observation": observation, "state": state})
        inputs = [*observation[0, :5], 0, 0, 0, 99, *state[0, 1:]]
        calls.append((inputs, [command[0, 0], *new[0, 1:]]))
        return command, command, command, command, new

    road.drive(step, s, 6, speed=25, gap=50, lead_accel=lambda time: -8 * (time > 2))
    code = Traced(a)
    results = flat([code.decision.command, code.new])
    for inputs, outputs in calls:
        values = evaluated(code, inputs)
        np.testing.assert_array_equal([values[one] for one in results], outputs)

    # With the inputs as they were, z3 must admit float32's results, and nothing far from them.
    values, given = evaluated(code, calls[30][0]), [code.new.own, code.new.window]
    v, results = Reals(code, given), flat([code.evidence.stop, code.evidence.motion])
    inputs, exact = (
        [v(one) == real(Fraction(float(values[one]))) for one in some]
        for some in (flat(given), results)
    )
    near = [z3.Abs(v(one) - float(values[one])) < 0.01 for one in results]
    assert proof.verdict_on(v.goal(inputs).given, near) == "proved"
    assert proof.verdict_on(v.goal(inputs + exact).given, []) == "proved"


def evaluated(code, inputs):
    forms = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}
    forms |= {"max": np.maximum, "min": np.minimum, "where": np.where, "fabs": np.abs}
    forms |= {"less": np.less, "at_most": np.less_equal, "equal": np.equal}
    values = {}
    for one in code.values:
        if one.inputs:
            found = forms[one.kind](*(values[part] for part in one.inputs))
        else:
            found = inputs[one.detail] if one.kind == "input" else constant_of(one)
        values[one] = np.float32(found)
    return values
