"""A task with its data: the source of training, validation and test environments."""

from collections.abc import Sequence

from cacc.data.split import Split, load_split
from cacc.data.trace import Leaders, Trace
from cacc.errors import UserError
from cacc.registry import task_type
from cacc.schema import DataSettings, TaskSettings
from cacc.tasks.base import Task

# Judging draws from its own streams, so every run and baseline meets the same episodes.
VALIDATION_SEED, TEST_SEED = 2**31 + 1, 2**31 + 2


class Problem:
    def __init__(self, task: TaskSettings, data: DataSettings, *, test_only: bool = False) -> None:
        self.settings = task
        self._type: type[Task] = task_type(task.name)
        self._accel_scale = data.accel_scale
        self._samples = self._type.leader_samples(task)
        if self._samples is not None:
            self.split = load_split(data, task.period_s, self._samples, test_only=test_only)
        elif data.train or data.test:
            raise UserError(
                f"The task {task.name} reads no recordings. Remove data.train and test."
            )
        else:
            self.split = Split([], [], [])

    def training(self, envs: int, seed: int) -> Task:
        task = self._type(self.settings, envs, self._leaders(self.split.train), learning=True)
        task.set_seed(seed)
        return task

    def validation(self) -> Task:
        return self._fixed(self.split.validation, VALIDATION_SEED)

    def test(self) -> Task:
        return self._fixed(self.split.test, TEST_SEED)

    def whole_test_leaders(self) -> Leaders:
        return Leaders([trace.speed for trace in self.split.whole_test], self._accel_scale)

    def _fixed(self, episodes: Sequence[Trace], seed: int) -> Task:
        envs = len(episodes) or self._type.test_episodes
        task = self._type(self.settings, envs, self._leaders(episodes))
        task.set_seed(seed)
        return task

    def _leaders(self, traces: Sequence[Trace]) -> Leaders | None:
        return Leaders([trace.speed for trace in traces], self._accel_scale) if traces else None
