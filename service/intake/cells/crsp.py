"""The codes that CRSP's stock files write in place of numbers."""

from dataclasses import replace

import pyarrow.compute as pc

from engine.notices import caution, note
from service.intake.faults import Faults
from service.intake.table import Column, Table, matches

_MARKS = {"permno", "permco", "prc"}
_NO_RETURN = r"^(?:[A-E]|-(?:44|55|66|77|88|99)(?:\.0*)?)$"
_NO_PRICE = r"^0(?:\.0*)?$"


def without_codes(column: Column, table: Table, return_kind: str, faults: Faults) -> Column:
    """A letter or -99 is no return, and 0 no price. A minus marks a price taken from quotes."""
    header = column.label.lower()
    if header not in ("ret", "retx", "prc", "bidlo", "askhi", "openprc"):
        return column
    if not any(other.label.lower() in _MARKS for other in table.columns):
        return column
    text = column.text()
    if header.startswith("ret"):
        if return_kind == "log":
            message = (
                f"Column {column.label} was read as log returns, but CRSP's are simple ones. "
                "Pass return_kind=simple."
            )
            faults.notices.append(caution("doubtful_unit", message))
        return replace(column, cells=pc.replace_substring_regex(text, _NO_RETURN, ""))
    message = (
        f"Column {column.label} is negative in {{rows}}. The sign was dropped: it is how CRSP "
        "marks a price that comes from quotes, on a day without a trade."
    )
    faults.warn(matches(text, r"^-\.?\d"), note("price_from_quotes", message))
    return replace(column, cells=pc.replace_substring_regex(text, f"^-|{_NO_PRICE}", ""))
