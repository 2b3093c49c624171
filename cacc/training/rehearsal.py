"""The end of a run, tried before its training, so that a user's own code fails early."""

import sys
import tempfile
import traceback
from functools import partial
from pathlib import Path
from typing import Any

import torch

from cacc.agents.parts.controllers import export_best
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.baselines import TUNED, Baselines
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.episode_plots import episode_plots
from cacc.evaluation.policies import open_controller, team_of
from cacc.support.errors import UserError


def rehearse(agent: Any, test: Task, baselines: Baselines) -> None:
    """Export the untrained policy, drive it beside the baselines, and make the report's parts."""
    if all(type(one).__module__.startswith("cacc.") for one in (agent, test)):
        return
    blank = {"actors": [agent.blank_actors()[0].state_dict()]}
    part = "exporting a policy"
    try:
        with tempfile.TemporaryDirectory() as scratch, torch.random.fork_rng(devices=[]):
            (file,) = export_best(agent.settings, test, blank, Path(scratch, "controller.onnx"))
            teams: dict[str, PoliciesFor] = {
                "controller": partial(team_of, [open_controller(file)])
            }
            for name in baselines.defaults():
                part = f"the baseline {name}"
                if not baselines.is_slow(name):
                    teams[name] = baselines.named(name.removeprefix(TUNED))
                    Comparison(test, {name: teams[name](test)})
            part = "the report"
            comparison = Comparison(test, {"controller": teams["controller"](test)})
            comparison.probe(teams)
            comparison.tables()
            episode_plots(comparison)
    except UserError:
        raise
    except Exception as error:  # a user's code can fail in any way
        raise UserError(
            f"This run would fail after its training, in {part}, with {_where(error)}\n"
            "Mend that first. Nothing was trained."
        ) from error


def _where(error: Exception) -> str:
    """The error, with its last line in the user's own code."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<"
    own = [
        f" at {one.filename}, line {one.lineno}"
        for one in frames
        if not one.filename.startswith(ours)
    ]
    return f"{type(error).__name__}{''.join(own[-1:])}: {str(error).partition(chr(10))[0]}"
