"""An event backend for Dockrion, which keeps each run's events in Runfeed and reads them from there."""

from __future__ import annotations

import asyncio
import threading
from collections import deque
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from ._adapters.common import requires, to_data
from ._adapters.record_reader import RecordReader
from ._adapters.record_sender import RecordSender
from ._errors import RunfeedError

with requires("dockrion", "dockrion"):
    from dockrion_events.backends.base import BackendError
    from dockrion_events.models import TERMINAL_EVENT_TYPES

if TYPE_CHECKING:
    from . import AsyncFeed, Feed

__all__ = ["RunfeedBackend"]

# The bus replays with `get_events` and then subscribes. This is the run and the sequence where the replay stopped.
_replayed: ContextVar[tuple[str, int] | None] = ContextVar("runfeed_dockrion_replayed", default=None)


class RunfeedBackend:
    """Give it to `EventBus(...)`. A bus in any process then reads the same runs, with Runfeed's sequences."""

    def __init__(self, feed: Feed | AsyncFeed, *, labels: Mapping[str, str] | None = None) -> None:
        self._sender = RecordSender(feed, "dockrion", labels)
        self._reader = RecordReader(feed, "dockrion")
        # The bus hands over each event twice: to publish and to store.
        self._recent: deque[tuple[str, object]] = deque(maxlen=256)
        self._lock = threading.Lock()
        # Dockrion's own sequence of each open run's latest event.
        self._sequences: dict[str, int] = {}

    async def publish(self, channel: str, event: dict[str, Any]) -> None:
        """Queues the event. It never waits on the network."""
        await self.store_event(_run_id(channel), event)

    async def store_event(self, run_id: str, event: dict[str, Any]) -> None:
        """The same as `publish`: Runfeed stores all that it delivers."""
        key = (run_id, event.get("id") or event)
        with self._lock:
            if key in self._recent:
                return
            self._recent.append(key)
        sequence, ends = event.get("sequence") or 0, event.get("type") in TERMINAL_EVENT_TYPES
        try:
            if sequence > self._sequences.get(run_id, 0) + 1:
                # The `sync_emit` methods leave their events to tasks. Those came first, so they must run first.
                await asyncio.sleep(0)
        finally:
            with _as_backend_error():
                self._sender.send(run_id, to_data(event), ends=ends)
            self._sequences[run_id] = max(sequence, self._sequences.get(run_id, 0))
            if not self._sender.is_open(run_id):
                self._sequences.pop(run_id, None)

    async def subscribe(self, channel: str) -> AsyncIterator[dict[str, Any]]:
        """Gives a run's events until it ends: from its start, or from where this task's `get_events` stopped."""
        run_id, replayed = _run_id(channel), _replayed.get()
        _replayed.set(None)
        with _as_backend_error():
            async for record in self._reader.follow(run_id, replayed[1] if replayed and replayed[0] == run_id else 0):
                yield record
                if record.get("type") in TERMINAL_EVENT_TYPES:
                    return

    async def get_events(self, run_id: str, from_sequence: int = 0) -> list[dict[str, Any]]:
        """Gives the stored events from that sequence on, after sending what this process has queued."""
        after = max(from_sequence - 1, 0)
        with _as_backend_error():
            await self._sender.flush(run_id)
            records = await self._reader.history(run_id, after)
        _replayed.set((run_id, records[-1]["sequence"] if records else after))
        return records

    async def clear_run(self, run_id: str) -> None:
        """Deletes the run from Runfeed."""
        with _as_backend_error():
            await self._sender.flush(run_id)
            await self._reader.delete(run_id)

    async def close(self) -> None:
        """Sends what is queued. The feed stays open."""
        with _as_backend_error():
            await self._sender.flush()


def _run_id(channel: str) -> str:
    return channel.removeprefix("run:")


@contextmanager
def _as_backend_error() -> Iterator[None]:
    try:
        yield
    except RunfeedError as error:
        raise BackendError(str(error), backend="runfeed") from error
