"""Spares a long-lived process two costs of managing its memory."""

import gc

import numpy as np

from service.core.settings import MEBIBYTE

_REUSED_BYTES = 16 * MEBIBYTE


def settle_memory() -> None:
    """Call it once, when the imports are done."""
    # A full collection would stop every request while it walks the libraries' million objects.
    gc.freeze()
    # glibc returns large blocks to the system, and fresh pages cost more than the sums made in
    # them. It keeps blocks up to the largest size that was ever freed (mallopt(3)).
    np.empty(_REUSED_BYTES, np.uint8)
