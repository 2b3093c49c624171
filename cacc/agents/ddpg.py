"""DDPG, from Lillicrap and others. Its update is `Learner._update`."""

from typing import Any, ClassVar

from cacc.agents.algorithm import Algorithm
from cacc.agents.stationary import StationaryAgent


class DDPG(Algorithm, StationaryAgent):
    """One critic, an actor that is updated as often, and no noise on the target's action."""

    preset = "ddpg"
    defaults: ClassVar[dict[str, Any]] = {
        "agent": {"critics": 1, "policy_delay": 1, "target_noise": 0}
    }
