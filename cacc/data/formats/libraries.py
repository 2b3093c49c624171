"""Reading through other people's libraries, which may be missing, and fail in many ways."""

import re
import sqlite3
import struct
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from cacc.support.errors import UserError

# Only these prove that the bytes are wrong. Our own readers raise the first for a missing end.
_OF_DAMAGE = EOFError, BadZipFile, ParseError, sqlite3.DatabaseError, struct.error, zlib.error
_PACKAGE = str(Path(__file__).parents[2])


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
    except Exception as error:
        raise UserError(_blamed(error, path, kind)) from None


def _cause_of(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:120].rstrip(".: ")


def _blamed(error: Exception, path: Path, kind: str) -> str:
    ran_out = re.search("could not read bytes|truncated file|end of file", str(error))
    if ran_out or isinstance(error, _OF_DAMAGE) or isinstance(error.__context__, _OF_DAMAGE):
        what = kind.partition(" ")[2]
        return f"{path} is a damaged or cut-short {what}. Copy or record it again."
    if traceback.extract_tb(error.__traceback__)[-1].filename.startswith(_PACKAGE):
        return (
            f"cacc's own code failed on {path} ({_cause_of(error)}). If the file opens in other "
            "tools, report this, and export its signals as CSV."
        )
    return (
        f"{path} could not be read as {kind} ({_cause_of(error)}). Check that it opens in the tool "
        "that wrote it, and export it again or as CSV."
    )
