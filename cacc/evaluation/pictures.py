"""Figures as files: SVG for the report, PDF for a paper, and PNG for W&B."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from cacc.support.files import write_atomically

_OPTIONS: dict[str, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"dpi": 80, "pil_kwargs": {"compress_level": 1}},
}


class Picture(NamedTuple):
    title: str
    content: bytes


def rendered(figure: Figure, formats: Sequence[str]) -> list[bytes]:
    found = []
    for kind in formats:
        with io.BytesIO() as buffer, rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3
            figure.savefig(buffer, format=kind, **_OPTIONS[kind])
            found.append(buffer.getvalue())
        figure.set_layout_engine(None)  # laying it out takes most of the time, and once is enough
    return found


def write_pdfs(folder: Path, pictures: Sequence[Picture]) -> None:
    taken: list[str] = []
    for title, content in pictures:
        name = re.sub(r"\W+", "-", title.lower()).strip("-")[-100:]
        taken.append(name)
        name += f"-{taken.count(name)}" * (taken.count(name) > 1)
        write_atomically(folder / f"{name}.pdf", content)
