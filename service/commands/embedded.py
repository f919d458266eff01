"""`volcast serve`: every role on one machine, on SQLite."""

import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

import uvicorn

from service.app import SERVER_OPTIONS, create_app
from service.commands.startup import embedded_settings, listen, opening
from service.context import Context
from service.logs import configure_logging
from service.migrate import migrate
from service.workers.embedded import WorkerPool
from service.workers.scheduler import run_scheduler


def serve_embedded(host: str, port: int, data_dir: Path | None, workers: int, demo: bool) -> None:
    settings = embedded_settings(data_dir)
    configure_logging()
    listener = listen(host, port)
    with opening(settings) as database:
        migrate(database)

    pool, stop = WorkerPool(settings, workers), threading.Event()
    context = Context(settings, database, pool.wake_worker)
    server = uvicorn.Server(uvicorn.Config(create_app(context), **SERVER_OPTIONS))
    address = f"http://{f'[{host}]' if ':' in host else host}:{port}"
    scheduler = threading.Thread(
        target=run_scheduler, args=(database, pool.wake_workers_for, stop), daemon=True
    )
    # uvicorn raises the signal again once it has stopped; it must then reach the `finally`.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            scheduler.start()
            print(
                f"Volcast is at {address}, with its data in {settings.data_dir}.", file=sys.stderr
            )
            if demo:
                from service.commands.demo import run_demo

                threading.Thread(target=run_demo, args=(context, address), daemon=True).start()
            server.run([listener])
    finally:
        stop.set()
        pool.stop()
        database.close()
