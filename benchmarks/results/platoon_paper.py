"""Train follower 1 with the platoon paper's own settings, and rewrite the table of its claims."""

from statistics import fmean

from benchmarks.common import markdown, publish
from benchmarks.results.runs import each, parse_options, seeded, train_all, verdict

# Follower 1 in Table IV of Liu, Lei, Zheng and Zhang.
PAPER = {"ddpg": -0.0680, "fh-ddpg": -0.0736, "fh-ddpg-ss": -0.0600}
CLOSE = 0.1
SMOOTH = "agent.critic.activation=silu"  # the one change that shows why FH-DDPG-SS misses


def main() -> None:
    options = parse_options(__doc__, "runs/platoon-paper-results")
    settings = [f"data.{part}={options.data}/ngsim/i80-{part}.mat" for part in ("train", "test")]
    settings += ["data.accel_scale=0.1", "task.followers=1", "train.steps=500000"]
    groups = {
        name: seeded(options.out, f"{name}-paper", f"platoon/{name}-paper", *settings)
        for name in PAPER
    }
    smooth = seeded(options.out, "smooth", "platoon/fh-ddpg-ss-paper", *settings, SMOOTH)
    train_all([*(run for runs in groups.values() for run in runs), *smooth], options)
    ours = {
        name: [run.scores["controller"]["sum"] for run in runs] for name, runs in groups.items()
    }

    rows = []
    for name, printed in PAPER.items():
        close = sum(one >= printed * (1 + CLOSE) for one in ours[name])
        count = f"{close} of {len(ours[name])} seeds are within {CLOSE:.0%}, or better"
        rows.append([f"{name.upper()}'s return", f"{printed:.4f}", each(ours[name], ".4f"), count])
    changed = each((run.scores["controller"]["sum"] for run in smooth), ".4f")
    rows.append([f"The same, with `{SMOOTH}`", "", changed, ""])
    for rival in ("fh-ddpg", "ddpg"):
        leads = [1 - one / other for one in ours["fh-ddpg-ss"] for other in ours[rival]]
        rows.append(
            [
                f"FH-DDPG-SS leads {rival.upper()} by",
                f"{1 - PAPER['fh-ddpg-ss'] / PAPER[rival]:.0%}",
                f"{fmean(leads):.0%} ({min(leads):.0%} to {max(leads):.0%})",
                verdict(leads),
            ]
        )
    publish("platoon paper", markdown(["Claim", "The paper", "Ours", "Verdict"], rows, 4))


if __name__ == "__main__":
    main()
