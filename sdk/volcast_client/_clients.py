"""The two clients. They differ only in how they do a method's steps."""

import asyncio
import ipaddress
import time
from contextlib import closing
from typing import TYPE_CHECKING, Any

import httpx

from volcast_client._routes.fits import FitRoutes
from volcast_client._routes.forecasts import ForecastRoutes
from volcast_client._routes.portfolios import PortfolioRoutes
from volcast_client._routes.series import SeriesRoutes
from volcast_client._steps import Step, Steps

if TYPE_CHECKING:
    from typing_extensions import Self

_URL, _TIMEOUT, _RETRIES = "http://127.0.0.1:8000", 120.0, 4


def _is_this_machine(url: str) -> bool:
    """If so, a client needs its own transport: httpx would send the key to `http_proxy`."""
    host = httpx.URL(url).host.rstrip(".")
    try:
        address = ipaddress.ip_address(host.removeprefix("::ffff:"))
    except ValueError:
        return host.rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


class Client(SeriesRoutes, FitRoutes, ForecastRoutes, PortfolioRoutes):
    """A client of one Volcast server. Threads may share it.

    `timeout` is the seconds that one request may stay silent, and `retries` the attempts after
    the first. `progress=False` hides the bar that a wait shows on a terminal. An httpx
    `transport` sets certificates or a proxy.
    """

    def __init__(
        self,
        url: str = _URL,
        api_key: str | None = None,
        *,
        timeout: float = _TIMEOUT,
        retries: int = _RETRIES,
        progress: bool = True,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        super().__init__(url, api_key, timeout, retries, progress)
        if transport is None and _is_this_machine(url):
            transport = httpx.HTTPTransport()
        self._http = httpx.Client(transport=transport)

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, steps: Steps[Any]) -> Any:
        with closing(steps):
            outcome = None
            while True:
                try:
                    step = steps.send(outcome)
                except StopIteration as end:
                    return end.value
                outcome = self._do(step)

    def _do(self, step: Step) -> Any:
        if isinstance(step, httpx.Request):
            try:
                return self._http.send(step)
            except httpx.RequestError as error:
                return error
        return step() if callable(step) else time.sleep(step)


class AsyncClient(SeriesRoutes, FitRoutes, ForecastRoutes, PortfolioRoutes):
    """`Client` for asyncio: the same arguments, and the same methods, awaited."""

    def __init__(
        self,
        url: str = _URL,
        api_key: str | None = None,
        *,
        timeout: float = _TIMEOUT,
        retries: int = _RETRIES,
        progress: bool = True,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        super().__init__(url, api_key, timeout, retries, progress)
        if transport is None and _is_this_machine(url):
            transport = httpx.AsyncHTTPTransport()
        self._http = httpx.AsyncClient(transport=transport)

    async def aclose(self) -> None:
        """Close the connections."""
        await self._http.aclose()

    async def __aenter__(self) -> "Self":
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _run(self, steps: Steps[Any]) -> Any:
        with closing(steps):
            outcome = None
            while True:
                try:
                    step = steps.send(outcome)
                except StopIteration as end:
                    return end.value
                outcome = await self._do(step)

    async def _do(self, step: Step) -> Any:
        if isinstance(step, httpx.Request):
            try:
                return await self._http.send(step)
            except httpx.RequestError as error:
                return error
        return await (asyncio.to_thread(step) if callable(step) else asyncio.sleep(step))
