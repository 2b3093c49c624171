"""Where a task's episodes come from: its data, and the parts that train, validate and test."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from cacc.config.schema import DataSettings
from cacc.data.split import Split, load_split
from cacc.data.trace import Leaders
from cacc.env.dynamics import Dynamics
from cacc.support.errors import UserError


class Sources(Dynamics):
    test_episodes: ClassVar[int] = 100  # for a task that reads no recordings

    @classmethod
    def leader_samples(cls, settings: Any) -> int | None:
        """How many samples of a leader's speed an episode needs; None if it reads no recordings."""
        return None

    @classmethod
    def read_data(cls, settings: Any, data: DataSettings, *, test_only: bool = False) -> Split:
        """What `data.*` names, parted for training, validation and tests."""
        if (samples := cls.leader_samples(settings)) is not None:
            return load_split(data, settings.period_s, samples, test_only=test_only)
        if data.train or data.test:
            raise UserError(
                f"The task {settings.name} reads no recordings. Remove data.train and test."
            )
        return Split([], [], [])

    @classmethod
    def on(cls, settings: Any, data: DataSettings, part: Sequence[Any], envs: int | None) -> Self:
        """The task on one part of its data: `envs` to learn in, or else the part's episodes."""
        leaders = Leaders([trace.speed for trace in part], data.accel_scale) if part else None
        count = envs or len(part) or cls.test_episodes
        return cls(settings, count, leaders, learning=envs is not None)

    def for_validation(self) -> Self:
        """The episodes that choose a policy, where these would be the test episodes again."""
        return self

    def repeated(self, episodes: int, times: int) -> Self:
        """An even sample of the episodes, several times over."""
        leaders = self.leaders
        if leaders is not None:
            speeds = list(leaders.speeds[:: math.ceil(len(leaders.speeds) / episodes)])
            episodes, leaders = len(speeds), Leaders(speeds * times, leaders.accel_scale)
        task = type(self)(self.settings, episodes * times, leaders)
        task.copies = times
        return task
