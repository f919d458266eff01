"""Jobs, schedules and the state of the service."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, cast

from volcast_client._encoding import Spec, document, path, spec
from volcast_client._errors import JobCancelledError, JobFailedError, WaitTimeoutError
from volcast_client._progress import ProgressBar
from volcast_client._session import OutOfTimeError, Session
from volcast_client._steps import Steps, method
from volcast_client.results import (
    Evaluation,
    Fit,
    FitRun,
    Health,
    Job,
    LinearityTest,
    Readiness,
    RegimeCountTest,
    Run,
    Schedule,
    Table,
)

WAIT_SECONDS = 3600.0
# Short enough for a proxy's idle timeout, or for a bar that moves.
_HOLD_SECONDS, _HOLD_SECONDS_WITH_BAR = 20.0, 1.0
# Keeps the polls apart where a proxy drops the Prefer header.
_SHORTEST_POLL_SECONDS = 0.25

_Work = TypeVar("_Work", bound=Job | FitRun)
_Result = TypeVar("_Result")
_JobResult = Fit | Evaluation | LinearityTest | RegimeCountTest


def id_of(result: Any) -> object:
    """Wherever an id is asked for, the job or result that has it will do."""
    return getattr(result, "id", result)


class JobRoutes(Session):
    def __init__(
        self, url: str, api_key: str | None, timeout: float, retries: int, progress: bool
    ) -> None:
        super().__init__(url, api_key, timeout, retries)
        self._progress = progress

    @method
    def wait(
        self, job: Job | FitRun | str, *, timeout: float = WAIT_SECONDS
    ) -> Steps[Fit | Evaluation | LinearityTest | RegimeCountTest | FitRun]:
        """The result of a job, or the ended run, within `timeout` seconds.

        Raises `JobFailedError`, `JobCancelledError` or `WaitTimeoutError`.
        """
        deadline = time.monotonic() + timeout
        if isinstance(job, FitRun):
            return (yield from self._succeeded(job, deadline))
        if not isinstance(job, Job):
            job = yield from self._call(Job, "GET", path("/v1/jobs/{}", job), deadline=deadline)
        return (yield from self._result(cast("type[_JobResult]", _JobResult), job, deadline))

    @method
    def get_job(self, job: Job | str) -> Steps[Job]:
        """A job's state now."""
        return self._get(Job, path("/v1/jobs/{}", id_of(job)))

    @method
    def list_jobs(
        self,
        *,
        status: str | None = None,
        series: str | None = None,
        portfolio: str | None = None,
        limit: int | None = None,
    ) -> Steps[Table[Job]]:
        """Jobs, newest first."""
        filters = {"status": status, "series": series, "portfolio": portfolio}
        return self._pages(Table[Job], "/v1/jobs", limit, **filters)

    @method
    def cancel_job(self, job: Job | str) -> Steps[Job]:
        """Cancel a queued job at once, a running one at its next step. An ended job stays."""
        return self._call(Job, "POST", path("/v1/jobs/{}/cancel", id_of(job)))

    @method
    def list_schedules(self) -> Steps[Table[Schedule]]:
        """The schedules, by name."""
        return self._pages(Table[Schedule], "/v1/schedules")

    @method
    def get_schedule(self, name: str) -> Steps[Schedule]:
        """A schedule, and when it is next due."""
        return self._get(Schedule, path("/v1/schedules/{}", name))

    @method
    def put_schedule(
        self,
        name: str,
        cron: str,
        *,
        timezone: str = "UTC",
        series: Sequence[str] = ("*",),
        enabled: bool = True,
        first_model: Spec | None = None,
    ) -> Steps[Schedule]:
        """Create or replace a schedule, which refits every served name of the matching series.

        It fits `first_model` to those that serve nothing yet.
        """
        body: dict[str, object] = {"cron": cron, "timezone": timezone, "enabled": enabled}
        body["series"] = _listed(series)
        if first_model is not None:
            body["first_model"] = spec(first_model)
        return self._call(Schedule, "PUT", path("/v1/schedules/{}", name), body=document(body))

    @method
    def delete_schedule(self, name: str) -> Steps[None]:
        """Delete a schedule and its list of runs."""
        return self._delete(path("/v1/schedules/{}", name))

    @method
    def run_schedule(
        self, name: str, *, timeout: float = WAIT_SECONDS, idempotency_key: str | None = None
    ) -> Steps[Run]:
        """Run a schedule now and wait. Refits that fail raise nothing: read `failures`."""
        deadline = time.monotonic() + timeout
        run = yield from self._start_run(name, idempotency_key, deadline)
        return (yield from self._succeeded(run, deadline))

    @method
    def submit_run(self, name: str, *, idempotency_key: str | None = None) -> Steps[Run]:
        """As `run_schedule`, without waiting."""
        return self._start_run(name, idempotency_key, None)

    @method
    def get_run(self, name: str, run: Run | str) -> Steps[Run]:
        """A run's state now."""
        return self._get(Run, path("/v1/schedules/{}/runs/{}", name, id_of(run)))

    @method
    def list_runs(self, name: str, *, limit: int | None = None) -> Steps[Table[Run]]:
        """A schedule's runs, newest first."""
        return self._pages(Table[Run], path("/v1/schedules/{}/runs", name), limit)

    @method
    def fit_book(
        self,
        /,
        series: Sequence[str] = ("*",),
        model: Spec = "ensemble",
        *,
        timeout: float = WAIT_SECONDS,
        **request: object,
    ) -> Steps[FitRun]:
        """Fit every matching series and wait. Fits that fail raise nothing: read `failures`.

        `request` takes `name`, `make_default` and `idempotency_key`.
        """
        deadline = time.monotonic() + timeout
        run = yield from self._start_book(series, model, request, deadline)
        return (yield from self._succeeded(run, deadline))

    @method
    def submit_book_fit(
        self, /, series: Sequence[str] = ("*",), model: Spec = "ensemble", **request: object
    ) -> Steps[FitRun]:
        """As `fit_book`, without waiting. `wait` gives the ended run."""
        return self._start_book(series, model, request, None)

    @method
    def get_fit_run(self, run: FitRun | str) -> Steps[FitRun]:
        """The state now of a run that `submit_book_fit` started."""
        return self._get(FitRun, path("/v1/fit-runs/{}", id_of(run)))

    @method
    def health(self) -> Steps[Health]:
        """Answers if the server's process lives."""
        return self._get(Health, "/healthz")

    @method
    def readiness(self) -> Steps[Readiness]:
        """Answers if the database does, and reports the broker and the workers."""
        return self._get(Readiness, "/readyz")

    @method
    def metrics(self) -> Steps[str]:
        """The Prometheus metrics, as text."""
        return self._text("/metrics")

    def _start_run(self, name: str, key: str | None, deadline: float | None) -> Steps[Run]:
        address = path("/v1/schedules/{}/runs", name)
        return self._call(Run, "POST", address, idempotency_key=key, deadline=deadline)

    def _start_book(
        self, series: Sequence[str], model: Spec, request: dict[str, Any], deadline: float | None
    ) -> Steps[FitRun]:
        key = request.pop("idempotency_key", None)
        body = document({"series": _listed(series), "model": spec(model), **request})
        return self._call(
            FitRun, "POST", "/v1/fits", body=body, idempotency_key=key, deadline=deadline
        )

    def _submit(
        self, address: str, request: Mapping[str, Any], deadline: float | None = None
    ) -> Steps[Job]:
        fields = dict(request)
        key = fields.pop("idempotency_key", None)
        return self._call(
            Job, "POST", address, body=document(fields), idempotency_key=key, deadline=deadline
        )

    def _submit_and_wait(
        self, kind: type[_Result], address: str, request: Mapping[str, Any], timeout: float
    ) -> Steps[_Result]:
        deadline = time.monotonic() + timeout
        job = yield from self._submit(address, request, deadline)
        return (yield from self._result(kind, job, deadline))

    def _result(self, kind: type[_Result], job: Job, deadline: float) -> Steps[_Result]:
        job = yield from self._succeeded(job, deadline)
        # Joined to the client's own URL, so that the key goes nowhere else.
        return (yield from self._get(kind, "/" + str(job.result_url).lstrip("/")))

    def _succeeded(self, work: _Work, deadline: float) -> Steps[_Work]:
        bar = ProgressBar(self._progress)
        hold = _HOLD_SECONDS_WITH_BAR if bar.visible else _HOLD_SECONDS
        address = _address(work)
        try:
            while _unfinished(work):
                bar.show(work)
                asked = time.monotonic()
                work = yield from self._call(
                    type(work), "GET", address, deadline=deadline, hold=hold
                )
                if _unfinished(work):
                    if (now := time.monotonic()) >= deadline:
                        raise WaitTimeoutError(work)
                    yield max(min(asked + _SHORTEST_POLL_SECONDS, deadline) - now, 0.0)
        except OutOfTimeError as late:
            raise WaitTimeoutError(work) from late.args[0]
        finally:
            bar.clear()
        if work.status != "succeeded":
            raise JobCancelledError(work) if work.status == "cancelled" else JobFailedError(work)
        return work


def _listed(series: Sequence[str]) -> list[str]:
    return [series] if isinstance(series, str) else list(series)


def _unfinished(work: Job | FitRun) -> bool:
    return work.status not in ("succeeded", "failed", "cancelled")


def _address(work: Job | FitRun) -> str:
    if isinstance(work, Run):
        return path("/v1/schedules/{}/runs/{}", work.schedule, work.id)
    return path("/v1/jobs/{}" if isinstance(work, Job) else "/v1/fit-runs/{}", work.id)
