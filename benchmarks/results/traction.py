"""Train the traction presets, test the thesis's claims, and rewrite the docs' tables."""

import csv
from statistics import mean

from benchmarks.common import markdown, publish
from benchmarks.results.runs import Run, each, parse_options, seeded, train_all, verdict

REWARD, JERK = "mean_step_reward", "jerk_spread_mps3"
TUNED = {
    "gradient": ["traction/gradient"],
    "td3": ["traction/td3"],
    "td3-wet": ["traction/td3", "task.road=wet"],
    "td3-cut-out": ["traction/td3", "task.scenario=cut-out"],
}
BATCHES = (32, 128)  # the thesis's best, and its first choice
THESIS = {
    **{f"batch-{n}": ["traction/ddpg-paper", f"agent.batch_size={n}"] for n in BATCHES},
    "per-paper": ["traction/ddpg-per-paper"],
    "l2": ["traction/ddpg-paper", "agent.batch_size=32", "agent.critic.weight_decay=0.3"],
    "td3-paper": ["traction/td3-paper"],
}


def main() -> None:
    options = parse_options(__doc__, "runs/traction-results", data=False)
    groups = {name: seeded(options.out, name, *words) for name, words in (TUNED | THESIS).items()}
    train_all([run for runs in groups.values() for run in runs], options)

    cut_out = groups["td3-cut-out"]
    sumo = cut_out[0].evaluate("sumo", *(run.folder for run in cut_out))["sumo"]
    rows = [
        [
            f"`{' '.join(words).removeprefix('traction/')}`",
            each((run.measure(REWARD) for run in groups[name]), ".3f"),
            f"{groups[name][0].scores['tuned:acc']['measures'][REWARD]:.3f}",
            f"{sum(run.measure('crashes') for run in groups[name]):.0f}",
            f"{min(run.measure('least_gap_m') for run in groups[name]):.1f}",
        ]
        for name, words in TUNED.items()
    ]
    found = [sumo[str(run.folder)] for run in cut_out]
    rows.append(
        [
            "The last, in SUMO",
            each((one[REWARD] for one in found), ".3f"),
            f"{sumo['tuned:acc'][REWARD]:.3f}",
            sum(one["collisions"] for one in found),
            f"{min(one['least_gap_m'] for one in found):.1f}",
        ]
    )
    header = ["", "Mean step reward", "Tuned ACC's", "Crashes", "Least gap (m)"]
    publish("traction", markdown(header, rows))
    publish("thesis", claims_table({name: groups[name] for name in THESIS}))


def claims_table(groups: dict[str, list[Run]]) -> str:
    """Each claim, then each side's figure for every seed, then whether the seeds bear it out."""
    figures = {
        "reward": lambda run: run.measure(REWARD),
        "jerk spread": lambda run: run.measure(JERK),
        "reward while learning": while_learning,
    }
    claims = [  # text, figure, for, against, the ratio that it needs
        ("TD3 earns half as much again as DDPG", "reward", "td3-paper", "batch-32", 1.5),
        ("TD3 has under half of DDPG's jerk", "jerk spread", "td3-paper", "batch-32", 0.5),
        ("Prioritized replay ends a little higher", "reward", "per-paper", "batch-32", 1),
        ("It learns sooner", "reward while learning", "per-paper", "batch-32", 1),
        ("An L2 penalty of 0.3 suppresses jerk", "jerk spread", "l2", "batch-32", 1),
        ("Batch 32 learns sooner than 128", "reward while learning", "batch-32", "batch-128", 1),
    ]
    rows = []
    for text, figure, favoured, rival, ratio in claims:
        ours, theirs = ([figures[figure](run) for run in groups[one]] for one in (favoured, rival))
        sign = -1 if "jerk" in figure else 1
        margins = [sign * (one - ratio * other) for one in ours for other in theirs]
        rows.append([text, figure, each(ours, ".2f"), each(theirs, ".2f"), verdict(margins)])
    return markdown(["The thesis", "Figure", "Measured", "Against", "Verdict"], rows, labels=2)


def while_learning(run: Run) -> float:
    """The mean step reward over all validations: the area under the learning curve."""
    rows = csv.DictReader((run.folder / "metrics.csv").read_text().splitlines())
    return mean(float(cell) for row in rows if (cell := row[f"validation/{REWARD}"]))


if __name__ == "__main__":
    main()
