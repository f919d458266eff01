"""One worker process of the embedded mode."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress

from service.core.context import Context
from service.core.database import OUTAGES, Database
from service.core.logs import configure_logging
from service.core.settings import Settings
from service.jobs.heartbeats import start_heartbeat
from service.jobs.runner import run_next
from service.workers.works import WORKS

_ORPHAN_SECONDS = 10


def main() -> None:
    configure_logging(quiet_in_terminal=True)
    settings = Settings()
    context = Context(settings, Database(settings.database()))
    woken, stopping = threading.Event(), threading.Event()

    def stop(*signal_details: object) -> None:
        stopping.set()
        woken.set()

    def listen() -> None:
        while os.read(sys.stdin.fileno(), 4096):
            woken.set()
        stop()
        time.sleep(_ORPHAN_SECONDS)
        os._exit(1)

    start_heartbeat(context.database, "worker")
    signal.signal(signal.SIGTERM, stop)
    threading.Thread(target=listen, daemon=True).start()
    while not stopping.is_set():
        with suppress(*OUTAGES):
            if run_next(context, WORKS, stopping.is_set):
                continue
        woken.wait()
        woken.clear()


if __name__ == "__main__":
    main()
