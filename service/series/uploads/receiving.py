"""Receives uploads, and bounds how many a process reads at once.

Reading a table takes about ten times its size in memory. So a body goes to a temporary file, and
waits there for its turn. This runs on the event loop: a slow sender holds no thread and no turn.
"""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, NamedTuple

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from service.core.problems import BusyError, InvalidInputError
from service.core.settings import MEBIBYTE

_LARGE_BYTES = 8 * MEBIBYTE
_MOST_LARGE_ON_DISK = 8
_PATIENCE_SECONDS = 45  # less than the minute after which many proxies give up
# The marks of gzip, zip (xlsx too) and Parquet, at the start or after a form's header.
_PACKED = re.compile(rb"(?:\A|\r\n\r\n)(?:\x1f\x8b|PK\x03\x04|PAR1)")
_PACKING_RATIO = 20


class _Received(NamedTuple):
    content: bytes
    content_type: str | None


@dataclass
class _Turns:
    """Small uploads have their own, so that a night's new days do not queue behind a history."""

    small: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(4))
    large: asyncio.Semaphore = field(default_factory=asyncio.Semaphore)
    disk: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_MOST_LARGE_ON_DISK))


async def _receive(request: Request) -> AsyncIterator[_Received]:
    if not hasattr(request.app.state, "upload_turns"):
        request.app.state.upload_turns = _Turns()
    turns: _Turns = request.app.state.upload_turns
    async with AsyncExitStack() as held:
        with SpooledTemporaryFile(MEBIBYTE) as file:
            await _spool(request, file, turns.disk, held)
            await _take(turns.large if _is_large(file) else turns.small, _PATIENCE_SECONDS, held)
            file.seek(0)
            content = await run_in_threadpool(file.read)
        yield _Received(content, request.headers.get("content-type"))


async def _spool(
    request: Request, file: IO[bytes], disk: asyncio.Semaphore, held: AsyncExitStack
) -> None:
    try:
        # A sender that falls silent must not keep its place on the disk for ever.
        async with asyncio.timeout(_PATIENCE_SECONDS) as silence:
            async for chunk in request.stream():
                if file.tell() <= _LARGE_BYTES < file.tell() + len(chunk):
                    await _take(disk, 0, held)
                file.write(chunk)
                silence.reschedule(asyncio.get_running_loop().time() + _PATIENCE_SECONDS)
        file.flush()
    except (ClientDisconnect, TimeoutError):
        raise InvalidInputError("The upload was cut off. Send it again.") from None
    except OSError as error:
        with suppress(OSError):
            file.close()  # It tries once more to write what is left.
        raise BusyError(
            f"The server cannot keep the upload in its temporary folder ({error.strerror}). "
            "Try again, or give it a TMPDIR with more room."
        ) from None


def _is_large(file: IO[bytes]) -> bool:
    size = file.tell()
    file.seek(0)
    return size * (_PACKING_RATIO if _PACKED.search(file.read(4096)) else 1) > _LARGE_BYTES


async def _take(turn: asyncio.Semaphore, seconds: float, held: AsyncExitStack) -> None:
    try:
        async with asyncio.timeout(seconds):
            await held.enter_async_context(turn)
    except TimeoutError:
        message = "The server is busy with other uploads. Nothing was stored; send this one again."
        raise BusyError(message) from None


UploadBody = Annotated[_Received, Depends(_receive, scope="function")]
