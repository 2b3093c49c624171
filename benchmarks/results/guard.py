"""Prove each shipped vehicle's guard, and search around it at full throttle."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.common import markdown, save

VEHICLES = "truck-fleet", "truck", "car-fleet", "limited-braking", "car", "car-camera"
SEARCHES = 8  # each from a seed of its own


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=1_000_000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = sorted(pool.map(partial(row, scenarios=options.scenarios), VEHICLES))
    header = ["Vehicle", "Least time gap (s)", "Lemmas proved", "Proof (s)", "Scenarios"]
    save("guard", markdown([*header, "Least gap (m)", "Margin (m)"], rows))


def row(vehicle: str, scenarios: int) -> list[str]:
    import torch

    from cacc.config.request import requested_settings
    from cacc.safety.proof import prove
    from cacc.tasks.highway import least_gap
    from cacc.tasks.highway.guard_alone import steady_request
    from cacc.tasks.highway.search.evolution import search

    torch.set_num_threads(1)
    s, began = requested_settings([f"vehicles/{vehicle}"]).task, time.perf_counter()
    outcomes = prove(s.assumptions)
    proof_s = time.perf_counter() - began
    team = [steady_request(s, s.vehicle.max_accel)]
    found = [search(s, team, scenarios // SEARCHES, seed, copies=4) for seed in range(SEARCHES)]
    gaps = [least_gap.least_time_gaps(s), *[least_gap.least_linked_time_gaps(s)] * s.linked]
    cells = [
        f"`{vehicle}`",
        ", linked ".join(f"{max(one.values()):.2f}" for one in gaps),
        f"{sum(one.proved for one in outcomes)} of {len(outcomes)}",
        f"{proof_s:.0f}",
        f"{sum(one.scenarios for one in found):,}",
        f"{min(one.least_gap_m for one in found):.2f}",
        f"{s.guard.margin_m:g}",
    ]
    print(*cells, flush=True)
    return cells


if __name__ == "__main__":
    main()
