"""The run folder: its files' names, and who may write to it. Imports no torch."""

import csv
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path

from cacc.config.schema import RunSettings
from cacc.support.errors import UserError


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoints" / "last.ckpt"

    @property
    def lock(self) -> Path:
        return self.checkpoint.with_name(".lock")

    @property
    def curves(self) -> Path:
        return self.path / "metrics.csv"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def summary(self) -> Path:
        """Written last, so it marks a finished run."""
        return self.path / "metrics.json"

    @property
    def verdicts(self) -> Path:
        return self.path / "verdicts.json"

    @property
    def controller(self) -> Path:
        return self.path / "controller.onnx"

    def controllers(self) -> list[Path]:
        """The controller files that are there, front to back."""
        if self.controller.exists():
            return [self.controller]
        numbered = (numbered_path(self.controller, follower) for follower in count(1))
        return list(takewhile(Path.exists, numbered))

    def logged(self, name: str, beside: str | None = None) -> list[float]:
        """One of the curves, in the rows that have it, or that have the one `beside`."""
        with self.curves.open(encoding="utf-8", newline="") as file:
            return [float(row[name]) for row in csv.DictReader(file) if row[beside or name]]

    def last_logged(self, name: str) -> float:
        return self.logged(name)[-1]

    def of_seed(self, seed: int) -> "RunFolder":
        return RunFolder(self.path / f"seed-{seed}")

    def seeds(self) -> list["RunFolder"]:
        """The runs that `seeds=` has left in this folder."""
        names = (file.parent.name[5:] for file in self.path.glob("seed-*/config.yaml"))
        return [self.of_seed(seed) for seed in sorted(int(one) for one in names if one.isdecimal())]

    @classmethod
    def existing(cls, path: str | Path) -> "RunFolder":
        folder = cls(Path(path).expanduser())
        if not folder.config.is_file():
            raise UserError(f"{path} is not a run folder: it has no config.yaml. Check the path.")
        return folder

    @classmethod
    def for_run(cls, settings: RunSettings) -> "RunFolder | None":
        """The folder that the settings name, refused if a new run would overwrite anything.

        None means that `fresh` is to make one.
        """
        if settings.resume:
            return cls.existing(settings.resume)
        if settings.out is None:
            return None
        folder = cls(Path(settings.out))
        if in_wandb_sweep() and folder != cls(folder.path.parent).of_seed(settings.seed):
            return None
        if folder.summary.exists():
            raise UserError(f"{folder.path} holds a finished run. Choose another out.")
        if folder.checkpoint.exists():
            raise UserError(
                f"{folder.path} holds an unfinished run. "
                f"Continue it with resume={folder.path}, or choose another out."
            )
        if folder.path.is_file():
            raise UserError(f"{folder.path} is a file. Give out a folder.")
        # A run that was stopped before its first checkpoint has left nothing worth keeping.
        ours = folder.checkpoint.parent.is_dir()
        outputs = folder.config, folder.curves, folder.report, *folder.controllers()
        if not ours and (taken := [file for file in outputs if file.exists()]):
            raise UserError(f"{taken[0]} would be overwritten. Choose another out.")
        return folder

    @classmethod
    def fresh(cls, parent: Path, kind: str) -> "RunFolder":
        """A new folder, named by its kind and the time."""
        parent.mkdir(parents=True, exist_ok=True)
        name = re.sub(r"\W+", "-", kind) + time.strftime("-%Y%m%d-%H%M%S")
        for number in count(1):
            path = parent.absolute() / (name if number == 1 else f"{name}-{number}")
            with suppress(FileExistsError):
                path.mkdir()
                break
        return cls(path)


def in_wandb_sweep() -> bool:
    """Every trial of one is given the same `out`, so each makes a new folder inside that."""
    return "WANDB_SWEEP_ID" in os.environ


@contextmanager
def claimed(lock_file: Path) -> Iterator[None]:
    """Hold a folder for this process. The claim ends with the process, however that ends."""
    from filelock import FileLock, Timeout

    lock_file.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(lock_file)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise UserError(f"Another process is using {lock_file.parent}. Wait, or stop it.") from None
    try:
        yield
    finally:
        lock.release()


def numbered_path(path: Path, follower: int) -> Path:
    """The name that a controller file takes when each follower has its own."""
    return path.with_name(f"{path.stem}-{follower}{path.suffix}")
