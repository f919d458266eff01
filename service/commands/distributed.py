"""The roles of the distributed mode."""

import multiprocessing
import os
import signal
import tempfile
import threading
from contextlib import ExitStack
from multiprocessing.process import BaseProcess
from typing import TYPE_CHECKING

from service.commands.startup import (
    SERVER_OPTIONS,
    fail,
    load_settings,
    opening,
    require_key_beyond_loopback,
    run_until_signal,
)
from service.core.context import Context
from service.core.database import Database
from service.core.logs import configure_logging
from service.core.migrate import migrate, require_current_schema
from service.core.settings import Settings
from service.workers.redis_url import RedisUrlError, parse_redis_url

if TYPE_CHECKING:
    from fastapi import FastAPI


def run_migrations() -> None:
    from service.series.uploads.packing import pack_the_unpacked

    with opening(_settings()) as database:
        migrate(database)
        pack_the_unpacked(database)
    print("The database is up to date.")


def run_api(host: str, port: int, workers: int) -> None:
    import uvicorn

    with opening(_checked_role()) as database:
        require_key_beyond_loopback(database, host)
        database.close()
    with ExitStack() as cleanup:
        if workers > 1:
            shared_counts = tempfile.TemporaryDirectory(prefix="volcast-metrics-")
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = cleanup.enter_context(shared_counts)
        factory = f"{__name__}:api_process"
        run_until_signal(
            lambda: uvicorn.run(
                factory, factory=True, host=host, port=port, workers=workers, **SERVER_OPTIONS
            )
        )


def api_process() -> "FastAPI":
    """The application of one of uvicorn's processes."""
    from service.app import create_app
    from service.commands.compiling import compile_in_background
    from service.workers.broker import Broker
    from service.workers.memory import settle_memory

    configure_logging()
    if supervisor := multiprocessing.parent_process():
        threading.Thread(target=_stop_after, args=(supervisor,), daemon=True).start()
    settings = load_settings()
    compile_in_background()
    broker = Broker(_broker_url(settings))
    database = Database(settings.database())
    app = create_app(Context(settings, database, broker.wake_worker, broker.answers))
    settle_memory()
    return app


def _stop_after(supervisor: BaseProcess) -> None:
    """An orphan would hold the port against the next start."""
    supervisor.join()
    os.kill(os.getpid(), signal.SIGTERM)


def run_celery_worker(concurrency: int) -> None:
    settings = _checked_role()
    from service.commands.compiling import compile_kernels
    from service.workers.celery_worker import run_worker

    compile_kernels()  # Before the fork, so that every child starts with them.
    run_worker(settings, _broker_url(settings), concurrency)


def run_distributed_scheduler() -> None:
    settings = _checked_role()
    from service.workers.broker import Broker
    from service.workers.scheduler import run_scheduler

    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *details: stop.set())
    broker = Broker(_broker_url(settings))
    run_scheduler(Context(settings, Database(settings.database())), broker.wake_workers_for, stop)


def _settings() -> Settings:
    settings = load_settings()
    if settings.database_url is None:
        fail("set VOLCAST_DATABASE_URL to a Postgres database, or use `volcast serve`.")
    return settings


def _broker_url(settings: Settings) -> str:
    try:
        parse_redis_url(url := settings.broker_url or "")
    except RedisUrlError as error:
        fail(f"VOLCAST_BROKER_URL {error}.")
    return url


def _checked_role() -> Settings:
    settings = _settings()
    _broker_url(settings)
    configure_logging()
    with opening(settings) as database:
        require_current_schema(database)
        database.close()
    return settings
