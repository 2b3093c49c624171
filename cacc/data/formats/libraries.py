"""Reading through other people's libraries, which may be missing, and fail in many ways."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cacc.support.errors import UserError


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """`kind` names the format, as in "an MDF file"."""
    try:
        yield
    except (UserError, PermissionError):
        raise
    except ImportError as error:
        raise UserError(
            f"{path} is {kind}, which needs {(error.name or 'a library').partition('.')[0]}. "
            "Install cacc's extra for logs: pip install '.[logs]'"
        ) from None
    except Exception:
        raise UserError(
            f"{path} is a damaged or cut-short {kind.partition(' ')[2]}. Copy or record it again."
        ) from None
