"""Eclipse SUMO, started on a scenario and asked what a car sees ahead."""

import contextlib
import io
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from cacc.support.errors import UserError

CAR_LENGTH_M = 4.5
INSTALL = "In cacc's folder: pip install '.[sumo]'"
NOT_RUN = f"SUMO did not run. {INSTALL}"


class Sight(NamedTuple):
    car: str  # "" with none in range
    gap_m: float
    speed: float


def is_installed() -> bool:
    return bool(find_spec("sumo") and find_spec("traci"))


def look_ahead(sumo: Any, car: str, range_m: float, min_gap_m: float) -> Sight:
    leader = sumo.vehicle.getLeader(car, range_m)
    return sight_of(leader, range_m, min_gap_m, sumo.vehicle.getSpeed)


def sight_of(
    leader: tuple[str, float] | None,
    range_m: float,
    min_gap_m: float,
    speed_of: Callable[[str], float],
) -> Sight:
    """From a leader as SUMO gives it, which leaves the car's `minGap` out of the gap."""
    name, beyond_min_gap = leader or ("", 0)
    if not name or beyond_min_gap + min_gap_m >= range_m:
        return Sight("", range_m, 0.0)
    return Sight(name, beyond_min_gap + min_gap_m, speed_of(name))


@contextlib.contextmanager
def simulation(scenario: Mapping[str, str], period_s: float) -> Iterator[Any]:
    """TraCI, connected. `scenario` holds XML: `nodes`, `edges`, `routes` and any `connections`."""
    if not is_installed():
        raise UserError(f"This check needs the extra `sumo`. {INSTALL}")
    import sumo
    import traci

    programs = Path(sumo.SUMO_HOME, "bin")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        files = {name: Path(scratch, f"{name}.xml") for name in (*scenario, "net")}
        for name, text in scenario.items():
            files[name].write_text(text, "utf-8")
        build = {
            "node-files": files["nodes"],
            "edge-files": files["edges"],
            "output-file": files["net"],
        }
        if "connections" in files:
            build["connection-files"] = files["connections"]
        subprocess.run(_command(programs / "netconvert", build), check=True, capture_output=True)
        options = {
            "net-file": files["net"],
            "route-files": files["routes"],
            "step-length": period_s,
            "step-method.ballistic": "true",
            "collision.action": "warn",
            "collision.mingap-factor": 0,
            "seed": 0,
            "no-step-log": "true",
            "no-warnings": "true",
        }
        options["remote-port"] = port = traci.getFreeSocketPort()
        run = subprocess.Popen(_command(programs / "sumo", options), stdout=subprocess.DEVNULL)
        with run, contextlib.ExitStack() as stack:
            stack.callback(run.kill)
            # `traci.start` would sleep for a second between its attempts. Each attempt prints.
            with contextlib.redirect_stdout(io.StringIO()):
                traci.connect(port, 3000, proc=run, waitBetweenRetries=0.02, label="default")
            traci.switch("default")
            stack.callback(traci.close)
            yield traci


def _command(program: Path, options: Mapping[str, object]) -> list[str]:
    words = (f"--{key}={value}" for key, value in options.items())
    return [str(program), "--xml-validation=never", *words]
