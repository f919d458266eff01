"""One worker process of the embedded mode."""

import os
import signal
import sys
import threading
import time

from service.core.context import Context
from service.core.database import Database
from service.core.logs import configure_logging
from service.core.settings import Settings
from service.workers.job_loop import JobLoop
from service.workers.watchdog import start_pulse

_ORPHAN_SECONDS = 10


def main() -> None:
    # Standard output is the watchdog's pipe. Whatever else is written there goes to the log.
    start_pulse(os.dup(sys.stdout.fileno()))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    configure_logging(quiet_in_terminal=True)
    settings, stopping = Settings(), threading.Event()
    loop = JobLoop(Context(settings, Database(settings.database())), os.getpid(), stopping.is_set)

    def listen() -> None:
        while os.read(sys.stdin.fileno(), 4096):
            loop.wake()
        stopping.set()
        loop.wake()
        time.sleep(_ORPHAN_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGTERM, lambda *details: stopping.set())
    threading.Thread(target=listen, daemon=True).start()
    loop.run()


if __name__ == "__main__":
    main()
