"""What users stored with a release still opens, whole. These files are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cacc import export, fit
from cacc.run_folder import RunFolder
from cacc_serve import Controller
from helpers import summary

RUNS = sorted(file.parent for file in (Path(__file__).parent / "released").glob("*/config.yaml"))


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: path.name)
def test_a_stored_run_drives_exports_and_resumes(stored, command, tmp_path):
    folder = RunFolder(shutil.copytree(stored, tmp_path / "run"))
    old = Controller(folder.controller)
    rows = [example.observation for example in old.contract.examples]
    assert command(export, "run", "out=new.onnx")[0] == 0
    np.testing.assert_allclose(Controller("new.onnx")(rows, 3), old(rows, 3), atol=1e-5)

    assert command(fit, "resume=run")[0] == 0
    wanted = json.loads((stored / "finished.json").read_text())
    assert summary(folder)["updates"] == wanted["updates"]
    assert summary(folder)["test"]["controller"]["sum"] == pytest.approx(wanted["sum"], rel=0.02)
