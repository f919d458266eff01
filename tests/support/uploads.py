"""Reads bytes or text as the upload routes do, and writes tables in the binary formats."""

import io

import numpy as np
import openpyxl
import pyarrow.parquet as pq
import pytest

from service.core.problems import ServiceError
from service.core.settings import Settings
from service.intake.daily import read_daily, read_many
from service.intake.options import DailyOptions, ManyOptions, TickOptions
from service.intake.ticks import read_ticks


def _reader(read, kind):
    def call(body, content_type=None, settings=None, **options):
        body = body.encode() if isinstance(body, str) else body
        return read(body, content_type, kind(**options), settings or Settings())

    return call


daily = _reader(read_daily, DailyOptions)
many = _reader(read_many, ManyOptions)
ticks = _reader(read_ticks, TickOptions)


def refused(read, body, status=422, **options):
    with pytest.raises(ServiceError) as caught:
        read(body, **options)
    assert caught.value.status == status
    return caught.value


def by_date(batch):
    """The values that are present, as {date: {name: value}}."""
    columns = {**batch.values, **batch.covariates}
    return {
        str(date): {name: v[n] for name, v in columns.items() if not np.isnan(v[n])}
        for n, date in enumerate(batch.dates)
    }


def as_xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def as_parquet(table, **options):
    pq.write_table(table, saved := io.BytesIO(), **options)
    return saved.getvalue()
