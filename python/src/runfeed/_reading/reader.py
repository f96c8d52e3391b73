"""This module reads runs and talks back to their agents, blocking and with asyncio. `Feed` and `AsyncFeed` offer it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncGenerator, Generator, Iterable, Mapping, Sequence
from typing import Any

import httpx

from .._errors import RunfeedError
from .._event import Event
from .._http import body_of, error_of
from .._summary import RunSummary
from . import requests
from .event_stream import EventStream
from .requests import Request, Retries, Server

_TIMEOUT = 30.0
_FAILURES = (RunfeedError, httpx.RequestError)


class Reader:
    """Each call retries temporary failures for `timeout` seconds, and then raises the last. A retry repeats nothing.

    A call runs on the caller's thread with a connection of its own, so it never delays the sending of events.
    """

    def _server(self, tenant: str | None = None) -> Server:
        """Raises if the feed is closed or has no server."""
        raise NotImplementedError

    def events(
        self,
        run_id: str,
        *,
        after: int = 0,
        follow: bool = True,
        types: str | Iterable[str] | None = None,
        exclude: str | Iterable[str] | None = None,
        preset: str | None = None,
        coalesce: float = 0,
        tenant: str | None = None,
        timeout: float | None = None,
    ) -> Generator[Event, None, None]:
        """Gives each event once and in order until the run ends, and resumes by itself after any break.

        It waits for a run that has not begun. With `follow=False` it gives only what is stored already.
        """
        query = requests.filters(types, exclude, preset, coalesce)
        return (self._follow if follow else self._history)(run_id, after, query, tenant, timeout)

    def summary(self, run_id: str, *, tenant: str | None = None, timeout: float | None = _TIMEOUT) -> RunSummary:
        """A run's status, and the text, tools and usage that its events add up to."""
        return RunSummary.from_json(self._call(requests.summary(run_id), tenant, timeout))

    def token(
        self,
        run_id: str | None = None,
        *,
        run_ids: Iterable[str] | None = None,
        labels: Mapping[str, str] | None = None,
        scopes: Iterable[str] | None = None,
        expires_in: int | None = None,
        tenant: str | None = None,
        timeout: float | None = _TIMEOUT,
    ) -> str:
        """Makes a credential that a browser may hold, for one run, several, or all that have these labels."""
        return str(self._call(requests.token(run_id, run_ids, labels, scopes, expires_in), tenant, timeout)["token"])

    def cancel(
        self, run_id: str, reason: str | None = None, *, tenant: str | None = None, timeout: float | None = _TIMEOUT
    ) -> str:
        """Ends a run and stops its agent. Gives its status, which is the earlier one if it had ended already."""
        return str(self._call(requests.cancel(run_id, reason), tenant, timeout)["status"])

    def answer(
        self,
        run_id: str,
        request_id: str,
        value: object,
        *,
        tenant: str | None = None,
        timeout: float | None = _TIMEOUT,
    ) -> None:
        """Answers an agent's question. The first answer wins, and a later one raises `already_answered`."""
        self._call(requests.answer(run_id, request_id, value), tenant, timeout)

    def send(
        self,
        run_id: str,
        message: str | Sequence[object],
        *,
        tenant: str | None = None,
        timeout: float | None = _TIMEOUT,
    ) -> int:
        """Sends text or content blocks to a running agent's inbox, and gives the message's sequence."""
        return int(self._call(requests.send(run_id, message), tenant, timeout)["sequence"])

    def _call(self, request: Request, tenant: str | None, timeout: float | None) -> Any:
        retries = Retries(timeout)
        while True:
            with httpx.Client(**self._server(tenant).client_options(retries)) as client:
                try:
                    return body_of(client.request(**request))
                except _FAILURES as error:
                    time.sleep(retries.pause_after(error))

    def _history(
        self, run_id: str, after: int | None, query: dict[str, Any], tenant: str | None, timeout: float | None
    ) -> Generator[Event, None, None]:
        while after is not None:
            page = self._call(requests.history(run_id, after, query), tenant, timeout)
            yield from map(Event.from_envelope, page["data"])
            after = page["next_after"]

    def _follow(
        self, run_id: str, after: int, query: dict[str, Any], tenant: str | None, timeout: float | None
    ) -> Generator[Event, None, None]:
        stream, retries = EventStream(after), Retries(timeout)
        while True:
            request = requests.stream(run_id, stream.after, query)
            stream.reconnect()
            options = self._server(tenant).client_options(retries, streaming=True)
            try:
                with httpx.Client(**options) as client, client.stream(**request) as response:
                    if response.status_code == httpx.codes.NO_CONTENT:
                        return
                    if not requests.is_event_stream(response):
                        response.read()
                        raise error_of(response)
                    for chunk in response.iter_bytes():
                        self._server()
                        yield from stream.read(chunk)
                        if stream.ended:
                            return
                        retries.succeeded()
                raise requests.stream_closed()
            except _FAILURES as error:
                time.sleep(retries.pause_after(error))


class AsyncReader:
    """`Reader` for asyncio. A call runs on the caller's event loop."""

    def _server(self, tenant: str | None = None) -> Server:
        """Raises if the feed is closed or has no server."""
        raise NotImplementedError

    def events(
        self,
        run_id: str,
        *,
        after: int = 0,
        follow: bool = True,
        types: str | Iterable[str] | None = None,
        exclude: str | Iterable[str] | None = None,
        preset: str | None = None,
        coalesce: float = 0,
        tenant: str | None = None,
        timeout: float | None = None,
    ) -> AsyncGenerator[Event, None]:
        """Gives each event once and in order until the run ends, and resumes by itself after any break.

        It waits for a run that has not begun. With `follow=False` it gives only what is stored already.
        """
        query = requests.filters(types, exclude, preset, coalesce)
        return (self._follow if follow else self._history)(run_id, after, query, tenant, timeout)

    async def summary(self, run_id: str, *, tenant: str | None = None, timeout: float | None = _TIMEOUT) -> RunSummary:
        """A run's status, and the text, tools and usage that its events add up to."""
        return RunSummary.from_json(await self._call(requests.summary(run_id), tenant, timeout))

    async def token(
        self,
        run_id: str | None = None,
        *,
        run_ids: Iterable[str] | None = None,
        labels: Mapping[str, str] | None = None,
        scopes: Iterable[str] | None = None,
        expires_in: int | None = None,
        tenant: str | None = None,
        timeout: float | None = _TIMEOUT,
    ) -> str:
        """Makes a credential that a browser may hold, for one run, several, or all that have these labels."""
        return str(
            (await self._call(requests.token(run_id, run_ids, labels, scopes, expires_in), tenant, timeout))["token"]
        )

    async def cancel(
        self, run_id: str, reason: str | None = None, *, tenant: str | None = None, timeout: float | None = _TIMEOUT
    ) -> str:
        """Ends a run and stops its agent. Gives its status, which is the earlier one if it had ended already."""
        return str((await self._call(requests.cancel(run_id, reason), tenant, timeout))["status"])

    async def answer(
        self,
        run_id: str,
        request_id: str,
        value: object,
        *,
        tenant: str | None = None,
        timeout: float | None = _TIMEOUT,
    ) -> None:
        """Answers an agent's question. The first answer wins, and a later one raises `already_answered`."""
        await self._call(requests.answer(run_id, request_id, value), tenant, timeout)

    async def send(
        self,
        run_id: str,
        message: str | Sequence[object],
        *,
        tenant: str | None = None,
        timeout: float | None = _TIMEOUT,
    ) -> int:
        """Sends text or content blocks to a running agent's inbox, and gives the message's sequence."""
        return int((await self._call(requests.send(run_id, message), tenant, timeout))["sequence"])

    async def _call(self, request: Request, tenant: str | None, timeout: float | None) -> Any:
        retries = Retries(timeout)
        while True:
            async with httpx.AsyncClient(**self._server(tenant).client_options(retries)) as client:
                try:
                    return body_of(await client.request(**request))
                except _FAILURES as error:
                    await asyncio.sleep(retries.pause_after(error))

    async def _history(
        self, run_id: str, after: int | None, query: dict[str, Any], tenant: str | None, timeout: float | None
    ) -> AsyncGenerator[Event, None]:
        while after is not None:
            page = await self._call(requests.history(run_id, after, query), tenant, timeout)
            for envelope in page["data"]:
                yield Event.from_envelope(envelope)
            after = page["next_after"]

    async def _follow(
        self, run_id: str, after: int, query: dict[str, Any], tenant: str | None, timeout: float | None
    ) -> AsyncGenerator[Event, None]:
        stream, retries = EventStream(after), Retries(timeout)
        while True:
            request = requests.stream(run_id, stream.after, query)
            stream.reconnect()
            options = self._server(tenant).client_options(retries, streaming=True)
            try:
                async with httpx.AsyncClient(**options) as client, client.stream(**request) as response:
                    if response.status_code == httpx.codes.NO_CONTENT:
                        return
                    if not requests.is_event_stream(response):
                        await response.aread()
                        raise error_of(response)
                    async for chunk in response.aiter_bytes():
                        self._server()
                        for event in stream.read(chunk):
                            yield event
                        if stream.ended:
                            return
                        retries.succeeded()
                raise requests.stream_closed()
            except _FAILURES as error:
                await asyncio.sleep(retries.pause_after(error))
