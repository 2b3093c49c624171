"""Train the path presets, test the paper's claim, and write the tables."""

from statistics import mean
from typing import Any

from scipy.stats import ttest_ind

from benchmarks.common import markdown, save
from benchmarks.results.runs import CANNOT_TELL, Run, draw, each, parse_options, seeded, train_all

CLAIMED = {
    "rms_steering_rate_radps": ("RMS steering rate (rad/s)", ".3f"),
    "rms_jerk_mps3": ("RMS jerk (m/s³)", ".2f"),
    "rms_lateral_error_m": ("RMS lateral error (m)", ".2f"),
    "early_ends": ("Early ends in 100", ".0f"),
}


def main() -> None:
    options = parse_options(__doc__, "runs/path-results", data=False)
    tuned = {name: seeded(options.out, name, f"path/{name}") for name in ("gradient", "td3")}
    adam, rmsprop = (
        seeded(options.out, name, f"path/{name}", *options.set, seeds=range(5))
        for name in ("ddpg-paper", "ddpg-rmsprop-paper")
    )
    train_all([*tuned["gradient"], *tuned["td3"], *adam, *rmsprop], options)

    baselines = tuned["td3"][0].scores
    rows = [row(name, [baselines[name]]) for name in ("lqr", "stanley")]
    rows += [row(name, [run.scores["controller"] for run in runs]) for name, runs in tuned.items()]
    header = ["", "Return", "On the test road", "Early ends", "Lateral RMS (m)"]
    save("path", markdown(header, rows), options.out)
    save("rmsprop", claim_table(adam, rmsprop), options.out)
    figures = {"learning-curves": "figure-5", "the-test-road": "figures-8-to-12"}
    draw(options.out, "optimisers", {"RMSprop": rmsprop, "Adam": adam}, figures)


def claim_table(*sides: list[Run]) -> str:
    """A run that never learns to drive is shown, and left out of the means."""
    rows = []
    for key, (label, spec) in CLAIMED.items():
        seeds = [each((run.measure(key) for run in runs), spec) for runs in sides]
        driving = [
            [run.measure(key) for run in runs if run.measure("early_ends") < 100] for runs in sides
        ]
        p = ttest_ind(*driving, equal_var=False).pvalue
        adam, rmsprop = map(mean, driving)
        verdict = CANNOT_TELL if p > 0.05 else "Agrees" if rmsprop < adam else "Disagrees"
        rows.append([label, *seeds, f"{adam:.2g} / {rmsprop:.2g}", f"{p:.2f}", verdict])
    return markdown(["", "Adam", "RMSprop", "Their means", "Welch's p", "Verdict"], rows)


def row(name: str, scores: list[Any]) -> list[str]:
    test_road = [one["probes"]["The test road"] for one in scores]
    both = [*test_road, *(one["measures"] for one in scores)]
    return [
        f"`{name}`",
        each((one["sum"] for one in scores), ".1f"),
        each((one["sum"] for one in test_road), ".1f"),
        f"{sum(one['early_ends'] for one in both):.0f}",
        f"{max(one['worst_rms_lateral_error_m'] for one in both):.3f}",
    ]


if __name__ == "__main__":
    main()
