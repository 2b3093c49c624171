"""The manual, followed as it is written: its links, commands and code."""

import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

import gymnasium
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from cacc import fit
from cacc.config.run_folder import RunFolder
from cacc.tasks.highway.scenarios.manoeuvres import read_manoeuvres
from cacc_serve import Controller
from helpers import QUIET, TINY, serving, summary

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def executed(code):
    names = {}
    exec(code, names)
    return names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_pages_are_up_to_date_and_leave_no_setting_unexplained():
    for name, page in runpy.run_path(ROOT / "docs/reference.py")["PAGES"].items():
        assert page() == (ROOT / "docs" / name).read_text("utf-8"), "Run python docs/reference.py"
        assert "` |  |" not in page()


def test_every_training_command_is_understood(command):
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    lines = re.findall(r"python -m cacc\.fit ([a-z]+/[^`\n:]*)(?=[`\n])", text)
    for name in ("van.yaml", "my-car.yaml", "my-truck.yaml"):
        Path(name).write_text(*blocks("highway.md", "yaml"))
    assert len(lines) > 5
    for line in lines:
        status, printed = command(fit, *shlex.split(line, comments=True), "--show")
        assert status == 0, printed


def test_the_sample_config_and_manoeuvre_are_read(command):
    Path("mine.yaml").write_text(*blocks("training.md", "yaml"))
    assert "lag_s: 0.3" in command(fit, "mine.yaml", "--show")[1]
    Path("mine.yaml").write_text(*blocks("highway.md", "yaml"))
    assert "max_brake: 7" in command(fit, "highway/gradient", "mine.yaml", "--show")[1]
    Path("mine.yaml").write_text(*blocks("checks.md", "yaml"))
    assert read_manoeuvres(Path("mine.yaml"))["queue ahead"].followers == 4


def test_the_deployment_examples_all_give_one_command(shipped, monkeypatch):
    in_process, with_memory, _, over_udp = blocks("deployment.md", "python")
    page = (ROOT / "docs/deployment.md").read_text("utf-8")
    route, body = re.search(r"curl localhost:8000(\S+) -d '(.*?)'", page, re.DOTALL).groups()
    monkeypatch.chdir(ROOT)
    assert -3.5 < executed(*blocks("highway.md", "python"))["command"].accel < 0
    monkeypatch.chdir(shipped.parent)
    found = executed(in_process)
    commands = [found["action"][0]]
    assert executed(with_memory)["state"].any()
    with serving(shipped) as service:
        patient = over_udp.replace("9000, deadline_s=0.02", f"{service.udp_port}, deadline_s=30")
        commands.append(executed(patient)["action"][0])
        with urlopen(f"http://127.0.0.1:{service.port}{route}", body.encode(), 30) as reply:
            commands.append(json.load(reply)["action"]["command"])
    assert commands == pytest.approx([Controller(shipped)(found["values"])[0]] * 3, abs=1e-5)


def test_the_torchrl_loop_earns_what_lqr_does():
    steps = executed(*blocks("tasks/platoon.md", "python"))["steps"]
    assert float(steps["next", "reward"].sum((1, 2)).mean()) == pytest.approx(-0.30047, abs=1e-4)


def test_a_task_of_your_own_learns(tmp_path, monkeypatch):
    task, _, in_gymnasium = blocks("own-task.md", "python")
    (tmp_path / "hill.py").write_text(task)
    (tmp_path / "hill.yaml").write_text(*blocks("own-task.md", "yaml"))
    script = Path(sys.executable).with_name("cacc")
    subprocess.run([script, "fit", "hill.yaml", "out=run", *QUIET], cwd=tmp_path, check=True)
    scores = summary(RunFolder(tmp_path / "run"))["test"]
    assert scores["controller"]["sum"] > 1.5 * scores["proportional"]["sum"]
    monkeypatch.syspath_prepend(tmp_path)
    assert executed(in_gymnasium)["env"].unwrapped.task.settings.road == "wet"
    check_env(gymnasium.make("cacc/Delay-v0", task="hill:Hill").unwrapped)


def test_the_python_examples_run_at_a_small_size(tmp_path, monkeypatch, recwarn):
    monkeypatch.chdir(tmp_path)
    small = '{"train.steps": 3000, "task.horizon": 20, "wandb.mode": "disabled", '
    as_fit, own_trainer, elsewhere, pendulum, collected, _ = (
        re.sub(r'(train|TD3)(\("[\w/-]+", )\{', rf"\1\2{small}", code.replace("30_000", "1500"))
        for code in blocks("python.md", "python")
    )
    found = executed(as_fit)
    assert found["command"].shape == (1,) and found["comparison"].passed
    assert {"Mine", "Idle"} < executed(elsewhere)["comparison"].metrics["test"].keys()
    assert executed(own_trainer)["agent"].finished and executed(pendulum)["agent"].finished
    (agent := executed(collected)["agent"]).collect()
    assert agent.env_steps == 1024 * agent.task.followers
    shown = [one for one in recwarn if issubclass(one.category, (UserWarning, FutureWarning))]
    assert [str(one.message) for one in shown] == []
    assert [len(Controller(f"{name}.onnx").names) for name in ("controller", "pendulum")] == [5, 3]


def test_an_algorithm_of_your_own_trains_resumes_and_takes_effect(command, tmp_path, monkeypatch):
    (tmp_path / "bounded.py").write_text(blocks("python.md", "python")[-1])
    monkeypatch.syspath_prepend(tmp_path)
    own = "agent.name=bounded:BoundedTD3", "agent.highest_value=-7"
    assert command(fit, "platoon/td3", *own, *TINY, "out=run")[0] == 0
    assert command(fit, "resume=run", "train.steps=4500")[0] == 0
    from bounded import BoundedTD3

    learner = BoundedTD3.load_from_checkpoint("run/checkpoints/last.ckpt").learners[0]
    assert learner.target_value(torch.zeros(4, 5)).max() <= -7
    assert BoundedTD3("platoon").settings.agent.name == "bounded:BoundedTD3"
