"""Train every platoon preset on NGSIM, and rewrite the platoon tables in docs/results.md."""

from statistics import fmean
from typing import Any

from benchmarks.common import markdown, publish
from benchmarks.results.runs import SEEDS, Run, parse_options, train_all

HEADLINE = ("gradient", "fh-ddpg-ss", "td3", "ddpg", "ddpg-per")
ABLATIONS = ("fh-ddpg-sa-nb", "fh-ddpg-nb", "fh-ddpg-sa", "fh-ddpg")
PRESETS = {1: HEADLINE, 0.1: ("td3", "ddpg", "fh-ddpg-ss", *ABLATIONS)}
# Table IV of Liu, Lei, Zheng and Zhang: follower 1, and the sum.
PAPER = {
    "fh-ddpg-ss": (-0.0600, -0.2902),
    "fh-ddpg": (-0.0736, -0.3364),
    "ddpg": (-0.0680, -0.5435),
    "hcfs": (-0.0673, -0.3246),
}
HEADER = ["", "Follower 1", "Sum", "Sum, worst seed", "Below optimum", "CPU time", "Memory"]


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
    one_follower = "task.followers=1", "train.steps=500000"
    papers = {
        one: run(f"{one}-paper", 0.1, 0, *one_follower) for one in ("fh-ddpg-ss", "fh-ddpg", "ddpg")
    }
    every = [one for presets in tuned.values() for runs in presets.values() for one in runs]
    train_all([*every, *papers.values()], options)

    for scale, presets in tuned.items():
        publish(
            "results.md", f"platoon at {scale}", returns_table(presets, papers if scale < 1 else {})
        )
    publish(
        "results.md", "pulse", pulse_table({scale: tuned[scale]["fh-ddpg-ss"] for scale in tuned})
    )


def returns_table(presets: dict[str, list[Run]], papers: dict[str, Run]) -> str:
    yardsticks = presets["td3"][0].read("metrics.json")["test"]
    optimum = yardsticks["clairvoyant"]["sum"]

    def row(name: str, scores: list[Any], runs: list[Run]) -> list[str]:
        first = fmean(score["followers"][0] for score in scores)
        sums = [score["sum"] for score in scores]
        whole = [
            f"{fmean(sums):.5f}",
            f"{min(sums):.5f}" * bool(sums[1:]),
            f"{fmean(sums) / optimum - 1:.2%}",
        ]
        used = [run.read("usage.json") for run in runs]
        cost = ["", ""]
        if used:
            cost = [
                f"{fmean(u['cpu_s'] for u in used):.0f} s",
                f"{max(u['peak_mb'] for u in used) / 1024:.2f} GB",
            ]
        is_whole = len(scores[0]["followers"]) > 1
        printed = PAPER.get(name.strip("`").removesuffix("-paper"))
        paper = [" / ".join(f"{figure:.4f}" for figure in printed) if printed else ""] * bool(
            papers
        )
        return [name, f"{first:.5f}", *(whole if is_whole else [""] * 3), *cost, *paper]

    def scores(runs: list[Run]) -> list[Any]:
        return [run.read("metrics.json")["test"]["controller"] for run in runs]

    names = [f"hcfs:{run.folder}" for run in presets["ddpg"]]
    hybrids = presets["ddpg"][0].evaluate("hcfs", *names)["test"]
    rows = [row(f"`{name}`", [yardsticks[name]], []) for name in ("clairvoyant", "lqr")]
    rows += [row(f"`{name}`", scores(runs), runs) for name, runs in presets.items()]
    rows += [row("`hcfs`", [hybrids[name] for name in names], [])]
    rows += [row(f"`{name}-paper`", scores([run]), [run]) for name, run in papers.items()]
    return markdown(HEADER + ["Paper: follower 1 / sum"] * bool(papers), rows)


def pulse_table(by_scale: dict[float, list[Run]]) -> str:
    peaks = {}
    for scale, runs in by_scale.items():
        *found, lqr = (
            runs[0].evaluate("pulse", *(run.folder for run in runs), "lqr")["test"].values()
        )
        peaks["`lqr`"] = lqr["probes"]["Pulse test"]
        for seed, learned in zip(SEEDS, found, strict=True):
            peaks[f"`fh-ddpg-ss`, scale {scale}, seed {seed}"] = learned["probes"]["Pulse test"]
    rows = [
        [
            name,
            *(", ".join(f"{x:.3f}" for x in one[error]) for error in ("speed_error", "gap_error")),
        ]
        for name, one in peaks.items()
    ]
    return markdown(["", "Peak speed error (m/s)", "Peak gap error (m)"], rows)


if __name__ == "__main__":
    main()
