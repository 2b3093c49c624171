"""Tables IV to VI and Figures 2 to 5 of Liu, Lei, Zheng and Zhang, from our runs."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.common import markdown, save
from benchmarks.results.runs import Run, draw, parse_options, train_all
from cacc.evaluation.plots import tidy

# Each follower's mean return, and then the sum's mean, maximum, minimum and standard deviation.
PAPER = {
    "DDPG": (-0.0680, -0.0876, -0.0899, -0.2980, -0.5435, -0.5018, -0.5822, 0.0137),
    "FH-DDPG": (-0.0736, -0.0845, -0.0856, -0.0927, -0.3364, -0.3248, -0.3532, 0.0071),
    "HCFS": (-0.0673, -0.0740, -0.0828, -0.1005, -0.3246, -0.3011, -0.3458, 0.0068),
    "FH-DDPG-SS": (-0.0600, -0.0691, -0.0776, -0.0835, -0.2902, -0.2726, -0.3114, 0.0063),
}
TABLE_VI = {
    "max": (-0.0559, -0.0644, -0.0731, -0.0787),
    "min": (-0.0650, -0.0742, -0.0833, -0.0889),
    "std": (0.0015, 0.0016, 0.0017, 0.0017),
}
SPREAD = {"max": "Maximum", "min": "Minimum", "std": "Standard deviation"}
TRAINED = "FH-DDPG-SS", "FH-DDPG", "DDPG"  # the report shows the first one's worst episode
FIGURES = {"a-typical-test-episode": "3", "the-worst-test-episode": "4", "pulse-test": "5"}
FOLLOWERS = [f"Follower {number}" for number in range(1, 5)]


def paper_leader(data: Path) -> list[str]:
    files = [f"data.{part}={data}/ngsim/i80-{part}.mat" for part in ("train", "test")]
    return [*files, "data.accel_scale=0.1"]


def main() -> None:
    options = parse_options(__doc__, "runs/platoon-paper-results")
    out, data = options.out, paper_leader(options.data)
    sets = {
        kind: {
            name: Run(
                out / f"{name.lower()}-{kind}", (f"platoon/{name.lower()}{end}", *data, *more)
            )
            for name in TRAINED
        }
        for kind, end, more in (("paper", "-paper", options.set), ("tuned", "", ()))
    }
    train_all([run for runs in sets.values() for run in runs.values()], options)
    scores = {}
    for kind, runs in sets.items():
        figures = {ours: f"figure-{number}-{kind}" for ours, number in FIGURES.items()}
        others = f"HCFS=hcfs:{runs['DDPG'].folder}", "lqr", "clairvoyant"
        methods = {name: [run] for name, run in runs.items()}
        scores[kind] = draw(out, kind, methods, figures, *others)["test"]
        learning_curves(runs).savefig(out / "figures" / f"figure-2-{kind}.pdf")
    save("platoon tables iv and v", returns_table(scores), out)
    save("platoon table vi", followers_table(out), out)
    save("platoon pulse", pulse_table(scores), out)


def returns_table(scores: dict[str, Any]) -> str:
    def figures(score: Any) -> list[float]:
        return [*score["followers"], score["sum"], *(score[key] for key in SPREAD)]

    rows = []
    for name, printed in PAPER.items():
        rows.append([name, "The paper", *printed])
        rows += [["", f"Our {kind} preset", *figures(one[name])] for kind, one in scores.items()]
    rows += [[f"`{name}`", "", *figures(scores["paper"][name])] for name in ("lqr", "clairvoyant")]
    return _table([*FOLLOWERS, "Sum", *SPREAD.values()], rows)


def followers_table(out: Path) -> str:
    rows = []
    for key, printed in TABLE_VI.items():
        rows.append([SPREAD[key], "The paper", *printed])
        for kind in ("paper", "tuned"):
            episodes = pd.read_csv(out / kind / "episodes.csv", index_col="method")
            returns = episodes.loc["FH-DDPG-SS"].filter(like="follower")
            rows.append(["", f"Our {kind} preset", *returns.agg(key)])
    return _table(FOLLOWERS, rows)


def pulse_table(scores: dict[str, Any]) -> str:
    """As in the paper, a platoon is string stable if both peaks shrink along it."""
    named = {f"{name}, {kind}": one[name] for name in PAPER for kind, one in scores.items()}
    rows = []
    for name, score in (named | {"`lqr`": scores["paper"]["lqr"]}).items():
        peaks = {one: score["probes"]["Pulse test"][f"{one}_error"] for one in ("speed", "gap")}
        stable = [one for one in peaks if all(a > b for a, b in pairwise(peaks[one]))]
        verdict = "Yes" if stable[1:] else f"In {stable[0]} only" if stable else "No"
        cells = (", ".join(f"{peak:.3f}" for peak in one) for one in peaks.values())
        rows.append([name, *cells, verdict])
    return markdown(["", "Peak speed error (m/s)", "Peak gap error (m)", "String stable"], rows)


def learning_curves(runs: dict[str, Run]) -> Figure:
    """A finite-horizon run trains its followers in turn, and DDPG trains them together."""
    figure = Figure((10, 3.5), layout="constrained")
    for number, axes in enumerate(figure.subplots(1, 4, sharey=True), 1):
        for name, run in runs.items():
            key = f"validation/follower_{number}"
            rows = pd.read_csv(run.folder / "metrics.csv").dropna(subset=key)
            steps = rows["env_steps"] / 4
            if "train/follower" in rows:
                own = steps.max()
                steps = rows["env_steps"] - (number - 1) * own
                rows, steps = (one[(steps > 0) & (steps <= own)] for one in (rows, steps))
            axes.plot(steps / 100, -rows[key], marker=".", label=name)
        axes.set(title=f"Follower {number}", xlabel="episodes of 100 steps", yscale="log")
        tidy(axes)
    figure.axes[0].set_ylabel("validation cost (minus the return)")
    lines, names = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside lower center", ncols=len(names), frameon=False)
    note = "A finite-horizon follower drives its untrained steps with its predecessor's actors."
    figure.suptitle(note, fontsize="medium")
    return figure


def _table(header: list[str], rows: list[list[Any]]) -> str:
    cells = [[*row[:2], *(f"{one:.4f}" for one in row[2:])] for row in rows]
    return markdown(["", "", *header], cells, labels=2)


if __name__ == "__main__":
    main()
