import shutil
from pathlib import Path

import pytest

from cacc.config.registry import BUILT_IN
from helpers import python

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
OTHERS_WORK = """
import sys, cacc, cacc.gym, cacc.training.run, cacc.evaluation.job, cacc.tasks.settings
from cacc.config.registry import BUILT_IN
assert cacc.__file__.startswith(sys.argv[1]) and len(BUILT_IN) == int(sys.argv[2])
for name in BUILT_IN:
    small = ["task.horizon=10", "train.envs=8", "train.warmup_steps=0", "agent.batch_size=4"]
    agent = cacc.DDPG(name, small)
    agent.training_step(agent.next_round())
    assert name == 'route' or getattr(cacc.tasks.settings, type(agent.settings.task).__name__)
"""


# Import-linter keeps all the tasks apart, so the default task and the largest stand for them here.
@pytest.mark.parametrize("name", ["platoon", "highway"])
def test_the_other_tasks_work_once_one_is_deleted(name, tmp_path):
    for folder in ("cacc", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns(name))
    result = python("-c", OTHERS_WORK, tmp_path, len(BUILT_IN) - 1, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
