"""Train the path presets, test the paper's claim, and rewrite the tables in docs/results.md."""

from statistics import mean, stdev
from typing import Any

from common import markdown, publish
from runs import each, parse_options, seeded, train_all
from scipy.stats import ttest_ind

CLAIMED = {
    "rms_steering_rate_radps": "RMS steering rate (rad/s)",
    "rms_jerk_mps3": "RMS jerk (m/s³)",
    "rms_lateral_error_m": "RMS lateral error (m)",
    "early_ends": "Early ends in 100",
}


def main() -> None:
    options = parse_options(__doc__, "runs/path-results", data=False)
    td3 = seeded(options.out, "td3", "path/td3")
    adam, rmsprop = (
        seeded(options.out, name, f"path/{name}", seeds=range(5))
        for name in ("ddpg-paper", "ddpg-rmsprop-paper")
    )
    train_all([*td3, *adam, *rmsprop], options)

    baselines = td3[0].scores
    rows = [row(name, [baselines[name]], "") for name in ("lqr", "stanley")]
    rows.append(row("td3", [run.scores["controller"] for run in td3], f"{td3[0].cpu_s:.0f} s"))
    header = ["", "Return", "On the test road", "Early ends", "Lateral RMS (m)", "CPU time"]
    publish("results.md", "path", markdown(header, rows))

    rows = []
    for key, label in CLAIMED.items():
        sides = [[run.measure(key) for run in runs] for runs in (adam, rmsprop)]
        cells = [f"{mean(side):.3g} ± {stdev(side):.2g}" for side in sides]
        varies = any(map(stdev, sides))
        rows.append([label, *cells, f"{ttest_ind(*sides, equal_var=False).pvalue:.2f}" * varies])
    publish("results.md", "rmsprop", markdown(["", "Adam", "RMSprop", "Welch's p"], rows))


def row(name: str, scores: list[Any], time: str) -> list[str]:
    test_road = [one["probes"]["The test road"] for one in scores]
    both = [*test_road, *(one["measures"] for one in scores)]
    return [
        f"`{name}`",
        each((one["sum"] for one in scores), ".1f"),
        each((one["sum"] for one in test_road), ".1f"),
        f"{sum(one['early_ends'] for one in both):.0f}",
        f"{max(one['worst_rms_lateral_error_m'] for one in both):.3f}",
        time,
    ]


if __name__ == "__main__":
    main()
