"""Wang's studies with the `-paper` presets: the thesis's main figures, and its claims."""

from statistics import mean

from benchmarks.common import markdown, save
from benchmarks.results.runs import Run, draw, each, parse_options, seeded, train_all, verdict
from benchmarks.results.traction import JERK, REWARD
from cacc.config.run_folder import RunFolder

DDPG = "traction/ddpg-paper", "agent.batch_size=32"  # the batch of the thesis's later studies
RUNS = {
    "ddpg": DDPG,
    "batch-128": DDPG[:1],
    "dropout-0.2": (*DDPG, "agent.critic.dropout=0.2"),
    "dropout-0.5": (*DDPG, "agent.critic.dropout=0.5"),
    "l2-0.3": (*DDPG, "agent.critic.weight_decay=0.3"),
    "random-spacing": (*DDPG, "task.random_start=spacing"),
    "random-speed": (*DDPG, "task.random_start=speed"),
    "per": ("traction/ddpg-per-paper",),
    "td3": ("traction/td3-paper",),
    "cut-out": (*DDPG, "task.scenario=cut-out"),
}
STUDIES = {  # by the thesis's figures
    "4.04-4.11-batch": ("ddpg", "batch-128"),
    "4.12-4.18-dropout": ("ddpg", "dropout-0.2", "dropout-0.5"),
    "4.19-4.25-l2": ("ddpg", "l2-0.3"),
    "4.26-4.30-starts": ("ddpg", "random-spacing", "random-speed"),
    "4.31-4.36-per-and-td3": ("ddpg", "per", "td3"),
    "4.37-on-cut-out": ("cut-out",),
}
FIGURES = "learning-curves", "the-test-episode", "distributions"
CLAIMS = [  # text, figure, for, against, the ratio that it needs
    ("TD3 earns half as much again as DDPG", "reward", "td3", "ddpg", 1.5),
    ("TD3 has under half of DDPG's jerk", "jerk spread", "td3", "ddpg", 0.5),
    ("Prioritized replay ends a little higher", "reward", "per", "ddpg", 1),
    ("It learns sooner", "reward while learning", "per", "ddpg", 1),
    ("An L2 penalty of 0.3 suppresses jerk", "jerk spread", "l2-0.3", "ddpg", 1),
    ("Batch 32 learns sooner than 128", "reward while learning", "ddpg", "batch-128", 1),
    ("A dropout of 0.2 does better than one of 0.5", "reward", "dropout-0.2", "dropout-0.5", 1),
    (
        "A random spacing learns sooner than a random speed",
        "reward while learning",
        "random-spacing",
        "random-speed",
        1,
    ),
]


def main() -> None:
    options = parse_options(__doc__, "runs/traction-paper-results", data=False)
    groups = {
        name: seeded(options.out, name, *words, *options.set, seeds=options.seeds)
        for name, words in RUNS.items()
    }
    train_all([run for runs in groups.values() for run in runs], options)
    for study, names in STUDIES.items():
        figures = {one: f"{study}-{one}" for one in FIGURES}
        draw(options.out, study, {name.upper(): groups[name] for name in names}, figures)
    save("thesis", claims_table(groups), options.out)


def claims_table(groups: dict[str, list[Run]]) -> str:
    """Each claim, then each side's figure for every seed, then whether the seeds bear it out."""
    figures = {
        "reward": lambda run: run.measure(REWARD),
        "jerk spread": lambda run: run.measure(JERK),
        "reward while learning": lambda run: mean(
            RunFolder(run.folder).logged(f"validation/{REWARD}")
        ),
    }
    rows = []
    for text, figure, favoured, rival, ratio in CLAIMS:
        ours, theirs = ([figures[figure](run) for run in groups[one]] for one in (favoured, rival))
        sign = -1 if "jerk" in figure else 1
        margins = [sign * (one - ratio * other) for one in ours for other in theirs]
        rows.append([text, figure, each(ours, ".2f"), each(theirs, ".2f"), verdict(margins)])
    for text, name, sign in (
        ("A dropout of 0.5 always ends in a collision", "dropout-0.5", 1),
        ("DDPG survives the cut-out", "cut-out", -1),
    ):
        crashes = [run.measure("crashes") for run in groups[name]]
        agreement = verdict([sign * (one - 0.5) for one in crashes])
        rows.append([text, "collisions", each(crashes, ".0f"), "", agreement])
    return markdown(["The thesis", "Figure", "Measured", "Against", "Verdict"], rows, labels=2)


if __name__ == "__main__":
    main()
