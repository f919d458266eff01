"""Parquet files."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.core.settings import Settings
from service.intake.columns.aliases import count_fields
from service.intake.faults import check_unpacked, refusal
from service.intake.formats.layout import check_width, name_columns
from service.intake.table import Cells, Table


def read_parquet(body: bytes, settings: Settings) -> Table:
    try:
        table = _load(body, settings)
        columns = [_cells(column) for column in table.columns]
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise refusal("The Parquet file is damaged or cut off. Write it again.") from None
    if not len(table):
        raise refusal("The Parquet file has no rows. Send at least one.")
    headers = _headers(table.column_names)
    return Table(name_columns(headers, columns), np.arange(len(table)) + 1, headers)


def _headers(names: list[str]) -> list[list[str]]:
    """pandas writes two levels of headers as one, such as ('Close', 'AAPL')."""
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in names]
    pairs = [re.fullmatch(r"\('([^']*)', '([^']*)'\)", name) for name in names]
    if not any(pairs):
        return [names]
    levels = [pair.groups() if pair else (n, "") for pair, n in zip(pairs, names, strict=True)]
    rows = [list(row) for row in zip(*levels, strict=True)]
    return sorted(rows, key=lambda row: -count_fields(row))


def _load(body: bytes, settings: Settings) -> Cells:
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(pa.BufferReader(body))
    check_width(metadata.num_columns)
    stored = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
    leaves = list(metadata.schema)
    row_bytes = sum(max(8, leaf.length) for leaf in leaves)
    check_unpacked(max(stored, metadata.num_rows * row_bytes), settings)
    # Text stays a dictionary until its full size is known; lists and structs are never needed.
    flat = [leaf.path for leaf in leaves if leaf.path == leaf.name]
    file = pq.ParquetFile(pa.BufferReader(body), read_dictionary=flat)
    batches, size = [], 0
    for batch in file.iter_batches(columns=list(dict.fromkeys(flat)), use_threads=False):
        batch.validate(full=True)
        size += sum(map(_unpacked_size, batch.columns))
        check_unpacked(size, settings)
        batches.append(batch)
    return pa.Table.from_batches(batches) if batches else pa.table({})


def _unpacked_size(cells: Cells) -> int:
    if pa.types.is_dictionary(cells.type) and not pa.types.is_primitive(cells.type.value_type):
        return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0)
    return int(cells.nbytes)


def _cells(column: Cells) -> Cells:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    cells = column.combine_chunks()
    kind = cells.type
    if pa.types.is_floating(kind):
        if not pa.types.is_float64(kind):
            # Through its shortest spelling, so that a float32 0.01 is 0.01.
            cells = cells.cast(pa.string()).cast(pa.float64())
        return pc.if_else(pc.is_nan(cells), None, cells)  # NaN is how pandas leaves a cell empty.
    if pa.types.is_timestamp(kind):
        pc.local_timestamp(cells.slice(0, 1))  # Raises if the time zone is unknown.
        return cells
    if pa.types.is_date(kind):
        return cells.cast(pa.date32())
    try:
        return cells.cast(pa.string()).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.repeat("(not text)", len(cells))
