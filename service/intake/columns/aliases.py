"""The headers that are understood without an option."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from service.core.fields import FIELDS, PRICES

# For each role, patterns of keys. One on an earlier line wins over one on a later line.
_ALIASES = {
    "date": (
        "dates?|date(id|time|utc)|(trade|trading|observation|obs|price|business|asof|exchange)date|"
        "effectivedate|timestamp|tradingday|datadate|trddt|(dly)?caldt|dtyyyymmdd|datum|fecha|data|"
        "tarih|дата|日付|日期|날짜",
        "(local|gmt|utc|open|transact)?time|day|dt|ts|t|tsevent|asof|period|index|zeit|tag",
    ),
    "time": ("time|timem|timeofday|tradetime|uhrzeit|zeit|heure|hora|время",),
    "series": (
        "series(id)?|symbol|ticker|tic|sym|symroot|ric|tscode",
        "instrument(name)?|isin|permno|asset|security|stock|code|name|id|index",
    ),
    "log_return": (
        "(daily)?(log|ln)(ret|rets|return|returns|r)|(ret|return|returns)log",
        "(daily|dly)?(ret|rets|return|returns)|r|opentoclose|closetoclose|rendite|rendement",
        "simple(ret|rets|return|returns)",
    ),
    "realized_variance": (
        r"(rv|rk|rvar|rvol)(\d+(m|min)?)?(ss)?|rk(parzen|th2|twoscale)|medrv|minrv|variance|"
        r"(daily|annuali[sz]ed)?volatility|reali[sz]ed(var|variance|kernel|vol|volatility)"
        r"(\d+(m|min)?)?",
    ),
    "bipower_variation": (r"(bv|bpv)(\d+(m|min)?)?|(reali[sz]ed)?bipower(var|variation)?",),
    "open": (
        "open(ing)?(price|prc|px)?|(px|price|dly)open|prcod|opnprc|erster|eroffn(ung|ungskurs)?|ouverture|"
        "ouv|apertura|abertura|otwarcie|oppen|acılıs|открытие|откр|始値|开盘价?|開盤價?|시가",
        "o",
    ),
    "high": (
        "high(est)?(price|px|1)?|(px|price|dly)high|askhi|prchd|hiprc|hoch|tageshoch|"
        "hochstkurs|(plus)?haut|maximo|massimo|maxima|hoog|hogsta|najwyzszy|yuksek|максимум|макс|"
        "高値|最高[价價]?|고가",
        "h|高",
    ),
    "low": (
        "low(est)?(price|px|1)?|(px|price|dly)low|bidlo|prcld|loprc|tief|tagestief|tiefstkurs|"
        "(plus)?bas|minimo|minima|laag|lagsta|najnizszy|dusuk|минимум|мин|安値|最低[价價]?|저가",
        "l|低",
    ),
    "close": (
        "clos(e|ing)(price|px|last)?|px(last|close)|(price|dly)close|closeclosepriceadjusted.*|"
        "prccd|clsprc|trdprc1|schluss(kurs)?|cloture|cierre|chiusura|fechamento|slot(koers)?|"
        "zamkniecie|закрытие|終値|收盘价?|收盤價?|종가",
        "(last|trade)?price|last|(last)?px|(dly)?prc|settle|c|kurs|zuletzt|letzter|dernier|ultimo|"
        "precio|prix|laatste|senaste|simdi|цена",
    ),
    "adjusted_close": (
        "adj(usted)?clos(e|ing)(price)?|closeadj(usted)?|adjusted|adjcloseadjustedclose.*",
    ),
}
_PATTERNS = {
    role: [re.compile(unicodedata.normalize("NFKD", line)) for line in lines]
    for role, lines in _ALIASES.items()
}
# Numbering, and units or currencies in brackets. But "High (52W)" is not the day's high.
_NOTES = re.compile(r"^\d\d?\. |\([^()]*\)|\[[^\[\]]*\]")
_OTHER_PERIOD = re.compile(r"(?i)prev|lag|t ?[-+] ?\d|td\b|\d ?-?[dwy]|week|month|change|forecast")
# Those that only the right code page gives.
FOREIGN_WORDS = (
    *re.findall(r"[^\x00-\x7f]{2,}", "|".join(lines[0] for lines in _ALIASES.values())),
    *("eröffnung", "clôture", "máximo", "último", "märz", "févr"),
)


def key(header: str) -> str:
    """The header's letters and digits, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", header[:200].casefold())))


@lru_cache(maxsize=16_384)
def _ranks(header: str) -> dict[str, int]:
    bare = header if _OTHER_PERIOD.search(header) else _NOTES.sub("", header)
    for form in (key(header), key(bare)):
        found = {
            role: 0 if header.casefold() == role else rank
            for role, patterns in _PATTERNS.items()
            for rank, pattern in reversed(list(enumerate(patterns, 1)))
            if pattern.fullmatch(form) and not (role in PRICES and "%" in header)
        }
        if found:
            return found
    return {}


def ranks(header: str) -> dict[str, int]:
    """The roles that a header may have: 0 for the role's own name, more for a vaguer one."""
    return _ranks(header) if len(header) <= 200 else {}


def short_form(header: str) -> str:
    """The header's letters, if they are few enough to be a ticker as well; else nothing."""
    form = key(_NOTES.sub("", header)) or key(header)
    return form if len(form) <= 4 and form.isascii() and form.isalpha() else ""


def names_a_field(header: str) -> bool:
    return any(role in FIELDS for role in ranks(header))


def tickers_once(row: Sequence[str]) -> list[str]:
    """A header row's cells. The ticker C above each of its five columns is not five closes."""
    tickers = {cell for cell in row if cell.isupper() and short_form(cell)}
    return [*tickers, *(cell for cell in row if cell not in tickers)]


def count_fields(row: Sequence[str]) -> int:
    return sum(map(names_a_field, tickers_once(row)))
