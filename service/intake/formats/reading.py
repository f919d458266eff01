"""Tells an upload's format from its bytes, unpacks and decodes it, and reads its table."""

import codecs
import contextlib
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Collection
from typing import IO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser

from service.core.settings import Settings
from service.intake.columns.aliases import FOREIGN_WORDS
from service.intake.faults import check_unpacked, listing, refusal
from service.intake.formats.delimited import read_delimited
from service.intake.formats.documents import read_json
from service.intake.formats.layout import Sought
from service.intake.formats.parquet import read_parquet
from service.intake.formats.workbook import read_workbook
from service.intake.options import FileOptions
from service.intake.table import Table

_FORMATS = "Send JSON, CSV, TSV, xlsx, xls, ods or Parquet."
_XLSX_PART, _ODS_PART = "xl/workbook.xml", "content.xml"
_XLS_START = b"\xd0\xcf\x11\xe0"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950"),
    *("mac_roman", "cp850"),
)
_ARCHIVE_ERRORS = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError),
    *(ValueError, RuntimeError, OverflowError),
)
_JSON_START = re.compile(rb'\s*(?:\{|\[\s*(?:[\[\]{"\d-]|$))')


def read_table(
    body: bytes, content_type: str | None, options: FileOptions, settings: Settings
) -> Table:
    """A table of dated rows."""
    sought = Sought(options.named_headers())
    content = table_or_json(body, content_type, sought, options.sheet, settings)
    return content if isinstance(content, Table) else read_json(content, settings)


def table_or_json(
    body: bytes, content_type: str | None, sought: Sought, sheet: str | None, settings: Settings
) -> Table | bytes:
    """Clients label files at random, so the bytes decide; the header only names a charset.

    In a table without dates, the header is the row that has most of the sought headers.
    """
    body = _form_file(body, content_type or "")
    if body.startswith(b"\x1f\x8b"):
        body = _gunzip(body, settings)
    if body.startswith(b"PK\x03\x04"):
        members = _unzip(body, settings)
        if not {_XLSX_PART, _ODS_PART} & members.keys():
            body = _only_file(members)
            members = _unzip(body, settings) if body.startswith(b"PK\x03\x04") else {}
        if _XLSX_PART in members:
            return read_workbook(body, members.values(), sheet, sought, settings)
        if _ODS_PART in members:
            return read_workbook(body, None, sheet, sought, settings)
    if body.startswith(_XLS_START):
        return read_workbook(body, None, sheet, sought, settings)
    if body.startswith(b"PAR1"):
        return read_parquet(body, settings)
    text = _as_utf8(body, content_type or "", sought.headers)
    check_unpacked(len(text), settings)
    if not text or text.isspace():
        raise refusal(f"The upload is empty. {_FORMATS}")
    if b"\0" in text or re.match(rb"(?i)\s*(?:<!doctype|<html|<\?xml|%pdf)", text):
        raise refusal(f"The upload is not a table in a known format. {_FORMATS}")
    if _JSON_START.match(text):
        return text
    return read_delimited(text, sought, settings)


def _form_file(body: bytes, content_type: str) -> bytes:
    """The one part of a multipart form; any other body as it is."""
    opening = re.match(rb"(?i)\s{0,4}--([^\r\n]{1,200})\r\ncontent-", body)
    if not opening:
        if content_type.lower().startswith("multipart/") and body.startswith(b"--"):
            raise refusal("The multipart form holds no file. With curl, use -F file=@FILE.")
        return body
    parts: list[list[bytes]] = []
    ended: list[bool] = []

    def begin() -> None:
        if parts:
            raise refusal(
                "The multipart form has more than one part. Send one file, and put the options "
                "in the query string."
            )
        parts.append([])

    with contextlib.suppress(FormParserError):
        parser = MultipartParser(
            opening[1],
            {
                "on_part_begin": begin,
                "on_part_data": lambda data, start, end: parts[0].append(data[start:end]),
                "on_end": lambda: ended.append(True),
            },
        )
        parser.write(body.lstrip())
    if not ended:
        raise refusal("The multipart form is damaged or cut off. Send it again.")
    return b"".join(parts[0])


def _gunzip(body: bytes, settings: Settings) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(body)) as stream:
            return _read_within_limit(stream, 0, settings)
    except _ARCHIVE_ERRORS:
        raise refusal("The gzip data is damaged or cut off. Send it again.") from None


def _unzip(body: bytes, settings: Settings) -> dict[str, bytes]:
    members, size = {}, 0
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            check_unpacked(sum(entry.file_size for entry in archive.infolist()), settings)
            for entry in archive.infolist():
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile
                entry.file_size = 2**62  # Count what comes out, whatever the archive declares.
                with archive.open(entry) as stream:
                    members[entry.filename] = _read_within_limit(stream, size, settings)
                size += len(members[entry.filename])
    except _ARCHIVE_ERRORS:
        message = "The workbook or zip archive is damaged, cut off or encrypted. Save it again."
        raise refusal(message) from None
    return members


def _read_within_limit(stream: IO[bytes] | gzip.GzipFile, before: int, settings: Settings) -> bytes:
    unpacked = io.BytesIO()
    while chunk := stream.read(2**20):
        unpacked.write(chunk)
        check_unpacked(before + unpacked.tell(), settings)
    return unpacked.getvalue()


def _only_file(members: dict[str, bytes]) -> bytes:
    names = [name for name in members if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        held = listing(names, 5) or "nothing"
        raise refusal(f"The zip archive must hold one file, but holds {held}. {_FORMATS}")
    return members[names[0]]


def _as_utf8(body: bytes, content_type: str, wanted: Collection[str]) -> bytes:
    """The text, without byte-order marks and the end-of-file marks of old programs."""
    if wide := _wide_encoding(body):
        try:
            body = body.decode(wide).encode()
        except UnicodeDecodeError:
            raise refusal(f"The upload is not text, or is cut off. {_FORMATS}") from None
    if not body.isascii():
        body = body.removeprefix(codecs.BOM_UTF8)
        try:
            body.decode()
        except UnicodeDecodeError:
            body = body.decode(_code_page(body, content_type, wanted), "replace").encode()
        body = body.replace(codecs.BOM_UTF8, b"")
    return body.rstrip(b"\0\x1a")


def _wide_encoding(body: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if body.startswith(mark):
            return encoding
    start = body[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    return None


def _code_page(body: bytes, content_type: str, wanted: Collection[str]) -> str:
    """The code page under which most known headers appear.

    Digits are the same in all of them, so a wrong choice can lose a header but not change a
    number. A statistical guess does worse on the few letters that a table has.
    """
    pages = list(_CODE_PAGES)
    declared = re.search(r'(?i)charset="?((?:windows-|cp|iso-8859-)\d+|shift_jis)', content_type)
    if declared:
        with contextlib.suppress(LookupError):
            pages.insert(0, codecs.lookup(declared[1]).name)
    words = [*FOREIGN_WORDS, *(name.casefold() for name in wanted)]

    def known_words(page: str) -> int:
        start = body[:20_000].decode(page, "replace").casefold()
        return sum(word in start for word in words)

    return max(pages, key=known_words)
