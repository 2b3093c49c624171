"""Check highway/gradient on an FMU, ns-3, SUMO and real followers, and write those tables."""

from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.common import markdown, python, save
from benchmarks.results.runs import Run, parse_options

OURS, PLOEG = "`highway/gradient`", "tuned:ploeg"


def main() -> None:
    options = parse_options(__doc__, "runs/outside-results")
    out, data = options.out, options.data
    if not (vehicle := out / "truck/truck.yaml").exists():
        python("-m", "cacc.examples.truck", f"out={vehicle.parent}")
        log = vehicle.with_name("drive.csv")
        python("-m", "cacc.identify", log, "preset=vehicles/truck", f"out={vehicle}")
    if not (radio := out / "radio").exists():
        python("-m", "cacc.examples.radio", f"out={radio}")
    car = Run(out / "car", ("highway/gradient", "checks=[]"))
    truck = Run(out / "truck/run", ("highway/gradient", str(vehicle), "checks=[]"))

    def checked(run: Run, name: str, parts: str, *settings: str) -> Any:
        run.train()
        return run.evaluate(name, run.folder, PLOEG, f"checks=[{parts}]", *settings)

    fmu = f"plant={vehicle.with_suffix('.fmu')}", f"data.test={data / 'ngsim/i80-test.mat'}"
    save("fmu", fmu_table(checked(truck, "fmu", "manoeuvres,recordings", *fmu)), options.out)
    save(
        "radio",
        radio_table(checked(car, "radio", "radio", f"task.radio.log={radio}")),
        options.out,
    )
    traffic = checked(car, "traffic", "sumo,ring")
    save("sumo", sumo_table(traffic), options.out)
    save("ring", ring_table(traffic), options.out)
    recordings = f"data.test=[{data / 'ngsim/i80-test.mat'},{data / 'openacc'}]"
    save("followers", followers_table(checked(car, "real", "followers", recordings)), options.out)


def label(name: str) -> str:
    return OURS if Path(name).is_dir() else f"`{name}`" if name == PLOEG else name


def fmu_table(found: Any) -> str:
    rows = []
    for name, one in found["road"].items():
        verdicts = Counter(row["verdict"] for row in one["manoeuvres"].values())
        rows.append(
            [
                label(name),
                ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()),
                one["recordings"]["crashes"],
                f"{one['recordings']['rms_gap_error_m']:.2f}",
            ]
        )
    return markdown(["", "Manoeuvres", "Crashes behind NGSIM", "RMS gap error (m)"], rows, 2)


def radio_table(found: Any) -> str:
    paired = {"crashes": "d", "least_gap_m": ".2f", "string_gain": ".3f"}
    rows = [
        [
            ours["log"].split("-")[0],
            f"{ours['lost_share']:.1%}",
            f"{ours['longest_silence_s']:.1f}",
            *(f"{ours[key]:{spec}} / {ploeg[key]:{spec}}" for key, spec in paired.items()),
        ]
        for ours, ploeg in zip(*(one["radio"] for one in found["road"].values()), strict=True)
    ]
    header = ["Other senders", "Lost", "Longest outage (s)", "Crashes", "Least gap (m)"]
    return markdown([*header, "String gain"], rows)


def figures_table(found: dict[str, Any], columns: dict[str, tuple[str, str]]) -> str:
    rows = [
        [label(name), *(format(one[key], spec) for key, spec in columns.values())]
        for name, one in found.items()
    ]
    return markdown(["", *columns], rows)


def sumo_table(found: Any) -> str:
    columns = {
        "Cut-ins": ("cut_ins", "d"),
        "Avoidable collisions": ("collisions", "d"),
        "Other collisions": ("unavoidable", "d"),
        "Least gap (m)": ("least_gap_m", ".1f"),
        "RMS acceleration (m/s²)": ("rms_accel", ".2f"),
    }
    return figures_table(found["sumo"], columns)


def ring_table(found: Any) -> str:
    columns = {
        "Mean speed (m/s)": ("mean_speed_mps", ".2f"),
        "Its spread (m/s)": ("speed_spread_mps", ".2f"),
        "Time stopped": ("stopped_share", ".0%"),
        "Collisions": ("collisions", "d"),
    }
    return figures_table(found["ring"], columns)


def followers_table(found: Any) -> str:
    specs = {"time_gap_s": ".2f", "rms_accel": ".3f", "rms_jerk": ".3f"}
    specs |= {"least_time_to_collision_s": ".1f", "growth": ".2f"}
    rows = [
        [
            f"{kind}, {one['minutes']:.0f} min" if who == "recorded" else "",
            "Real" if who == "recorded" else f"Ours, {who}",
            *(format(one[key], spec) for key, spec in specs.items()),
        ]
        for kind, drivers in next(iter(found["road"].values()))["followers"].items()
        for who, one in drivers.items()
    ]
    header = ["Recording", "Followers", "Time gap (s)", "RMS acceleration (m/s²)"]
    return markdown([*header, "RMS jerk (m/s³)", "Least time to collision (s)", "Growth"], rows, 2)


if __name__ == "__main__":
    main()
