"""FH-DDPG-SS, from Liu, Lei, Zheng and Zhang. The `induction` settings give its simpler forms."""

from typing import Any, ClassVar

from cacc.agents.algorithm import Algorithm
from cacc.agents.ddpg import DDPG
from cacc.agents.finite_horizon import FiniteHorizonAgent


class FHDDPGSS(Algorithm, FiniteHorizonAgent):
    """DDPG for each step from the last to the first, and then again in the states it visits."""

    preset = "fh-ddpg-ss"
    kind = "finite-horizon"
    defaults: ClassVar[dict[str, Any]] = {
        "agent": DDPG.defaults["agent"] | {"shared": False, "discount": 1},
        "induction": {"carry_weights": True, "refine_share": 0.4},
    }
