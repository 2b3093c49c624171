"""Text for a console that may not have every sign, and commands for the user's own shell."""

import codecs
import io
import shlex
import subprocess
import sys
import unicodedata

_PLAIN = {"−": "-", "–": "-", "±": "+/-", "×": "x", "·": "*", "°": " deg", "≤": "<=", "≥": ">="}
_PLAIN |= {"“": '"', "”": '"', "’": "'", "→": "->"}


def _plainly(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    signs = (_PLAIN.get(one, one) for one in error.object[error.start : error.end])
    return unicodedata.normalize("NFKC", "".join(signs)).encode(
        "ascii", "replace"
    ).decode(), error.end


codecs.register_error("cacc-plain", _plainly)


def spell_missing_signs() -> None:
    """From now on m/s² is printed as m/s2 where need be. A log file also shows progress."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cacc-plain", line_buffering=True)


def say(text: str) -> None:
    """`print` for the Python API, which must leave the caller's streams as they are."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "cacc-plain").decode(encoding))


def as_typed(*words: object) -> str:
    """Windows' shell knows no single quotes."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join([str(one) for one in words])
