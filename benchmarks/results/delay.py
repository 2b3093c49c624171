"""Train the tuned delay presets, and write their table and the transfer table."""

from benchmarks.common import markdown, save
from benchmarks.results.runs import Run, each, parse_options, seeded, train_all

CASES = ("kinematic", "delay", "lag", "both")
PAPER_FINDS = {
    "delay": "It copes",
    "lag": "It takes longer to settle",
    "both": "It swings for ever, by up to 0.73 m",
}
LATE = "late_gap_error_m"


def main() -> None:
    options = parse_options(__doc__, "runs/delay-results", data=False)
    plan = [(case, preset, (0, 1, 2)) for case in CASES for preset in ("gradient", "td3", "ddpg")]
    plan.append(("both", "fh-ddpg-ss", (0,)))
    groups = {
        (case, preset): seeded(
            options.out, f"{preset}-{case}", f"delay/{preset}", f"task.case={case}", seeds=seeds
        )
        for case, preset, seeds in plan
    }
    train_all([run for runs in groups.values() for run in runs], options)

    rows = []
    for (case, preset), runs in groups.items():
        scores = runs[0].scores
        if preset == "gradient":
            late = f"{scores['dp']['measures'][LATE]:.3f}"
            below = f"{scores['dp']['sum'] / scores['lp']['sum'] - 1:.1%}"
            rows.append([f"`{case}`, optimum {scores['lp']['sum']:.4f}", "`dp`", below, late])
        rows.append(
            [
                "",
                f"`{preset}`",
                each(map(below_optimum, runs), ".1%"),
                f"{max(run.measure(LATE) for run in runs):.3f}",
            ]
        )
    header = ["Case", "", "Below the optimum", "Late gap error (m)"]
    save("delay", markdown(header, rows, labels=2), options.out)

    rows, naive = [], groups["kinematic", "td3"]
    for case in CASES[1:]:
        folders = [run.folder for run in naive]
        scores = naive[0].evaluate(f"on-{case}", *folders, "lp", f"task.case={case}")["test"]
        found = [scores[str(folder)] for folder in folders]
        rows.append(
            [
                f"`{case}`",
                PAPER_FINDS[case],
                each((one["sum"] / scores["lp"]["sum"] - 1 for one in found), ".0%"),
                each((one["measures"][LATE] for one in found), ".2f"),
            ]
        )
    header = ["Plant", "The paper finds", "Below its optimum", "Late gap error (m)"]
    save("transfer", markdown(header, rows, labels=2), options.out)


def below_optimum(run: Run) -> float:
    return run.scores["controller"]["sum"] / run.scores["lp"]["sum"] - 1


if __name__ == "__main__":
    main()
