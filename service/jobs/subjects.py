"""What a job or a result is about: a series or a portfolio."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, Protocol, TypeVar

from service.series.store import find_series

SubjectKind = Literal["series", "portfolio"]


class Subject(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def key(self) -> int:
        """Never used again, unlike the id, once the subject is deleted."""


SubjectT = TypeVar("SubjectT", bound=Subject)


@dataclass(frozen=True)
class Subjects(Generic[SubjectT]):
    """One kind of subject."""

    kind: SubjectKind
    find: Callable[..., SubjectT]  # takes a connection, an id and `lock`; raises NotFoundError


SERIES = Subjects("series", find_series)
