"""Report each `data` key that was given, and that no file had a use for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields
from typing import Any

_WHY = {
    "dbc": "no file holds raw CAN frames",
    "message_types": "no file is a ROS 2 bag that lacks its types",
    "frame_rate_hz": "no file's clock counts frames",
}
_used: ContextVar[set[str] | None] = ContextVar("used", default=None)


def use(key: str) -> None:
    if (used := _used.get()) is not None:
        used.add(key.removeprefix("data."))


@contextmanager
def reported(settings: Any, notes: list[str], others: Sequence[str] = ()) -> Iterator[None]:
    """Around the reading of all files. `others` are keys that another reading may still use."""
    if _used.get() is not None:  # the outermost reading reports
        yield
        return
    token = _used.set(used := set(others))
    try:
        yield
    finally:
        _used.reset(token)
    for name in (one.name for one in fields(settings)):
        about_files = name in _WHY or name.endswith(("_column", "_unit"))
        if about_files and name not in used and getattr(settings, name) not in (None, []):
            why = _WHY.get(name, "it applies to nothing that is read here")
            notes.append(f"data.{name} was not used, since {why}.")
