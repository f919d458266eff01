"""Lists of series ids, in which `*` matches any text and `?` any one character."""

import re
from collections.abc import Callable, Sequence
from fnmatch import translate


def is_pattern(text: str) -> bool:
    return "*" in text or "?" in text


def matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    ids = set(patterns)
    wildcards = [re.compile(translate(text)) for text in patterns if is_pattern(text)]
    return lambda series_id: series_id in ids or any(w.match(series_id) for w in wildcards)
