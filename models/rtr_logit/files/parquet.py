"""Parquet."""

import io

from adaptive_rtr.errors import InputError
from adaptive_rtr.tables.frames import from_arrow

from .. import limits
from .request import Parsed, Request, as_format, check_size
from .statistics import numbered


def read_parquet(kind: str, raw: bytes, request: Request) -> Parsed:
    from pyarrow import parquet

    with as_format("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        check_size(about.num_rows, about.num_columns)
        size = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        if size > 8 * limits.TABLE_CELLS:
            raise InputError(
                f"it unpacks to {size / 2**20:,.0f} MB, over the limit; leave some out"
            )
        frame = from_arrow(file.read())
        return numbered(frame.reset_index() if any(frame.index.names) else frame)
