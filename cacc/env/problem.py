"""A task with its data: the source of training, validation and test environments."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path

from cacc.config.registry import task_type
from cacc.config.schema import DataSettings, TaskSettings
from cacc.data.read import listed
from cacc.data.trace import Leaders
from cacc.env.task import Task
from cacc.support.errors import UserError

# Judging draws from its own streams, so every run and baseline meets the same episodes.
VALIDATION_SEED, TEST_SEED = 2**31 + 1, 2**31 + 2


class Problem:
    def __init__(
        self,
        task: TaskSettings,
        data: DataSettings,
        *,
        test_only: bool = False,
        kind: type[Task] | None = None,
    ) -> None:
        """`kind` is the task's class, where its name alone cannot find it."""
        self.settings, self._data = task, data
        self._type: type[Task] = kind or task_type(task.name)
        self.split = self._type.read_data(task, data, test_only=test_only)

    def training(self, envs: int, seed: int) -> Task:
        return _seeded(self._type.on(self.settings, self._data, self.split.train, envs), seed)

    def validation(self) -> Task:
        task = self._type.on(self.settings, self._data, self.split.validation, None)
        return _seeded(task.for_validation(), VALIDATION_SEED)

    def test(self) -> Task:
        return _seeded(self._type.on(self.settings, self._data, self.split.test, None), TEST_SEED)

    def tuning_key(self) -> str:
        """Changes with anything that a baseline's tuned gains depend on."""
        facts = version("cacc"), self.settings, self._data.accel_scale, self.split.fingerprint()
        whole = facts, len(self.split.validation), [*_file_digests(self.settings)]
        return hashlib.sha256(repr(whole).encode()).hexdigest()[:16]

    def whole_test_leaders(self) -> Leaders:
        return Leaders([trace.speed for trace in self.split.whole_test], self._data.accel_scale)


def _file_digests(value: object, is_path: bool = False) -> Iterator[str]:
    """Of each file that settings name. A field declared as a path may be a folder or a pattern."""
    if is_dataclass(value):
        for one in fields(value):
            yield from _file_digests(getattr(value, one.name), one.metadata.get("path", False))
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _file_digests(item, is_path)
    elif isinstance(value, str | Path):
        with suppress(OSError, ValueError, UserError):  # most text names no file
            named = listed(str(value)) if is_path and not Path(value).is_file() else [Path(value)]
            for path in filter(Path.is_file, named):
                with path.open("rb") as file:
                    yield hashlib.file_digest(file, "sha256").hexdigest()


def _seeded(task: Task, seed: int) -> Task:
    task.set_seed(seed)
    return task
