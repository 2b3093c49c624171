"""Usage: python -m cacc.data FILE ... [key=value ...]

Show how recordings are understood. A FILE may also be a folder, a glob, a circuit or a route.

  plot=FILE.png          draw the speeds and accelerations
  out=FILE.csv           write the clean traces, as event,time_s,speed_mps
  data.speed_unit=UNIT   m/s, km/h, mph, ft/s or kn
  data.time_unit=UNIT    s, ms, us, ns, min or h
  data.time_column=NAME  or a position from 0; likewise data.speed_column and data.event_column
  data.frame_rate_hz=HZ  where a count of frames or rows is the clock
  data.dbc=FILE.dbc      what the frames of a CAN log mean
  data.message_types=DIR a ROS package's .msg files, where a bag lacks its types
  data.max_hole_s=1      longer holes split a trace; shorter ones are bridged
  data.smooth_s=0        the width of a moving average
  task.period_s=0.1      the control period
  task.horizon=100       the steps in an episode
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cacc import config
from cacc.config import assignments, schema
from cacc.support.cli import run_command, split_arguments
from cacc.support.errors import UserError


@dataclass
class ShowSettings:
    plot: str | None = schema.path()
    out: str | None = schema.path()
    data: schema.ReadSettings = field(default_factory=schema.ReadSettings)
    task: schema.TaskSettings = field(default_factory=schema.TaskSettings)


def main(argv: Sequence[str]) -> int:
    return run_command(_show, __doc__, argv)


def _show(argv: list[str]) -> None:
    names, overrides = split_arguments(argv)
    settings = config.apply(ShowSettings(), assignments.from_arguments(overrides))
    if not names:
        raise UserError("Name a recording, a folder or a glob. See --help.")
    if settings.plot and Path(settings.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UserError(f"plot={settings.plot} is no picture's name. End it in .png, .svg or .pdf.")

    from cacc.data import show
    from cacc.data.read import read_recordings

    notes: list[str] = []
    period_s, horizon = settings.task.period_s, settings.task.horizon
    sources = [str(Path(name).expanduser()) if name.startswith("~/") else name for name in names]
    try:
        recordings = read_recordings(sources, settings.data, period_s, notes)
    except UserError:
        roads = show.describe_circuits(sources) or show.describe_routes(sources, settings.data)
        if settings.out or settings.plot or not roads:
            raise
        print(roads)
        return
    if all(len(trace.speed) <= horizon for one in recordings for trace in one.traces):
        raise UserError(
            f"{names[0]} is too short for an episode of {horizon * period_s:g} s. "
            "Add data, or lower task.horizon."
        )
    read = {recording.path.resolve() for recording in recordings}
    if settings.out and Path(settings.out).resolve() in read:
        raise UserError(f"{settings.out} is one of the recordings. Choose another name.")
    print(*(show.describe(one, period_s, horizon) for one in recordings), *notes, sep="\n")
    for target, write in ((settings.out, show.write_traces), (settings.plot, show.draw)):
        if target:
            write(Path(target), recordings, period_s)
            print(f"Wrote {target}")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
