"""Train track/ddpg on generated circuits, and write its tables."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.common import markdown, save
from benchmarks.results.runs import Run, draw, each, parse_options, seeded, train_all, verdict
from cacc.config.run_folder import RunFolder

CIRCUITS = "Silverstone", "IMS", "Monza", "Norisring"
EPISODES, LONGEST_LAP_STEPS = 200, 4200
FAILURES = "collisions", "departures"
ENOUGH_LAPS = 14


def main() -> None:
    options = parse_options(__doc__, "runs/track-results")
    runs = seeded(options.out, "ddpg", "track/ddpg", seeds=range(5))
    papers = seeded(options.out, "ddpg-paper", "track/ddpg-paper", *options.set)
    train_all([*runs, *papers], options)
    save("circuits", circuits_table(runs, options.data), options.out)
    save("track", parts_table(runs[0], options.data), options.out)
    save("track paper", claims_table(papers), options.out)
    draw(options.out, "blend", {"Blend": papers}, {"a-typical-test-episode": "figure-5"})
    q_figure(papers).savefig(options.out / "figures" / "figure-4.pdf")


def q_figure(runs: list[Run]) -> Figure:
    figure = Figure((6, 3.5), layout="constrained")
    axes = figure.subplots()
    for run in (RunFolder(one.folder) for one in runs):
        curve = run.logged("train/updates", "train/q_mean"), run.logged("train/q_mean")
        axes.plot(*curve, label=run.path.name)
    axes.set(xlabel="updates", ylabel="mean Q")
    axes.legend(frameon=False)
    return figure


def raced(home: Run, title: str, names: list[str], data: Path, circuit: str) -> list[Any]:
    laps = f"task.episodes={EPISODES}", f"task.horizon={LONGEST_LAP_STEPS}"
    scores = home.evaluate(title, *names, f"data.test={data / 'tracks' / circuit}.csv", *laps)
    return [scores["test"][name] for name in names]


def circuits_table(runs: list[Run], data: Path) -> str:
    rows = []
    for circuit in CIRCUITS:
        found = raced(runs[0], circuit, [str(run.folder) for run in runs], data, circuit)
        alone = [one["probes"]["A lap alone"] for one in found]
        traffic = [one["measures"] for one in found]
        ratios = (a["lap_time_s"] / b["lap_time_s"] for a, b in zip(traffic, alone, strict=True))
        failures = (each((one[key] for one in traffic), ".0f") for key in FAILURES)
        rows.append([circuit, lap_times(alone), each(ratios, ".2f"), *failures])
    header = ["", "Lap alone (s)", "In traffic, against that", *map(str.capitalize, FAILURES)]
    return markdown(header, rows)


def parts_table(run: Run, data: Path) -> str:
    drivers = {
        "The path tracker alone": "tracker",
        "The potential field alone": "field",
        "The actor alone": f"learned:{run.folder}",
        "The paper's blend": f"paper:{run.folder}",
        "Our blend: the file": str(run.folder),
    }
    found = raced(run, "parts", [*drivers.values()], data, CIRCUITS[0])
    rows = [
        [
            label,
            lap_times([one["probes"]["A lap alone"]]),
            lap_times([one["measures"]]),
            *(f"{one['measures'][key]:.0f}" for key in FAILURES),
        ]
        for label, one in zip(drivers, found, strict=True)
    ]
    header = ["", "Lap alone (s)", "Lap in traffic (s)", *map(str.capitalize, FAILURES)]
    return markdown(header, rows)


def claims_table(runs: list[Run]) -> str:
    """On the 16 generated test circuits."""
    names = [f"learned:{run.folder}" for run in runs]
    scores = runs[0].evaluate("learned", *names, "field")["test"]
    learned, blends = [scores[name] for name in names], [run.scores["controller"] for run in runs]

    def row(claim: str, figure: str, counts: list[float]) -> list[str]:
        return [
            claim,
            figure,
            each(counts, ".0f"),
            verdict([n + 0.5 - ENOUGH_LAPS for n in counts]),
        ]

    def laps_alone(found: list[Any]) -> list[float]:
        return [one["probes"]["A lap alone"].get("laps", 0) for one in found]

    in_traffic = [one["measures"].get("laps", 0) for one in blends]
    rows = [
        row("DDPG learns to drive", "Laps by the actor alone", laps_alone(learned)),
        row("The blend stays on the track", "Laps with no traffic", laps_alone(blends)),
        row("The blend avoids other cars", "Laps in traffic", in_traffic),
    ]
    return markdown(["Claim", "Figure", "Ours, of 16", "Verdict"], rows, labels=4)


def lap_times(measures: list[Any]) -> str:
    return ", ".join(f"{one['lap_time_s']:.0f}" if "laps" in one else "none" for one in measures)


if __name__ == "__main__":
    main()
