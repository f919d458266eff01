"""The cells of a workbook's sheets, read in this process or in one of their own.

The reader ends its process when it cannot have the memory that a file asks for. As a script, this
file is that process, so it imports nothing of the service.
"""

import contextlib
import io
import pickle
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

Grid = Sequence[Sequence[Any]]

BYTES_A_CELL = 32
_OWN_BYTES = 2**28  # Python and the reader, before any cell.
_MOST_SECONDS = 300
_NO_MEMORY = 3


def read_sheets(body: bytes, chosen: str | None, most_bytes: int) -> dict[str, Grid | None]:
    """Every worksheet by name. If one is `chosen`, by name or position, the others are None.

    Raises MemoryError if the cells, with the empty ones between them, take over `most_bytes`.
    """
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(body))
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    choices = {str(position): name for position, name in enumerate(names, 1)}
    choices |= {name.casefold(): name for name in names}
    sheets: dict[str, Grid | None] = dict.fromkeys(names)
    for name in names:
        if chosen is None or name == choices.get(chosen.casefold()):
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            most_bytes -= BYTES_A_CELL * (last_row + 1) * (last_column + 1)
            if most_bytes < 0:
                raise MemoryError
            sheets[name] = sheet.to_python(skip_empty_area=False)
    return sheets


def read_sheets_apart(body: bytes, chosen: str | None, most_bytes: int) -> dict[str, Grid | None]:
    """As `read_sheets`, for a file that may exhaust the memory before its size is known."""
    child = subprocess.run(
        [sys.executable, "-P", __file__],
        input=pickle.dumps((body, chosen, most_bytes)),
        capture_output=True,
        timeout=_MOST_SECONDS,
        check=False,
    )
    if child.returncode in (_NO_MEMORY, -signal.SIGABRT):
        raise MemoryError
    child.check_returncode()
    sheets: dict[str, Grid | None] = pickle.loads(child.stdout)
    return sheets


def _answer_parent() -> None:
    body, chosen, most_bytes = pickle.load(sys.stdin.buffer)
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (most_bytes + _OWN_BYTES,) * 2)
    try:
        pickle.dump(read_sheets(body, chosen, most_bytes), sys.stdout.buffer)
    except MemoryError:
        sys.exit(_NO_MEMORY)


if __name__ == "__main__":
    _answer_parent()
