"""Reads bytes or text as the upload routes do, and writes tables in the binary formats."""

import datetime as dt
import io
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pyarrow.parquet as pq
import pytest
import xlwt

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


def as_xls(**sheets):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for line, row in enumerate(rows):
            for place, value in enumerate(row):
                if value is not None:
                    sheet.write(line, place, value, *[day] * isinstance(value, dt.date))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def as_ods(**sheets):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        typed = 'office:value-type="string"'
        if isinstance(value, dt.date):
            typed = f'office:value-type="date" office:date-value="{value}"'
        elif not isinstance(value, str):
            typed = f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {typed}><text:p>{escape(str(value))}</text:p></table:table-cell>"

    def table(name, rows):
        lines = (f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{"".join(lines)}</table:table>'

    tables = "".join(table(*sheet) for sheet in sheets.items())
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")
    return saved.getvalue()


def as_parquet(table, **options):
    pq.write_table(table, saved := io.BytesIO(), **options)
    return saved.getvalue()
