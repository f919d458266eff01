"""How one definition serves both clients.

A method is a generator that yields what it needs done and never does it itself: a request to
send, seconds to sleep, or blocking work. `Client` and `AsyncClient` each do the steps their way.
"""

from collections.abc import Callable, Coroutine, Generator
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeAlias, TypeVar, cast, overload

import httpx

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Returned = TypeVar("_Returned", covariant=True)

Step: TypeAlias = httpx.Request | float | Callable[[], Any]
Steps: TypeAlias = Generator[Step, Any, _Result]


class _Blocking(Protocol):
    def __enter__(self) -> Any: ...


class _Awaiting(Protocol):
    def __aenter__(self) -> Any: ...


class _Method(Protocol[_Arguments, _Returned]):
    """Tells a type checker that the method returns its result, or a coroutine of it."""

    @overload
    def __get__(self, client: None, owner: type) -> Callable[..., Any]: ...
    @overload
    def __get__(self, client: _Blocking, owner: type) -> Callable[_Arguments, _Returned]: ...
    @overload
    def __get__(
        self, client: _Awaiting, owner: type
    ) -> Callable[_Arguments, Coroutine[Any, Any, _Returned]]: ...


def method(
    steps: Callable[Concatenate[Any, _Arguments], Steps[_Result]],
) -> _Method[_Arguments, _Result]:
    @wraps(steps)
    def run(client: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Any:
        return client._run(steps(client, *args, **kwargs))

    return cast("_Method[_Arguments, _Result]", run)
