"""Tables saved as Parquet."""

from pathlib import Path

from cacc.data.formats.libraries import reading
from cacc.data.table import Table
from cacc.support.errors import UserError

MAX_PARQUET_CELLS = 100_000_000


def read_parquet(raw: bytes, path: Path) -> Table:
    import pyarrow
    import pyarrow.parquet

    with reading(path, "a Parquet file"):
        if not raw.endswith(b"PAR1"):
            raise EOFError
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_PARQUET_CELLS:
            raise UserError(f"{path} has over {MAX_PARQUET_CELLS:,} cells. Split it.")
        frame = file.read().to_pandas(ignore_metadata=True)  # so that an index is a column too
    header = [str(name) for name in frame.columns]
    return Table(str(path), [], header, frame.set_axis(range(len(header)), axis=1))
