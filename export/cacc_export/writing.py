"""Writing files so that a failure never leaves half of one."""

import os
from pathlib import Path


def put_in_place(path: Path, content: bytes) -> None:
    """Replace a file whole, or leave it as it was."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
