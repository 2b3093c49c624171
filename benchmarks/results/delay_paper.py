"""Figures 3 and 4 of Lin, McPhee and Azad and their claims, from `delay/ddpg-paper`."""

from benchmarks.common import markdown, save
from benchmarks.results.delay import CASES, LATE, PAPER_FINDS
from benchmarks.results.runs import draw, each, parse_options, seeded, train_all

NO_DELAY = "agent.actor.layers=[64,64]", "agent.critic.layers=[64,64]", "train.steps=1e6"
NAIVE, INFORMED = "Trained on kinematic", "Trained on this plant"


def main() -> None:
    options = parse_options(__doc__, "runs/delay-paper-results", data=False)
    groups = {}
    for case in CASES:
        words = "delay/ddpg-paper", f"task.case={case}", *NO_DELAY * (case in ("kinematic", "lag"))
        groups[case] = seeded(options.out, case, *words, *options.set, seeds=options.seeds)
    train_all([run for runs in groups.values() for run in runs], options)

    rows = []
    for case, own in groups.items():
        methods = {INFORMED: own} | ({NAIVE: groups["kinematic"]} if case != "kinematic" else {})
        figures = {"the-test-episode": f"figures-3-and-4-{case}"}
        found = draw(options.out, f"on-{case}", methods, figures, "dp", "lp")
        optimum = found["test"]["lp"]["sum"]
        for label in methods:
            scores = [found["test"][name] for name in found["seeds"][label]["runs"]]
            rows.append(
                [
                    f"`{case}`",
                    label,
                    PAPER_FINDS[case] if label == NAIVE else "It is near the optimum",
                    each((one["sum"] / optimum - 1 for one in scores), ".0%"),
                    each((one["measures"][LATE] for one in scores), ".2f"),
                ]
            )
    header = ["Plant", "", "The paper finds", "Below the optimum", "Late gap error (m)"]
    save("delay paper", markdown(header, rows, labels=3), options.out)


if __name__ == "__main__":
    main()
