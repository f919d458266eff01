"""What the client raises. Each keeps its constructor's argument in `args`, so that it pickles."""

from volcast_client.results import Fault, FitRun, Job, Problem, Table

_FAULTS_SHOWN = 5


class VolcastError(Exception):
    """The base of the errors that come from a call to the service."""


class TransportError(VolcastError):
    """No answer came, or one that is not Volcast's."""


class ProblemError(VolcastError):
    """The service answered with an error. `retry_after` is in seconds, if it named any."""

    def __init__(self, problem: Problem, retry_after: float | None = None) -> None:
        super().__init__(problem)
        self.type: str = problem.type
        self.title: str = problem.title
        self.status: int = problem.status
        self.detail: str = problem.detail
        self.errors: Table[Fault] = problem.errors
        self.retry_after = retry_after

    def __str__(self) -> str:
        faults = [_describe(fault) for fault in self.errors if fault.message not in self.detail]
        return "\n  ".join([f"{self.status} {self.title}: {self.detail}", *faults[:_FAULTS_SHOWN]])


class UnauthorizedError(ProblemError):
    """401: the key is missing, unknown or revoked."""


class ForbiddenError(ProblemError):
    """403: the key's scope is too narrow."""


class NotFoundError(ProblemError):
    """404"""


class ConflictError(ProblemError):
    """409"""


class TooLargeError(ProblemError):
    """413"""


class InvalidInputError(ProblemError):
    """422: `errors` lists the rows or fields at fault."""


class QueueFullError(ProblemError):
    """429"""


class ServerError(ProblemError):
    """5xx, from the service or from a proxy before it."""


class JobError(VolcastError):
    """A wait ended without a result. `job` is the last known state of the job or run."""

    def __init__(self, job: Job | FitRun) -> None:
        super().__init__(job)
        self.job = job

    @property
    def _subject(self) -> str:
        if isinstance(self.job, FitRun):
            return f"The run {self.job.id} of {self.job.schedule or 'fits'}"
        return f"The {self.job.kind} job {self.job.id} of {self.job.portfolio or self.job.series}"


class JobFailedError(JobError):
    """`problem` gives the cause."""

    @property
    def problem(self) -> Problem | None:
        return self.job.error if isinstance(self.job, Job) else None

    def __str__(self) -> str:
        return f"{self._subject} failed. {self.problem.detail if self.problem else ''}".strip()


class JobCancelledError(JobError):
    def __str__(self) -> str:
        return f"{self._subject} was cancelled."


class WaitTimeoutError(JobError, TimeoutError):
    """The deadline passed. The work goes on."""

    def __str__(self) -> str:
        return (
            f"{self._subject} was last seen {self.job.status} when the time ran out. It goes on: "
            "client.wait(error.job) waits again."
        )


_BY_STATUS = {
    401: UnauthorizedError,
    403: ForbiddenError,
    404: NotFoundError,
    409: ConflictError,
    413: TooLargeError,
    422: InvalidInputError,
    429: QueueFullError,
}


def error_class(status: int) -> type[ProblemError]:
    return ServerError if status >= 500 else _BY_STATUS.get(status, ProblemError)


def _describe(fault: Fault) -> str:
    place = [f"row {fault.row}" if fault.row else None, fault.column or fault.field]
    return ": ".join(filter(None, [", ".join(filter(None, place)), fault.message]))
