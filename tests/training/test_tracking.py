"""W&B's own settings are obeyed. The only servers named here are on loopback."""

import json
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import matplotlib
import pytest
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args
from wandb.sdk.lib.config_util import save_config_file_from_dict

from cacc.config.assignments import from_mapping
from cacc.config.request import requested_settings, run_settings
from cacc.config.sweep_arguments import plain_arguments
from helpers import TINY, python
from wandb_server import wandb_server

pytestmark = pytest.mark.slow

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

IMPATIENT = """
import sys
from cacc import fit
from cacc.training import tracking
tracking.UPLOAD_S = tracking.FINISH_S = 1.0
sys.exit(fit.main(sys.argv[1:]))
"""
LOGGED = [*TINY, "wandb.mode=auto", "out=run"]


def logged_in(home, port=9):
    return {key: one for key, one in os.environ.items() if not key.startswith("WANDB_")} | {
        "HOME": str(home),
        "WANDB_API_KEY": "0" * 40,
        "WANDB_BASE_URL": f"http://127.0.0.1:{port}",
        "WANDB_ERROR_REPORTING": "false",
    }


@pytest.mark.parametrize(
    ("switch", "variables", "overrides", "wanted"),
    [
        ("offline", {"WANDB_PROJECT": "a", "WANDB_NAME": "b"}, [], ["offline", "a", "b"]),
        ("disabled", {}, [], None),
        (
            "disabled",
            {"WANDB_PROJECT": "a"},
            ["wandb.mode=offline", "wandb.project=c"],
            ["offline", "c", "TD3-platoon-my run"],
        ),
    ],
)
def test_a_logged_in_users_own_settings_hold(tmp_path, switch, variables, overrides, wanted):
    env = logged_in(tmp_path) | variables
    subprocess.run([sys.executable, "-m", "wandb", switch], cwd=tmp_path, env=env, check=True)
    result = python("-c", TRACK, *overrides, cwd=tmp_path, env=env)
    *said, found = result.stdout.splitlines() or [result.stderr]
    assert json.loads(found) == wanted
    if wanted:
        assert "(as set)" in said[0]
        assert Path(shlex.split(said[0].partition("wandb sync ")[2])[0]).is_dir()


@pytest.mark.parametrize("outage", ["errors", "gone"])
def test_an_outage_is_a_warning_and_the_run_folder_is_whole(outage, tmp_path):
    with wandb_server() as server:
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        env = logged_in(tmp_path, server.server_port) | {"WANDB_TAGS": "mine"}
        words = [sys.executable, "-c", IMPATIENT, *LOGGED]
        with subprocess.Popen(words, cwd=tmp_path, env=env, **options) as process:
            assert any(line.startswith("W&B: http") for line in process.stdout)
            server.failing = True
            if outage == "gone":
                server.shutdown()
                server.server_close()
            assert any(line.startswith("Wrote") for line in process.stdout)
            assert (tmp_path / "run/metrics.json").is_file()
            began, printed = time.monotonic(), process.stdout.read()
    assert process.returncode == 0 and time.monotonic() - began < 30
    assert "Warning: W&B failed" in printed and "Traceback" not in printed
    assert Path(shlex.split(printed.rpartition("wandb sync ")[2])[0]).is_dir()
    first = server.runs[0]
    assert (first["displayName"], first["tags"]) == ("TD3-platoon-run", ["mine", "TD3", "platoon"])
    assert json.loads(first["config"])["algorithm"]["value"] == "TD3"


def test_the_seeds_of_a_trial_get_their_own_ids_and_plots_with_no_home_to_write_in(tmp_path):
    (home := tmp_path / "home").touch()  # even root cannot write below a file
    trial = {"WANDB_MODE": "offline", "WANDB_SWEEP_ID": "sweep", "WANDB_RUN_ID": "trial"}
    env = logged_in(home) | trial | {"MPLCONFIGDIR": matplotlib.get_cachedir()}
    result = python("-m", "cacc.fit", *LOGGED, "--seeds=2", "workers=1", cwd=tmp_path, env=env)
    assert result.returncode == 0 and "Warning" not in result.stderr, result.stderr
    runs = sorted(tmp_path.glob("run/*/seed-*/wandb/offline-run-*"))
    assert [next(one.glob("*.wandb")).stem for one in runs] == ["run-trial", "run-trial-seed-1"]
    assert len(list(runs[1].glob("files/media/images/report/*.png"))) == 3


def test_every_form_in_which_the_agent_writes_arguments_is_read(tmp_path, monkeypatch):
    swept = {"seed": 3, "agent.fast": False, "replay.prioritized": True, "agent.value_knee": None}
    swept |= {"task.min_accel": -3.5, "agent.actor": {"layers": [8, 4], "lr": 1e-5}}
    swept |= {"wandb.group": "a b"}
    values = {key: {"value": one} for key, one in swept.items()}
    forms = create_sweep_command_args({"args": values})
    (tmp_path / "a.json").write_text(json.dumps(forms.pop("args_dict")))
    save_config_file_from_dict(str(tmp_path / "a.yaml"), values)
    monkeypatch.setenv("WANDB_SWEEP_PARAM_PATH", str(tmp_path / "a.yaml"))
    wanted = run_settings(["platoon/ddpg"], from_mapping(swept))
    assert len(forms) >= 7
    for words in (*forms.values(), [str(tmp_path / "a.json")]):
        for argv in (["platoon/ddpg", *words], [*words, "platoon/ddpg"]):
            assert requested_settings(plain_arguments(argv)) == wanted, argv
