"""What one process remembers between requests."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

from service.core.settings import MEBIBYTE


class Cache:
    """Values of a bounded total size; the one that has rested longest goes first.

    Nothing is ever invalidated. A key names all that its value was made from, and the caller reads
    those inputs from the database for each request.
    """

    def __init__(self, most_bytes: int = 64 * MEBIBYTE) -> None:
        self._most_bytes = most_bytes
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self.bytes = 0

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: object, size: int) -> None:
        if size > self._most_bytes:
            return
        with self._lock:
            self.bytes += size - self._entries.pop(key, (None, 0))[1]
            self._entries[key] = value, size
            while self.bytes > self._most_bytes:
                self.bytes -= self._entries.popitem(last=False)[1][1]
