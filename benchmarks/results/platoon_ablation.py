"""Switch NB, SA and SS on in turn, for follower 1, and test with and without the jerk clip."""

from dataclasses import replace
from statistics import fmean

from benchmarks.common import markdown, save
from benchmarks.results.platoon_paper import paper_leader
from benchmarks.results.runs import Run, each, parse_options, seeded, train_all
from cacc import config
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.agents.parts.controllers import export_best
from cacc.env.problem import Problem
from cacc.evaluation.policies import open_controller, team_of
from cacc.evaluation.rollout import rollout

OFF = "induction.carry_weights=false", "induction.stationary_steps=0", "induction.refine_share=0"
STEPS = {"fh-ddpg": "FH-DDPG", "nb": "With NB", "nb-sa": "With NB and SA", "ss": "With all three"}


def main() -> None:
    options = parse_options(__doc__, "runs/platoon-ablation")
    settings = "platoon/fh-ddpg-ss-paper", *paper_leader(options.data), *options.set
    settings += "task.followers=1", "train.steps=500000"
    groups = {
        name: seeded(options.out, name, *settings, *OFF[on:], seeds=options.seeds)
        for on, name in enumerate(STEPS)
    }
    train_all([run for runs in groups.values() for run in runs], options)
    rows = []
    for name, runs in groups.items():
        sides = [run.scores["controller"]["sum"] for run in runs], [*map(unclipped, runs)]
        cells = [cell for one in sides for cell in (each(one, ".4f"), f"{fmean(one):.4f}")]
        rows.append([STEPS[name], *cells])
    header = ["", "With the clip", "Mean", "Without it", "Mean"]
    save("platoon ablation", markdown(header, rows), options.out)


def unclipped(run: Run) -> float:
    """The same policy's test return, exported with no clip."""
    saved = Checkpoint.load(run.folder / "checkpoints/last.ckpt")
    settings = config.from_dict(saved.config)
    settings = replace(settings, task=replace(settings.task, jerk_clip=None))
    task = Problem(settings.task, settings.data, test_only=True).test()
    files = export_best(settings, task, saved.best, run.folder / "unclipped" / "controller.onnx")
    return float(rollout(task, team_of([*map(open_controller, files)], task)).returns.mean())


if __name__ == "__main__":
    main()
