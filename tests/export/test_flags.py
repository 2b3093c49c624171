"""The C under gcc's and clang's flags, on readings that are no numbers."""

import ctypes
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from cacc_export.c.compiled import compiled
from cacc_export.c.sources import sources
from cacc_export.errors import ExportError
from cacc_serve import Controller
from helpers import needs
from tasks.highway import road

pytestmark = pytest.mark.slow

LEVELS = "-O0", "-O2", "-Os"
SHARED = ["-ffinite-math-only", "-funsafe-math-optimizations -ffp-contract=fast", "-ffast-math"]
LOOSE = {
    "gcc": [
        *SHARED,
        "-Ofast -U__FAST_MATH__",
        "-fassociative-math -fno-signed-zeros -fno-trapping-math",
    ],
    "clang": [
        *SHARED,
        "-fno-honor-nans",
        "-fno-honor-infinities",
        "-ffp-model=fast -U__FAST_MATH__",
    ],
}
EMERGENCY = np.float32([14, 25, 12, 0, 0, 0, 10, 30, 1.2, 0])
FAULTS = np.nan, -np.nan, np.inf, -np.inf, 3e38, -3e38


def faulty_rows():
    return np.float32([np.where(at, one, EMERGENCY) for one in FAULTS for at in np.eye(10)])


@pytest.mark.parametrize("cc", [pytest.param(one, marks=needs(one)) for one in LOOSE])
def test_every_build_refuses_or_is_right_on_faulty_readings(cc, shipped_with_memory, tmp_path):
    file, rows = Controller(shipped_with_memory), faulty_rows()
    for name, text in sources(file, "acc").items():
        (tmp_path / name).write_text(text)
    state = np.repeat(road.through(file)(EMERGENCY[None], None)[-1], len(rows), 0)
    wanted = np.hstack(road.through(file)(rows, state)[:-1])
    assert wanted[:, 1].any() and wanted[:, 2].any()

    def builds(flags):
        # Linked apart, since some of these flags would switch denormals off in this process.
        steps = [*flags.split(), "-fPIC", "-c", "acc.c"], ["-shared", f"acc{flags}.o", "-lm"]
        for words, end in zip(steps, ["o", "so"], strict=True):
            if subprocess.run([cc, *words, "-o", f"acc{flags}.{end}"], cwd=tmp_path).returncode:
                return None
        return flags

    every = [*LEVELS, *(f"{level} {flags}" for flags in LOOSE[cc] for level in LEVELS)]
    with ThreadPoolExecutor(2) as pool:
        built = list(filter(None, pool.map(builds, every)))
    assert built == [one for one in every if "-ffast-math" not in one]
    for flags in built:
        library, found = ctypes.CDLL(tmp_path / f"acc{flags}.so"), np.zeros_like(wanted)
        for arrays in zip(state.copy(), rows, found, strict=True):
            library.acc_step(*(ctypes.c_void_p(one.ctypes.data) for one in arrays))
        assert library.acc_self_test() == 0, flags
        np.testing.assert_allclose(found, wanted, atol=2e-3, err_msg=flags)


@needs("cc")
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("is_nan(&values[i]) || ", ""),
        ("outputs[1] = ", "outputs[1] = 0 * "),
        ("->values[i] * next_state_part", "->values[i] * 0 * next_state_part"),
    ],
    ids=["a NaN gap is a free road", "the guard never acts", "the state is not kept"],
)
def test_a_build_that_loses_a_rule_fails_its_self_test(old, new, shipped_with_memory):
    file = Controller(shipped_with_memory)
    files = sources(file, "acc")
    assert old in files["acc.c"]
    with pytest.raises(ExportError, match="fails its self-test"):
        compiled(files | {"acc.c": files["acc.c"].replace(old, new)}, "acc", file.contract, Path())


@needs("clang")
def test_a_controller_that_screens_nothing_answers_nan_with_nan(shipped, monkeypatch):
    monkeypatch.setenv("CC", "clang -fno-honor-nans")
    file = Controller(shipped)
    rows = np.float32([file.contract.examples[0].observation] * 2)
    rows[1, 0] = np.nan
    action = compiled(sources(file, "acc"), "acc", file.contract, Path()).decide(rows).action
    assert np.isnan(action[:, 0]).tolist() == [False, True]
