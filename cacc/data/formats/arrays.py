"""Vectors and matrices from MATLAB and NumPy. Vectors of one length make one table."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cacc.config.schema import ReadSettings
from cacc.data import keys
from cacc.data.formats.libraries import reading
from cacc.data.formats.ngsim_events import MAX_UNPACKED_BYTES, matlab_variables
from cacc.data.headers import SPEED, TIME, read_name
from cacc.data.log import Channel, Log
from cacc.data.table import Table
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError


def read_numpy(raw: bytes, path: Path) -> list[Table]:
    with reading(path, "a NumPy file"):
        if raw.startswith(b"PK"):
            _refuse_large(
                path, sum(one.file_size for one in zipfile.ZipFile(io.BytesIO(raw)).filelist)
            )
        try:
            loaded = np.load(io.BytesIO(raw), allow_pickle=False)
            variables = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise UserError(
                f"{path} holds Python objects, which are not safe to load. Save plain arrays."
            ) from None
    return tables_of(variables, path, "NumPy arrays")


def read_matlab(raw: bytes, path: Path) -> Mapping[str, Any]:
    """Its variables, as scipy gives them."""
    if not raw.startswith(b"MATLAB 7.3"):
        return matlab_variables(raw, path)
    with reading(path, "a MATLAB 7.3 file"):
        import h5py

        def value(node: Any) -> Any:
            if isinstance(node, h5py.Group):
                return {key: value(one) for key, one in node.items() if not key.startswith("#")}
            if node.attrs.get("MATLAB_class") == b"char" or node.attrs.get("MATLAB_empty"):
                return np.zeros(0)
            sizes.append(node.nbytes)
            _refuse_large(path, sum(sizes))
            if node.dtype != h5py.ref_dtype:
                return node[()].T
            cells = np.empty(node.size, object)
            for at, reference in enumerate(node[()].flat):
                cells[at] = value(file[reference])
            return cells

        sizes: list[int] = []
        with h5py.File(io.BytesIO(raw)) as file:
            return value(file)


def simulink_signals(
    variables: Mapping[str, Any], path: Path, settings: ReadSettings
) -> Log | None:
    """Matrices of [time, value], as Simulink's From Workspace and To File have them."""
    arrays, signals = dict(_arrays(variables)), {}
    for name, values in arrays.items():
        if values.ndim == 2 and min(values.shape) == 2:
            time, value = values.T if values.shape[1] == 2 else values
            if (np.diff(time) >= 0).all() and np.ptp(time):
                signals[name] = time * TIME.factors[settings.time_unit or "s"], value
    is_asked = settings.speed_column in list(signals)
    speeds = {name for name in arrays if read_name(name, SPEED).named}
    if isinstance(settings.time_column, int) or not (
        is_asked or (speeds and speeds <= signals.keys())
    ):
        return None
    keys.use("time_unit")
    channels = [Channel(name, "", partial(signals.__getitem__, name)) for name in signals]
    note = f"Each matrix is read as [time, value], with times in {settings.time_unit or 's'}."
    return Log(str(path), "Simulink signals", channels, [note])


def tables_of(variables: Mapping[str, Any], path: Path, layout: str) -> list[Table]:
    by_length: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    matrices = []
    for name, values in _arrays(variables):
        if values.ndim == 1:
            by_length[len(values)][name] = values
        else:  # samples run along its longer side
            frame = pd.DataFrame(values if len(values) >= values.shape[1] else values.T)
            matrices.append((name, frame))
    named = [columns for columns in by_length.values() if len(columns) > 1]
    found = [(next(iter(columns)), Table.of("", columns, layout)) for columns in named] or [
        (name, Table("", [], [""] * frame.shape[1], frame, layout=layout))
        for name, frame in matrices
    ]
    if not found:
        raise NotARecording(
            f"{path} holds no vectors of times and speeds, and no cell array of events. "
            "Save a time vector beside the speeds."
        )
    for name, table in found:
        table.source = f"{path}, {name}" if found[1:] else str(path)
    return [table for _, table in found]


def _arrays(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Each numeric vector and matrix, also from inside structures."""
    for key, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {
                name: value[name].item() if value.size == 1 else value[name]
                for name in value.dtype.names
            }
        if isinstance(value, Mapping):
            yield from _arrays(value, f"{prefix}{key}." if len(variables) > 1 else prefix)
        elif (
            isinstance(value, np.ndarray)
            and value.dtype.kind in "fiub"
            and 0 < value.squeeze().ndim < 3
        ):
            yield prefix + key, value.squeeze().astype(float)


def _refuse_large(path: Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise UserError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. Split it.")
