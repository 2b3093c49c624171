"""Usage: python -m cacc.identify LOG ... [key=value ...] out=my-car.yaml

Find a vehicle's delay, lag, gain, noise and hills from its logs, and write its vehicle file. A page
beside that file plots the model against a part of the log that the fit did not see. A radio log
among the logs, with the columns sent_s and received_s, gives the radio's settings. A log with
the gap and the leader's speed gives the sensor's, and needs no command.

  data.command_column=NAME  the acceleration that was asked for, in m/s²
  data.speed_column=NAME    the vehicle's own speed
  data.accel_column=NAME    its measured acceleration; without one, the speed alone is used
  data.engaged_column=NAME  not zero while the command acts
  data.gap_column=NAME      the gap that the sensor read, or 0 for no leader; likewise data.gap_unit
  data.lead_speed_column=NAME  the leader's speed, over the road or relative
  data.speed_unit=UNIT      m/s, km/h, mph or ft/s; likewise data.accel_unit and data.time_unit
  data.dbc=FILE.dbc         what the frames of a CAN log mean
  preset=vehicles/car       the vehicle file that gives all that a log cannot show
  task.KEY=VALUE            a value that you know, such as task.vehicle.max_brake=6
"""

import sys
from collections.abc import Sequence

from cacc.config import assignments
from cacc.identification.api import identify_named
from cacc.support.cli import run_command, split_arguments


def main(argv: Sequence[str]) -> int:
    return run_command(_identify, __doc__, argv)


def _identify(argv: list[str]) -> None:
    names, overrides = split_arguments(argv)
    identify_named(names, assignments.from_arguments(overrides), print)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
