"""TD3, from Fujimoto, van Hoof and Meger. Its update is `Learner._update`."""

from typing import Any, ClassVar

from cacc.agents.algorithm import Algorithm
from cacc.agents.stationary import StationaryAgent


class TD3(Algorithm, StationaryAgent):
    """Two critics, a delayed actor, and noise on the target's action.

    ```python
    agent = cacc.TD3("Pendulum-v1", {"train.steps": 30_000})
    lightning.Trainer().fit(agent)
    agent.export("controller.onnx")
    ```
    """

    preset = "td3"
    defaults: ClassVar[dict[str, Any]] = {
        "agent": {"critics": 2, "policy_delay": 2, "target_noise": 0.2}
    }
