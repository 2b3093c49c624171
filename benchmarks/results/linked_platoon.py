"""Draw the platoon guide's picture: a join, an outage and a stop, as the check `link` has them."""

import argparse

import numpy as np

from benchmarks.common import for_the_manual
from cacc import config
from cacc.config import assignments
from cacc.config.schema import EvaluationSettings
from cacc.evaluation.contenders import open_contenders
from cacc.evaluation.rollout import threads
from cacc.tasks.highway.checks.link import Link
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario


@threads()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="a linked run's folder, or a baseline such as nominal")
    parser.add_argument("--vehicle", default="vehicles/truck-fleet", help="for a baseline")
    given = parser.parse_args()
    contender = open_contenders([given.name])[given.name]
    if contender.contract:
        own = assignments.from_mapping({"task": contender.contract.vehicle})
        s = config.resolve(own, EvaluationSettings).task
    else:
        s = config.load(given.vehicle).task
    if not s.linked:
        parser.error("that vehicle has no link")

    check = Link(Highway(s, 1, scripts=[Scenario(np.zeros(s.horizon + 1))]), EvaluationSettings())
    found = check.run(contender.team or (lambda task: task.baselines()[given.name]()))
    check.results[given.name] = found
    print(check.tables()[0].text())
    for one in found.criteria:
        print(f"{one.name}: {one.value:.4g}, at most {one.limit:g}")
    check.plots()[0].figure.savefig(for_the_manual("platoons.png"), dpi=90)


if __name__ == "__main__":
    main()
