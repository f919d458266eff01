"""`volcast serve`: every role on one machine, on SQLite."""

import threading
import time
from pathlib import Path

import uvicorn

from service.app import create_app
from service.commands.compiling import COMPILING, compile_in_background, is_first_start
from service.commands.startup import (
    SERVER_OPTIONS,
    embedded_settings,
    listen,
    opening,
    require_key_beyond_loopback,
    run_until_signal,
)
from service.core.context import Context
from service.core.logs import configure_logging
from service.core.migrate import migrate
from service.series.uploads.packing import pack_the_unpacked
from service.workers.embedded import WorkerPool
from service.workers.memory import settle_memory
from service.workers.scheduler import run_scheduler


def serve_embedded(host: str, port: int, data_dir: Path | None, workers: int, demo: bool) -> None:
    settings = embedded_settings(data_dir)
    configure_logging(quiet_in_terminal=True)
    with opening(settings) as database:
        migrate(database)
        pack_the_unpacked(database)
        require_key_beyond_loopback(database, host)
    listener = listen(host, port)

    pool, stop = WorkerPool(settings, workers), threading.Event()
    context = Context(settings, database, pool.wake_worker)
    server = uvicorn.Server(uvicorn.Config(create_app(context), **SERVER_OPTIONS))
    settle_memory()
    address = f"http://{f'[{host}]' if ':' in host else host}:{port}"

    def behind_the_server() -> None:
        # Only now, so that nothing competes with the server's own start.
        while not server.started:
            time.sleep(0.01)
        print(f"Volcast is at {address}, with its data in {settings.data_dir}.", flush=True)
        if is_first_start():
            print(COMPILING, flush=True)
        compile_in_background()
        if demo:
            from service.commands.demo import run_demo

            threading.Thread(target=run_demo, args=(context, address, stop), daemon=True).start()
        run_scheduler(context, lambda queued: pool.start_missing(), stop)

    try:
        threading.Thread(target=behind_the_server, daemon=True).start()
        run_until_signal(lambda: server.run([listener]))
    finally:
        stop.set()
        pool.stop()
        database.close()
