"""Both tutorials, followed from top to bottom at a small size."""

import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

from helpers import QUIET, needs

pytestmark = pytest.mark.slow

STEP = re.compile(r"```(?:python|yaml)\n(.*?)```|^    python -m (.*?)$", re.DOTALL | re.MULTILINE)


def follow(page, command, smaller):
    """Saves its files and runs its commands. Gives its Python, and each command's exit status."""
    code, statuses = "", []
    text = (Path(__file__).parents[1] / "docs/tutorials" / page).read_text("utf-8")
    for block, line in STEP.findall(text):
        if file := re.match(r"# (\S+)\n", block):
            Path(file[1]).write_text(block)
        elif line:
            module, *arguments = shlex.split(line)
            main = import_module(f"{module}.__main__" if module == "cacc.data" else module)
            status, printed = command(main, *arguments, *smaller.get(module, ()))
            assert status in (0, 1), printed
            statuses.append(status)
        else:
            code += block
    return code, statuses


@needs("cc")
def test_the_engineers_tutorial(command, default_gains):
    pytest.importorskip("fmpy", reason="needs the extra `embedded`")
    brief = "train.steps=8000", "task.horizon=10", "gradient.rollout_steps=10", "checks=[]"
    smaller = {"cacc.fit": (*QUIET, *brief), "cacc.evaluate": ["checks=[]"]}
    assert follow("engineer.md", command, smaller)[1] == [0] * 8
    header = Path("runs/truck/c/controller.h").read_text()
    assert "controller_step" in header and "CONTROLLER_HARDEST_BRAKE" in header


def test_the_researchers_tutorial(command, default_gains, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    brief = *QUIET, "train.steps=2000", "train.warmup_steps=0", "task.horizon=10", "workers=1"
    smaller = {"cacc.fit": (*brief, "seeds=2"), "cacc.sweep": (*brief, "seeds=1")}
    code, statuses = follow("researcher.md", command, smaller)
    small = '{"train.steps": 3000, "task.horizon": 20, "wandb.mode": "disabled", '
    code = code.replace('device="cpu").learn(30_000)', "n_steps=64).learn(64)")
    exec(re.sub(r'(train|TD3)(\("[\w/-]+", )\{', rf"\1\2{small}", code), {})
    assert statuses == [0] * 9 and Path("early.onnx").exists() and Path("ppo.onnx").exists()
    assert "TPF & 2 &" in Path("runs/paper/results.tex").read_text()
    assert Path("runs/paper/figures/learning-curves.pdf").exists()
    assert "Test return over seeds" in Path("runs/comparison/report.html").read_text("utf-8")
