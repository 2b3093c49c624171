"""The checkpoint file: tensors and plain values only, so that it loads with no code."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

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
    training: dict[str, Any] | None  # the agent's snapshot; None once a run has diverged

    def save(self, path: Path) -> None:
        buffer = io.BytesIO()
        torch.save({"format": FORMAT, **vars(self)}, buffer)
        write_atomically(path, buffer.getbuffer())

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        if not path.is_file():
            raise UserError(f"{path} does not exist. Check the path.")
        try:
            with zipfile.ZipFile(path) as archive:  # torch.load skips the archive's checksums
                if archive.testzip():
                    raise ValueError(path)
            values = torch.load(path, map_location="cpu", weights_only=True)
            if values["format"] <= FORMAT:
                return cls(**{field.name: values[field.name] for field in fields(cls)})
        except Exception:  # a foreign file can fail in any of the unpickler's many ways
            raise UserError(
                f"{path} is damaged or is not a cacc checkpoint. Copy it again."
            ) from None
        raise UserError(
            f"{path} has checkpoint format {values['format']}, and this release reads up to "
            f"{FORMAT}. Upgrade cacc."
        )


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
