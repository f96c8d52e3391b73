"""Reads a run in another system's format."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any

import httpx

from .._encoding import decode_json
from .._errors import RunfeedError
from .._http import body_of, error_of
from .._reading import requests
from .._reading.event_stream import Frames

if TYPE_CHECKING:
    from .._feed import AsyncFeed, Feed

# Seconds for which a request is tried again.
_TIMEOUT = 30.0
_FAILURES = (httpx.TransportError, RunfeedError)


class RecordReader:
    """Runs on the caller's event loop, whichever kind the feed is."""

    def __init__(self, feed: Feed | AsyncFeed, format: str) -> None:
        self._feed = feed
        self._query = {"format": format}

    async def history(self, run_id: str, after: int) -> list[dict[str, Any]]:
        """A run that has not begun has no records."""
        records: list[dict[str, Any]] = []
        cursor: int | None = after
        while cursor is not None:
            page = await self._call(requests.history(run_id, cursor, self._query))
            if page is None:
                break
            records += page["data"]
            cursor = page["next_after"]
        return records

    async def delete(self, run_id: str) -> None:
        await self._call({**requests.summary(run_id), "method": "DELETE"})

    async def follow(self, run_id: str, after: int) -> AsyncIterator[dict[str, Any]]:
        """Gives each record once until the run ends, and resumes after any break."""
        retries = requests.Retries(None)
        while True:
            frames = Frames()
            options = self._feed._server().client_options(retries, streaming=True)
            request = requests.stream(run_id, after, self._query)
            try:
                async with httpx.AsyncClient(**options) as client, client.stream(**request) as response:
                    if response.status_code == httpx.codes.NO_CONTENT:
                        return
                    if not requests.is_event_stream(response):
                        await response.aread()
                        raise error_of(response)
                    # Only an event's last frame has an id, and the ones before it come again after a break.
                    held: list[dict[str, Any]] = []
                    async for chunk in response.aiter_bytes():
                        for frame in frames.read(chunk):
                            is_keep_alive = frame.name == b"heartbeat" and not frame.id
                            if frame.data and not is_keep_alive:
                                held.append(decode_json(frame.data))
                            if frame.id:
                                after, whole, held = int(frame.id), held, []
                                for record in whole:
                                    yield record
                        retries.succeeded()
                raise requests.stream_closed()
            except _FAILURES as error:
                await asyncio.sleep(retries.pause_after(error))

    async def _call(self, request: requests.Request) -> Any:
        """Gives None if there is no such run, or the answer has no body."""
        retries = requests.Retries(_TIMEOUT)
        while True:
            async with httpx.AsyncClient(**self._feed._server().client_options(retries)) as client:
                try:
                    response = await client.request(**request)
                    if response.status_code == httpx.codes.NO_CONTENT:
                        return None
                    return body_of(response)
                except _FAILURES as error:
                    if isinstance(error, RunfeedError) and error.code in ("run_not_found", "cursor_ahead"):
                        return None
                    await asyncio.sleep(retries.pause_after(error))
