"""Train the tuned traction presets, and write their table."""

from benchmarks.common import markdown, save
from benchmarks.results.runs import each, parse_options, seeded, train_all

REWARD, JERK = "mean_step_reward", "jerk_spread_mps3"
TUNED = {
    "gradient": ["traction/gradient"],
    "td3": ["traction/td3"],
    "td3-wet": ["traction/td3", "task.road=wet"],
    "td3-cut-out": ["traction/td3", "task.scenario=cut-out"],
}


def main() -> None:
    options = parse_options(__doc__, "runs/traction-results", data=False)
    groups = {name: seeded(options.out, name, *words) for name, words in TUNED.items()}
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
    save("traction", markdown(header, rows), options.out)


if __name__ == "__main__":
    main()
