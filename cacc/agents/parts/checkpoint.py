"""The checkpoint file: tensors and plain values only, so that it loads with no code."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import lightning
import torch

from cacc.support.errors import UserError
from cacc.support.files import write_atomically

FORMAT = 1


@dataclass
class Checkpoint:
    config: dict[str, Any]
    data_fingerprint: str
    best: dict[str, Any]  # the best policy so far, with its validation return
    history: list[dict[str, Any]]  # the rows of metrics.csv
    training: dict[str, Any] | None  # the agent's snapshot; None after a divergence

    def entries(self) -> dict[str, Any]:
        return {"format": FORMAT, **vars(self)}

    def save(self, path: Path) -> None:
        """The further keys are those that `Trainer.fit(ckpt_path=...)` insists on."""
        for_lightning = {
            "pytorch-lightning_version": lightning.__version__,
            "state_dict": self.training["learners"] if self.training else {},
            "optimizer_states": [],
            "lr_schedulers": [],
        }
        buffer = io.BytesIO()
        torch.save(self.entries() | for_lightning, buffer)
        write_atomically(path, buffer.getbuffer())

    @classmethod
    def of(cls, values: Mapping[str, Any], path: object) -> "Checkpoint":
        """From what a file of ours, or one that Lightning wrote of our agent, holds."""
        if values["format"] > FORMAT:
            raise UserError(
                f"{path} has checkpoint format {values['format']}, and this release reads up to "
                f"{FORMAT}. Upgrade cacc."
            )
        return cls(**{field.name: values[field.name] for field in fields(cls)})

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        if not path.is_file():
            raise UserError(f"{path} does not exist. Check the path.")
        try:
            with zipfile.ZipFile(path) as archive:  # torch.load skips the archive's checksums
                if archive.testzip():
                    raise ValueError(path)
            return cls.of(torch.load(path, map_location="cpu", weights_only=True), path)
        except UserError:
            raise
        except Exception:  # a foreign file can fail in any of the unpickler's many ways
            raise UserError(
                f"{path} is damaged or is not a cacc checkpoint. Copy it again."
            ) from None


@contextmanager
def loading_weights(task: str) -> Iterator[None]:
    """A user's own task may have been edited since its networks were saved."""
    try:
        yield
    except RuntimeError as error:
        if "loading state_dict" not in str(error):
            raise
        raise UserError(
            f"The checkpoint's networks do not fit the task {task}, whose signals or features "
            "have changed. Go back to the task as it was, or start a new run."
        ) from None
