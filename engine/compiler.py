"""Compiles numerical kernels and caches the machine code.

numba's own cache notices an edit to a kernel's file but not to the kernels that it calls, and
fails where the package is read-only. So each file's kernels are cached in a writable folder named
by a hash of that file and of every engine file that it imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast, overload

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

_ENGINE = Path(__file__).parent
_ENGINE_IMPORT = re.compile(r"^from engine\.([\w.]+) import", re.MULTILINE)


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(**options: Any) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit` with a safe cache. Kernels release the GIL, so that heartbeats go on."""

    def compiled(target: _Function) -> _Function:
        root = cache_root()
        before = numba.config.CACHE_DIR
        if root is not None:
            numba.config.CACHE_DIR = str(root / _digest(Path(target.__code__.co_filename)))
        try:
            compiler = numba.njit(
                cache=root is not None, nogil=True, error_model="numpy", **options
            )
            return cast(_Function, compiler(target))
        finally:
            numba.config.CACHE_DIR = before

    return compiled if function is None else compiled(function)


@cache
def cache_root() -> Path | None:
    """VOLCAST_KERNEL_CACHE, else the user's cache folder; None if neither is writable."""
    chosen = os.environ.get("VOLCAST_KERNEL_CACHE")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for folder in (*([Path(chosen)] if chosen else []), Path(user_cache, "volcast", "kernels")):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def is_cached(module: ModuleType) -> bool:
    """Whether any of a module's kernels has been compiled from its present source."""
    root = cache_root()
    return root is not None and any((root / _digest(Path(str(module.__file__)))).rglob("*.nbi"))


@cache
def _digest(path: Path) -> str:
    sources: dict[Path, str] = {}
    pending = [path]
    while pending:
        current = pending.pop()
        if current not in sources and current.is_file():
            sources[current] = current.read_text(encoding="utf-8")
            modules = _ENGINE_IMPORT.findall(sources[current])
            pending += [_ENGINE.joinpath(*name.split(".")).with_suffix(".py") for name in modules]
    text = "".join(sources[source] for source in sorted(sources))
    return hashlib.sha256(text.encode()).hexdigest()[:16]
