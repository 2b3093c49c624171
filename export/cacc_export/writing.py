"""Writing files so that a failure never leaves half of one."""

import os
import time
from collections.abc import Mapping
from pathlib import Path

HELD_TRIES, HELD_WAIT_S = 20, 0.1


def put_in_place(path: Path, content: bytes | memoryview) -> None:
    """Replace a file whole, or leave it as it was."""
    put_all_in_place({path: content})


def put_all_in_place(files: Mapping[Path, bytes | memoryview]) -> None:
    """Replace all of the files, or none. All are on the disk before the first is replaced."""
    partials = {path: path.with_name(path.name + ".partial") for path in files}
    replaced: dict[Path, bytes | None] = {}
    try:
        for path, content in files.items():
            with partials[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, partial in partials.items():
            old = path.read_bytes() if len(files) > 1 and path.is_file() else None
            _replace(partial, path)
            replaced[path] = old
    except BaseException:
        for path, old in replaced.items() if len(replaced) < len(files) else ():
            if old is None:
                path.unlink()
            else:
                put_in_place(path, old)
        raise
    finally:
        for partial in filter(Path.is_file, partials.values()):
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
