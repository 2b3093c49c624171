"""Train track/ddpg on generated circuits, and rewrite its tables in the docs."""

from pathlib import Path
from typing import Any

from benchmarks.common import markdown, publish
from benchmarks.results.runs import Run, each, parse_options, seeded, train_all, verdict

EPISODES, LONGEST_LAP_STEPS = 200, 4200
OTHER_CIRCUITS, LAPS_ALONE = ("IMS", "Monza", "Norisring"), 8
ENOUGH_LAPS = 14
DRIVERS = {
    "learned:": "Learned alone",
    "paper:": "The paper's blend",
    "": "The tuned blend: the file",
}


def main() -> None:
    options = parse_options(__doc__, "runs/track-results")
    runs = seeded(options.out, "ddpg", "track/ddpg", seeds=range(5))
    papers = seeded(options.out, "ddpg-paper", "track/ddpg-paper")
    train_all([*runs, *papers], options)
    circuit = f"data.test={options.data / 'tracks/Silverstone.csv'}"
    named = {prefix: [f"{prefix}{run.folder}" for run in runs] for prefix in DRIVERS}
    del named["paper:"][1:], named["learned:"][1:]  # one seed shows how these two fail
    names = [name for group in named.values() for name in group]
    scores = runs[0].evaluate(
        "silverstone",
        *names,
        "tracker",
        "field",
        circuit,
        f"task.episodes={EPISODES}",
        f"task.horizon={LONGEST_LAP_STEPS}",
    )["test"]
    groups = {"Path tracker alone": [scores["tracker"]], "Potential field alone": [scores["field"]]}
    for prefix, label in DRIVERS.items():
        groups[label] = [scores[name] for name in named[prefix]]
    rows = [
        [
            label,
            lap_times([one["probes"]["A lap alone"] for one in found]),
            *(
                each((one["measures"][key] for one in found), ".0f")
                for key in ("collisions", "departures")
            ),
            lap_times([one["measures"] for one in found]),
            each((one["probes"]["A lap alone"]["rms_steering_rate"] for one in found), ".1f"),
        ]
        for label, found in groups.items()
    ]
    header = ["", "Lap alone (s)", "Collisions", "Departures", "Lap in traffic (s)"]
    header.append("RMS steering rate alone (locks/s)")
    publish("track", markdown(header, rows))
    publish("circuits", circuits_table(runs, options.data / "tracks"))
    publish("track paper", claims_table(papers))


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


def circuits_table(runs: list[Run], folder: Path) -> str:
    rows, names = [], [str(run.folder) for run in runs]
    alone = "task.traffic.cars=0", f"task.episodes={LAPS_ALONE}"
    for circuit in OTHER_CIRCUITS:
        scores = runs[0].evaluate(circuit, *names, f"data.test={folder / circuit}.csv", *alone)
        *learned, tracker = (scores["test"][name]["measures"] for name in (*names, "tracker"))
        departures = each((one["departures"] for one in learned), ".0f")
        rows.append([circuit, departures, lap_times(learned), lap_times([tracker])])
    return markdown(["", f"Departures in {LAPS_ALONE} laps", "Lap (s)", "The tracker's"], rows)


def lap_times(measures: list[Any]) -> str:
    return ", ".join(f"{one['lap_time_s']:.0f}" if "laps" in one else "none" for one in measures)


if __name__ == "__main__":
    main()
