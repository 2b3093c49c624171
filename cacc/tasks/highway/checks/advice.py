"""What to change in a user's own law, which no training and no setting of the ride can mend."""

from cacc.evaluation.checks import Check
from cacc.evaluation.findings import Failure

_CRASH = (
    "This lies outside the guard's assumptions, so the law must cope: with a car that cuts in "
    "close, one that the sensor loses for long, or rolling back on a hill."
)
_FOLLOWING = (
    "Change the law's gains or limits. Where the guard acts often, the law follows too closely or "
    "brakes too late, so give it a longer time gap or more gain on the difference in speed."
)
_MANOEUVRE = "Change how the law answers this situation."
_BY_CHECK = {
    "proof": "Narrow the vehicle's most extreme range.",
    "search": "Replay it with manoeuvres=crashes.yaml, which is beside the report.",
    "string": "Swings grow along the platoon. Lengthen the time gap, raise the gain on the "
    "difference in speed, or add the leader's lead_command to the request.",
    "sensor": "The law is given the readings as they come. Filter them, and ride through a short "
    "loss or a ghost.",
    "link": "While lead_brake is 0 or messages are old, the law must keep the longer time gap. "
    "Behind a partner, add its lead_command to the request.",
    **dict.fromkeys(("manoeuvres", "comfort"), _MANOEUVRE),
    **dict.fromkeys(("sumo", "ring", "radio", "followers", "leaders", "protocols"), _CRASH),
}


def for_a_law(check: Check, failure: Failure) -> Failure:
    name = type(check).__module__.rpartition(".")[2]
    remedy = _BY_CHECK.get(name, _FOLLOWING)
    crashes = failure.check.startswith("Crashes") or failure.finding.startswith("it hits")
    return failure._replace(remedy=_CRASH if crashes and name != "search" else remedy)
