"""A progress bar on standard error, if that is a terminal."""

import shutil
import sys
import time

from volcast_client.results import FitRun, Job

_WIDTH = 20


class ProgressBar:
    def __init__(self, wanted: bool) -> None:
        self.visible = wanted and sys.stderr is not None and sys.stderr.isatty()
        self._started = time.monotonic()
        self._drawn = 0

    def show(self, work: Job | FitRun) -> None:
        if isinstance(work, Job):
            label, share = f"{work.kind} {work.series}", work.progress
        else:
            ended = work.succeeded + work.failed
            total = ended + work.pending
            label = f"run {work.schedule}" if work.schedule else f"{ended} of {total} fits"
            share = ended / max(total, 1)
        bar = ("#" * round(share * _WIDTH)).ljust(_WIDTH, "-")
        seconds = time.monotonic() - self._started
        self._draw(f"[{bar}] {share:4.0%} {label}: {work.status}, {seconds:.0f} s")

    def clear(self) -> None:
        if self._drawn:
            self._draw("")

    def _draw(self, line: str) -> None:
        if self.visible:
            # A line that wraps could not be overwritten.
            line = line[: shutil.get_terminal_size().columns - 1]
            print(line.ljust(self._drawn), end="\r", file=sys.stderr, flush=True)
            self._drawn = len(line)
