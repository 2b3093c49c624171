"""W&B's own settings are obeyed. The only server named here is a closed port on loopback."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import python

TRACK = """
import json, pathlib, sys, wandb
from cacc import config
from cacc.config.run_folder import RunFolder
from cacc.training.tracking import tracked
folder = RunFolder(pathlib.Path("my run").absolute()); folder.path.mkdir()
with tracked(config.load(overrides=sys.argv[1:]), folder) as logger:
    run = logger and logger.experiment
    print(json.dumps(run and [run.settings.mode, run.project, run.name]))
"""


@pytest.mark.parametrize(
    ("switch", "variables", "overrides", "wanted"),
    [
        ("offline", {"WANDB_PROJECT": "a", "WANDB_NAME": "b"}, [], ["offline", "a", "b"]),
        ("disabled", {}, [], None),
        (
            "disabled",
            {"WANDB_PROJECT": "a"},
            ["wandb.mode=offline", "wandb.project=c"],
            ["offline", "c", "my run"],
        ),
    ],
)
def test_a_logged_in_users_own_settings_hold(tmp_path, switch, variables, overrides, wanted):
    env = {key: value for key, value in os.environ.items() if not key.startswith("WANDB_")}
    env |= variables | {
        "HOME": str(tmp_path),
        "WANDB_API_KEY": "0" * 40,
        "WANDB_BASE_URL": "http://127.0.0.1:9",
        "WANDB_ERROR_REPORTING": "false",
    }
    subprocess.run([sys.executable, "-m", "wandb", switch], cwd=tmp_path, env=env, check=True)
    result = python("-c", TRACK, *overrides, cwd=tmp_path, env=env)
    *said, found = result.stdout.splitlines() or [result.stderr]
    assert json.loads(found) == wanted
    if wanted:
        assert "(as set)" in said[0]
        assert Path(shlex.split(said[0].partition("wandb sync ")[2])[0]).is_dir()
