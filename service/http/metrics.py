"""Prometheus metrics. Those of jobs and series come from the database, so any API gives them."""

import datetime as dt
import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np
import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from service.book.counts import count_attention
from service.core.context import Context
from service.core.database import OUTAGES, now
from service.jobs import queue
from service.jobs.heartbeats import Role, count_alive
from service.jobs.tables import jobs
from service.series.calendars import trading_days_between
from service.series.tables import series

# Set when the API runs as several processes, which then pool their counts in that folder.
_SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_RECENT = dt.timedelta(hours=24)
_KINDS = ("fit", "refit", "test", "evaluation")

REQUEST_SECONDS = Histogram(
    "volcast_http_request_duration_seconds",
    "Time to answer a request",
    ("method", "route", "status"),
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
    registry=None,
)


def exposition(context: Context) -> bytes:
    registry = CollectorRegistry()
    if _SHARED_FOLDER_VARIABLE in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(REQUEST_SECONDS)
    registry.register(_DatabaseCollector(context))
    return generate_latest(registry)


@dataclass(eq=False)
class _DatabaseCollector:
    context: Context

    def collect(self) -> list[GaugeMetricFamily]:
        try:
            with self.context.database.read() as connection:
                found = [
                    *_queue(connection),
                    *_recent_jobs(connection),
                    _stale_series(connection, self.context.settings.stale_data_days),
                ]
            found += _book(self.context)
        except OUTAGES:
            found = []
        return [GaugeMetricFamily("volcast_database_up", "1 if it answers", bool(found)), *found]


def _queue(connection: sa.Connection) -> Iterator[GaugeMetricFamily]:
    depth = GaugeMetricFamily("volcast_queue_depth", "Queued jobs", labels=["source"])
    age = GaugeMetricFamily(
        "volcast_oldest_queued_job_seconds", "0 if none is queued", labels=["source"]
    )
    for source, priority in (
        ("user", queue.USER_PRIORITY),
        ("book", queue.BOOK_PRIORITY),
        ("schedule", queue.SCHEDULE_PRIORITY),
    ):
        of_source = jobs.c.priority == priority
        depth.add_metric([source], queue.count_queued(connection, of_source))
        age.add_metric([source], queue.longest_wait_seconds(connection, of_source))
    yield from (depth, age)
    alive = GaugeMetricFamily("volcast_processes", "Processes seen lately", labels=["role"])
    for role in get_args(Role):
        alive.add_metric([role], count_alive(connection, role))
    yield alive


def _recent_jobs(connection: sa.Connection) -> Iterator[GaugeMetricFamily]:
    ended = sa.select(jobs.c.kind, jobs.c.status, jobs.c.started_at, jobs.c.finished_at)
    durations, failures = defaultdict(list), Counter(dict.fromkeys(_KINDS, 0))
    for job in connection.execute(ended.where(jobs.c.finished_at > now() - _RECENT)):
        failures[job.kind] += job.status == "failed"
        if job.status == "succeeded":
            durations[job.kind].append((job.finished_at - job.started_at).total_seconds())
    failed = GaugeMetricFamily("volcast_jobs_failed", "In the last 24 hours", labels=["kind"])
    succeeded = GaugeMetricFamily("volcast_jobs_succeeded", "In the last 24 hours", labels=["kind"])
    seconds = GaugeMetricFamily(
        "volcast_job_duration_seconds",
        "Of the jobs that succeeded in the last 24 hours",
        labels=["kind", "quantile"],
    )
    for kind, count in failures.items():
        failed.add_metric([kind], count)
        succeeded.add_metric([kind], len(durations[kind]))
        for quantile in (0.5, 0.9, 0.99, 1.0) if durations[kind] else ():
            seconds.add_metric([kind, str(quantile)], float(np.quantile(durations[kind], quantile)))
    yield from (failed, succeeded, seconds)


def _book(context: Context) -> list[GaugeMetricFamily]:
    reasons, pending = count_attention(context)
    unreliable = reasons["unreliable"] + reasons["no_figures"]
    return [
        GaugeMetricFamily(f"volcast_{name}_series", meaning, count)
        for name, meaning, count in (
            ("breached", "Served series whose last loss exceeded its VaR", reasons["breach"]),
            ("unreliable", "Served series with unreliable figures, or none", unreliable),
            ("unchecked", "Served series that those two gauges do not count yet", pending),
        )
    ]


def _stale_series(connection: sa.Connection, most_days: int) -> GaugeMetricFamily:
    newest = (series.c.calendar, series.c.last_date)
    serving = series.c.default_model.is_not(None) & series.c.last_date.is_not(None)
    groups = connection.execute(
        sa.select(*newest, sa.func.count()).where(serving).group_by(*newest)
    )
    stale = sum(
        count
        for calendar, last_date, count in groups
        if trading_days_between(calendar, last_date, now().date()) > most_days
    )
    return GaugeMetricFamily("volcast_stale_series", "Served series whose data is too old", stale)
