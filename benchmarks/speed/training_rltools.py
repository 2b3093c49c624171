"""RLtools' part in training.py: TD3 WIDTH,WIDTH UPDATES SEED.

Its MKL clashes with torch's, so the platoon's equations stand here again, for one follower.
It steps one vehicle for each update, and those equations take about 1% of its time.
"""

import json
import sys
from typing import Any

import gymnasium
import numpy as np
from rltools import TD3

from benchmarks.speed.turns import Stopwatch

BATCH, UPDATES_PER_TURN = 64, 128


class Follower(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (5,))
    action_space = gymnasium.spaces.Box(-1, 1, (1,))
    spec = gymnasium.envs.registration.EnvSpec("Follower", max_episode_steps=100)

    def reset(self, **_: Any) -> tuple[np.ndarray, dict]:
        self.state = 1.5, -1.0, 0.0
        return np.array([*self.state, 0, 0]), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        (gap, speed, accel), command = self.state, 2.6 * float(action[0])
        self.state = gap + 0.1 * (speed - accel), speed - 0.1 * accel, command
        reward = -0.005 * (gap**2 + 0.1 * speed**2 + 0.1 * command**2)
        return np.array([*self.state, 0, 0]), reward, False, False, {}


def main() -> None:
    _, layers, updates, seed = sys.argv[1:]
    width = int(layers.partition(",")[0])
    state = TD3(
        Follower,
        enable_evaluation=False,
        interface_name=f"cacc_{width}",
        STEP_LIMIT=int(updates) + BATCH,
        EPISODE_STEP_LIMIT=Follower.spec.max_episode_steps,
        **{f"{part}_BATCH_SIZE": BATCH for part in ("ACTOR", "CRITIC")},
        **{f"{part}_HIDDEN_DIM": width for part in ("ACTOR", "CRITIC")},
    ).State(int(seed))
    for _ in range(BATCH):  # it begins to learn once it has a batch
        state.step()
    watch = Stopwatch(UPDATES_PER_TURN)
    watch.start()
    for done in range(BATCH, int(updates) + 1, BATCH):
        for _ in range(BATCH):
            state.step()
        watch.mark(done)
    print(json.dumps({"started_at": watch.started_at, "marks": list(watch.seconds.items())}))


if __name__ == "__main__":
    main()
