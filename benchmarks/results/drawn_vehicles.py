"""Draw plausible vehicle files, follow the advice of `fit --show`, train, and count the passes."""

import argparse
import random
import re
from pathlib import Path

from benchmarks.common import markdown, save
from benchmarks.results.runs import Run, train_all

KINDS = "car", "car", "truck", "car", "truck-fleet", "car", "car", "truck", "car", "car-fleet"
ADVICE = re.compile(r"Set ((?:task\.[\w.]+=\d+(?:\.\d+)? ?)+)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vehicles", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/drawn-vehicles"))
    parser.add_argument("--jobs", type=int, default=1, help="runs at once, on one thread each")
    parser.add_argument("--only", help="train just the runs whose names match this glob, and stop")
    options = parser.parse_args()
    chance = random.Random(options.seed)
    kinds = [KINDS[number % len(KINDS)] for number in range(options.vehicles)]
    runs = [
        Run(options.out / f"{number:02}-{kind}", advised(drawn(kind, chance)))
        for number, kind in enumerate(kinds)
    ]
    train_all(runs, options)
    rows = []
    for kind in dict.fromkeys(kinds):
        failed = [failures(run) for run, one in zip(runs, kinds, strict=True) if one == kind]
        names = ", ".join(sorted({name.lower() for some in failed for name in some}))
        rows.append([f"`{kind}`", names or "none", f"{failed.count([])} of {len(failed)}"])
    save(
        "drawn vehicles",
        markdown(["Drawn around", "Failed checks", "Passed"], rows, labels=2),
        options.out,
    )


def drawn(kind: str, chance: random.Random) -> list[str]:
    """The words of a `fit` command for one vehicle."""
    truck = kind.startswith("truck")
    least_lag_s = chance.uniform(0.3, 0.5) if truck else chance.uniform(0.1, 0.35)
    lags_s = chance.uniform(0.1, 0.35)
    delay_s = chance.choice((0.2, 0.3, 0.4) if truck else (0.1, 0.2, 0.3))
    spread = chance.uniform(0.05, 0.2)
    brake = chance.uniform(4.5, 6.5) if truck else chance.uniform(6, 9)
    values = {
        "vehicle.min_lag_s": least_lag_s,
        "vehicle.lag_s": least_lag_s + lags_s / 2,
        "vehicle.max_lag_s": least_lag_s + lags_s,
        "vehicle.delay_s": delay_s,
        "vehicle.max_delay_s": delay_s + chance.choice((0, 0.1)),
        "vehicle.min_gain": 1 - spread,
        "vehicle.max_gain": 1 + spread,
        "vehicle.max_brake": brake,
        "vehicle.hardest_brake": brake + chance.uniform(0.5, 2),
        "vehicle.max_accel": chance.uniform(1, 1.5) if truck else chance.uniform(1.5, 2.5),
        "vehicle.max_speed": 25 if truck else chance.choice((30, 35, 40)),
        "vehicle.speed_step_mps": chance.choice((0, 0, 0.28)),
        "road.max_grade": chance.uniform(0.02, 0.05 if truck else 0.08),
        "radar.latency_s": chance.choice((0.1, 0.1, 0.2)),
        "radar.frame_s": chance.choice((0, 0.05, 0.1)),
    }
    settings = [f"task.{key}={round(value, 2)}" for key, value in values.items()]
    return ["highway/gradient", f"vehicles/{kind}", *settings]


def advised(words: list[str]) -> tuple[str, ...]:
    """With the first remedy of each warning typed after them, until there is no warning."""
    from cacc.config.request import requested_settings
    from cacc.tasks.highway.least_gap import problems

    for _ in range(5):
        if not (warnings := problems(requested_settings(words).task)):
            return tuple(words)
        words = [*words, *ADVICE.search(warnings[-1])[1].split()]
    raise SystemExit(f"The advice does not settle: {' '.join(words)}")


def failures(run: Run) -> list[str]:
    checks = run.read("metrics.json")["road"]["controller"]["checks"]
    return [one["name"] for one in checks if not one["passed"]]


if __name__ == "__main__":
    main()
