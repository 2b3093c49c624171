import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cacc_serve import ContractError, Controller, InputError
from cacc_serve import __main__ as cacc_serve
from helpers import python
from serve.samples import NAMED, ROW, edited


@pytest.fixture(scope="module")
def controller(run):
    return Controller(run.controller)


def test_every_form_of_input_gives_the_same_action(controller):
    action, out_of_range, _ = controller.decide(NAMED)
    assert (action.shape, action.dtype, out_of_range) == ((1,), np.float32, ())
    for single in (ROW, tuple(ROW), np.array(ROW), dict(reversed(NAMED.items()))):
        assert np.array_equal(controller(single), action)
    columns = {name: [value] * 5 for name, value in NAMED.items()}
    for batch in ([ROW] * 5, np.array([ROW] * 5, np.float32), [NAMED] * 5, columns):
        np.testing.assert_allclose(controller(batch), [action] * 5, atol=1e-6)


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (ROW[:4], "has 5 values"),
        ([[ROW]], "has 5 values"),
        (np.zeros((0, 5)), "has 5 values"),
        ([ROW, ROW[:4]], "equally long"),
        (NAMED | {"gap": 1}, "unknown observation gap"),
        ({"gap_error": 1}, "speed_error is missing"),
        (NAMED | {"accel": float("nan")}, "accel is not a finite"),
        ([ROW, [0, float("-inf"), 0, 0, 0]], "speed_error is not a finite"),
        ([ROW, [0, 0, 0, float("nan"), 0]], "lead_accel is not a finite"),
        (NAMED | {"accel": 1e39}, "accel is not a finite"),
        (NAMED | {"accel": "1"}, "must be numbers"),
        (NAMED | {"accel": None}, "must be numbers"),
    ],
)
def test_a_bad_input_is_an_error_and_never_a_command(controller, observation, message):
    with pytest.raises(InputError, match=message):
        controller(observation)


@pytest.mark.parametrize("step", [1.5, "1", True, [1, 2], 2**70])
def test_a_bad_step_is_an_error(stepwise_run, step):
    with pytest.raises(InputError, match="step must be"):
        Controller(stepwise_run.controllers()[0])(ROW, step)


@given(row=st.lists(st.floats(width=32), min_size=5, max_size=5))
def test_any_input_gives_a_bounded_action_and_true_flags_or_an_error(controller, row):
    try:
        action, out_of_range, _ = controller.decide(row)
    except InputError:
        assert not np.abs(row).max() < 1e30
    else:
        signals = zip(controller.contract.observation, row, strict=True)
        assert out_of_range == tuple(one.name for one, x in signals if not one.low <= x <= one.high)
        assert abs(action[0]) <= np.float32(2.6)


def test_the_quick_call_answers_as_decide_does(stepwise_run, shipped):
    for file in (stepwise_run.controllers()[0], shipped):
        controller = Controller(file)
        for example in controller.contract.examples:
            for row in (example.observation, [1e3, *example.observation[1:]]):
                action, out_of_range, extras = controller.decide(row, example.step)
                outputs, flagged = controller.answer(row, example.step)
                assert list(outputs) == np.hstack([action, *extras.values()]).tolist()
                assert flagged == bool(out_of_range)
        for row in (example.observation[1:], [np.nan, *example.observation[1:]]):
            with pytest.raises(InputError):
                controller.answer(row)


def test_files_that_cannot_be_trusted_are_refused(run, tmp_path):
    def refused(path, message):
        with pytest.raises(ContractError, match=message) as error:
            Controller(path)
        assert str(path) in str(error.value)

    path, raw = tmp_path / "copy.onnx", run.controller.read_bytes()
    refused(path, "no such file")
    for content in (b"", b"time,speed\n", raw[: len(raw) // 2]):
        path.write_bytes(content)
        refused(path, "damaged, or is not an ONNX model")
    refused(edited(run.controller, path, format=3), "format 3.*Upgrade")
    refused(edited(run.controller, path, examples=[]), "examples are missing")
    refused(edited(run.controller, path, horizon=5), "differ from its metadata")
    wrong = [{"observation": ROW, "action": [2.5]}]
    refused(edited(run.controller, path, examples=wrong), "no longer gives")
    model = onnx.load(run.controller)
    model.ClearField("metadata_props")
    onnx.save(model, path)
    refused(path, "no cacc metadata")


def test_damage_to_a_step_that_no_example_reaches_is_found(stepwise_run, tmp_path):
    file = stepwise_run.controllers()[0]
    raw = bytearray(file.read_bytes())
    weights = max((one.raw_data for one in onnx.load(file).graph.initializer), key=len)
    raw[raw.index(weights) + len(weights) - 4] ^= 1
    (tmp_path / "flipped.onnx").write_bytes(raw)
    with pytest.raises(ContractError, match="damaged"):
        Controller(tmp_path / "flipped.onnx")


def test_a_file_that_refers_to_others_is_refused_even_beside_them(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"save_as_external_data": True, "location": "weights", "size_threshold": 0}
    onnx.save(onnx.load(run.controller), "split.onnx", **options)
    with pytest.raises(ContractError, match="refers to other files"):
        Controller("split.onnx")


def test_it_runs_without_torch(run):
    script = (
        "import sys, cacc_serve.__main__; print(cacc_serve.Controller(sys.argv[1])([0] * 5).shape,"
        "[name for name in ('torch', 'onnx', 'cacc', 'cacc_export') if name in sys.modules])"
    )
    assert python("-c", script, run.controller).stdout == "(1,) []\n"


def test_inspect_and_bench(stepwise_run, command, refusal):
    file = stepwise_run.controllers()[1]
    status, printed = command(cacc_serve, "inspect", file)
    assert status == 0
    for fact in ("follower 2", "lead_command  -2.6 to 2.6 m/s^2", "from 0 to 7", "lag_s: 0.1"):
        assert fact in printed
    times = [
        float(line.split()[1])
        for line in command(cacc_serve, "bench", file, "--calls=50")[1].splitlines()[1:]
    ]
    assert len(times) == 5 and times == sorted(times)
    assert "no such file" in refusal(cacc_serve, "inspect", "none.onnx")
