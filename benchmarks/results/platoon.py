"""Train every platoon preset on NGSIM, and write the platoon tables."""

from statistics import fmean
from typing import Any

from benchmarks.common import markdown, save
from benchmarks.results.runs import SEEDS, Run, parse_options, train_all

HEADLINE = ("gradient", "fh-ddpg-ss", "td3", "ddpg", "ddpg-per")
ABLATIONS = ("fh-ddpg-sa-nb", "fh-ddpg-nb", "fh-ddpg-sa", "fh-ddpg")
PRESETS = {1: HEADLINE, 0.1: ("td3", "ddpg", "fh-ddpg-ss", *ABLATIONS)}
HEADER = ["", "Follower 1", "Sum", "Sum, worst seed", "Below optimum"]


def main() -> None:
    options = parse_options(__doc__, "runs/platoon-results")
    data = [f"data.{part}={options.data}/ngsim/i80-{part}.mat" for part in ("train", "test")]

    def run(preset: str, scale: float, seed: int, *more: str) -> Run:
        arguments = f"platoon/{preset}", *data, f"data.accel_scale={scale}", f"seed={seed}", *more
        return Run(options.out / f"{preset}-scale-{scale}-seed-{seed}", arguments)

    tuned = {
        scale: {preset: [run(preset, scale, seed) for seed in SEEDS] for preset in presets}
        for scale, presets in PRESETS.items()
    }
    every = [one for presets in tuned.values() for runs in presets.values() for one in runs]
    train_all(every, options)

    for scale, presets in tuned.items():
        save(f"platoon at {scale}", returns_table(presets), options.out)


def returns_table(presets: dict[str, list[Run]]) -> str:
    yardsticks = presets["td3"][0].scores

    def row(name: str, scores: list[Any]) -> list[str]:
        sums = [score["sum"] for score in scores]
        return [
            f"`{name}`",
            f"{fmean(score['followers'][0] for score in scores):.5f}",
            f"{fmean(sums):.5f}",
            f"{min(sums):.5f}" * bool(sums[1:]),
            f"{fmean(sums) / yardsticks['clairvoyant']['sum'] - 1:.2%}",
        ]

    names = [f"hcfs:{run.folder}" for run in presets["ddpg"]]
    hybrids = presets["ddpg"][0].evaluate("hcfs", *names)["test"]
    rows = [row(name, [yardsticks[name]]) for name in ("clairvoyant", "lqr")]
    rows += [
        row(name, [run.scores["controller"] for run in runs]) for name, runs in presets.items()
    ]
    rows += [row("hcfs", [hybrids[name] for name in names])]
    return markdown(HEADER, rows)


if __name__ == "__main__":
    main()
