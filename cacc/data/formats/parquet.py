"""Tables saved as Parquet."""

from pathlib import Path

from cacc.data.table import Table
from cacc.support.errors import UserError

MAX_PARQUET_CELLS = 100_000_000


def read_parquet(raw: bytes, path: Path) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_PARQUET_CELLS:
            raise UserError(f"{path} has over {MAX_PARQUET_CELLS:,} cells. Split it.")
        frame = file.read().to_pandas(ignore_metadata=True)  # so that an index is a column too
    except (pyarrow.ArrowException, OSError, ValueError):
        raise UserError(f"{path} is a damaged or cut-short Parquet file. Save it again.") from None
    header = [str(name) for name in frame.columns]
    return Table(str(path), [], header, frame.set_axis(range(len(header)), axis=1))
