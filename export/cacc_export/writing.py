"""Writing files so that a failure never leaves half of one."""

import os
import time
from pathlib import Path

HELD_TRIES, HELD_WAIT_S = 20, 0.1


def put_in_place(path: Path, content: bytes | memoryview) -> None:
    """Replace a file whole, or leave it as it was."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    finally:
        if partial.exists():
            partial.unlink()


def _replace(partial: Path, path: Path) -> None:
    """Windows replaces no file that is open. A service or a virus scanner soon lets go of it."""
    for _ in range(HELD_TRIES):
        try:
            partial.replace(path)
            return
        except PermissionError as error:
            code = error.errno
            time.sleep(HELD_WAIT_S)
    raise PermissionError(code, "it is read-only, or open in another program", str(path))
