"""Circuits from centre-line tables, parted for training, validation and tests."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cacc.config.schema import DataSettings
from cacc.data.circuit import Circuit, generated_circuits, steps_m, turns
from cacc.data.headers import squash
from cacc.data.read import SUFFIXES, listed, read_tables
from cacc.data.split import Split
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError
from cacc.support.files import read_bytes

HEADER = "x_m,y_m,w_tr_right_m,w_tr_left_m"
MAX_FILE_BYTES = 20_000_000
LEAST_POINTS = 12
LENGTH_M = (300.0, 100_000.0)
WIDTH_M = (1.0, 50.0)  # on each side
GENERATED = {"train": 64, "validation": 16, "test": 16}

_METRES = "(in)?(m|met(re|er)s?)"
_COLUMNS = [re.compile(name + _METRES) for name in ("x", "y", r"\w*right\w*?", r"\w*left\w*?")]


def load_circuits(data: DataSettings, *, test_only: bool = False, demanding: bool = False) -> Split:
    """Validation is always on generated circuits, as is any part that `data` does not name."""
    parts, notes = {}, []
    for seed, (part, count) in enumerate(GENERATED.items()):
        if test_only and part != "test":
            parts[part] = list[Circuit]()
        elif source := getattr(data, part, None):
            parts[part] = read_circuits(source)
            names = ", ".join(f"{one.name} ({one.length_m / 1000:.1f} km)" for one in parts[part])
            notes.append(f"data.{part}: {names}.")
        else:
            parts[part] = generated_circuits(count, seed, demanding=demanding)
    tested = {one.samples.tobytes() for one in parts["test"]}
    if any(one.samples.tobytes() in tested for one in parts["train"]):
        notes.append("A test circuit is also trained on, so its figures flatter.")
    if not data.test:
        notes.append("The test circuits are generated. Set data.test to a centre-line CSV.")
    return Split(parts["train"], parts["validation"], parts["test"], notes)


def read_circuits(source: str | Sequence[str]) -> list[Circuit]:
    """Read a file, folder, glob or list of them."""
    circuits: list[Circuit] = []
    for entry in [source] if isinstance(source, str) else source:
        files = [Path(entry)]
        if not files[0].is_file():
            files = [one for one in listed(entry) if one.suffix.lower() in SUFFIXES]
        if not files:
            raise UserError(f"{entry} holds no circuit files. Check the path.")
        circuits += map(read_circuit, files)
    return circuits


def read_circuit(path: Path) -> Circuit:
    points = _points(path)
    points = points[steps_m(points) > 1e-3]  # also drops a first point that is repeated at the end
    if len(points) < LEAST_POINTS:
        raise UserError(f"{path} has under {LEAST_POINTS} distinct points. Give the whole circuit.")
    steps, widths = steps_m(points), points[:, 2:]
    if not LENGTH_M[0] <= steps.sum() <= LENGTH_M[1]:
        raise UserError(
            f"{path} is {steps.sum():,.1f} m round, and a circuit takes {LENGTH_M[0]:,.0f} to "
            f"{LENGTH_M[1]:,.0f}. Give x and y in metres, in driving order."
        )
    if steps[-1] > 3 * steps[:-1].max():
        raise UserError(
            f"{path} ends {steps[-1]:,.0f} m from its start, so it is no closed circuit. "
            "If it was cut short, download it again."
        )
    if np.abs(turns(points)).max() > np.pi / 2:
        x, y = points[np.abs(turns(points)).argmax(), :2]
        raise UserError(f"{path} doubles back at x={x:g}, y={y:g}. Put its rows in driving order.")
    if widths.min() < WIDTH_M[0] or widths.max() > WIDTH_M[1]:
        raise UserError(
            f"{path} has widths from {widths.min():g} to {widths.max():g} m. Give the distance "
            f"from the centre line to each edge, from {WIDTH_M[0]:g} to {WIDTH_M[1]:g} m."
        )
    return Circuit.through(path.stem, points)


def _points(path: Path) -> np.ndarray:
    wrong_kind = UserError(
        f"{path} is not a circuit's centre line. It needs the columns {HEADER}, in metres."
    )
    try:
        table = read_tables(read_bytes(path, MAX_FILE_BYTES), path)[0]
    except NotARecording:
        raise wrong_kind from None
    names = [squash(name) for name in table.header]
    found = [[at for at, name in enumerate(names) if one.fullmatch(name)] for one in _COLUMNS]
    if any(len(columns) != 1 for columns in found):
        raise wrong_kind
    try:
        points = np.column_stack([table.numbers(column) for (column,) in found])
    except UserError:
        raise UserError(f"{path} has cells that hold no plain number. Mend them.") from None
    points = points[~np.isnan(points).all(1)]
    if len(faulty := np.flatnonzero(~np.isfinite(points).all(1))):
        raise UserError(f"{path}: point {faulty[0] + 1} lacks a number. Mend or remove its row.")
    return points
