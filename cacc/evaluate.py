"""Usage: python -m cacc.evaluate RUN | CONTROLLER | LAW | BASELINE | URL ... [key=value ...]

Set controllers side by side on the same test episodes. The task and data are those of the first
run or controller file, unless a vehicle file or task.* and data.* settings change them.

  RUN, FILE.onnx              a run folder, a folder of seeds, or controller files
  NAME=RUN                    the same, or anything below, under a name of your own
  FOLDER, FILE.fmu            exported C, or an FMU; this runs their code
  http://HOST:PORT/MODEL      a running service, in closed loop; likewise udp://
  law:FILE.py:NAME            your own law under the guard; likewise law:FILE.c:NAME
  tuned:BASELINE              with its gains tuned on the validation episodes
  data.test=PATH              other recordings, or circuits
  out=FOLDER                  for the report, tables and figures; by default a new one under runs/

The baselines of each task:

  highway   ploeg, path, acc, idm, mpc, and for a vehicle file nominal
  platoon   lqr, clairvoyant, ploeg, hcfs:RUN
  delay     dp, lp
  traction  acc
  path      lqr, stanley
  route     coast, hold, dp
  track     tracker, field, learned:RUN, paper:RUN, blend:RUN

On the track task, a lap can be raced in TORCS, which CACC_TORCS names:

  torcs.track=g-track-1 torcs.opponents=[bt:0,damned:1]

On the highway task, the exit status is 1 if a controller fails a check.

  checks=[proof,search,comfort,recordings,manoeuvres,string,sensor,link,map,sumo,radio,ring,followers]
  checks=[protocols]          suites after Euro NCAP, UN R157 and ISO 15622
  plant=FILE.fmu              your own model of the vehicle; this runs its code
  task.radio.log=FILE         replay a real radio's log
  shadow=LOG                  give it a log's readings in open loop; with no checks=, only that
  route=FILE                  a platoon's fuel; add planner=RUN, masses_t=[40,25,40], set_speed_kmh
  manoeuvres=FILE.yaml        more manoeuvres
  limits.string_gain=1.02     and the other limits.* of docs/checks.md
"""

import sys
from collections.abc import Sequence

from cacc.config import assignments
from cacc.evaluation.names import is_labelled
from cacc.evaluation.request import evaluate_named
from cacc.support.cli import run_command, split_arguments
from cacc.support.errors import RunStopped


def main(argv: Sequence[str]) -> int:
    return run_command(_evaluate, __doc__, argv)


def _evaluate(argv: list[str]) -> None:
    names, overrides = split_arguments(argv)
    labelled = [one for one in overrides if is_labelled(one)]
    names = [one for one in argv if one in names or one in labelled]
    overrides = [one for one in overrides if one not in labelled]
    evaluation = evaluate_named(names, assignments.from_arguments(overrides), print)
    if not evaluation.passed:
        raise RunStopped("\n".join(evaluation.failures))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
