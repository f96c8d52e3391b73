"""Queues another system's events as they are, for the server to translate."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._delivery.send_queue import settle
from .._drafts import Draft, byte_length, present
from .._encoding import encode_json
from .._errors import RunfeedError, invalid_request
from .._feed import IDLE_TIMEOUT
from .._redact import redact_record
from .._run.options import server_options
from .._run.producer import Producer
from .._waiting import LOCK, run_async

if TYPE_CHECKING:
    from .._feed import AsyncFeed, Feed

_log = logging.getLogger("runfeed")

_REMEMBERED_ENDINGS = 4096
# Seconds. What is still unsent then stays in the feed's queue.
_FLUSH_TIMEOUT = 30.0


class RecordSender:
    """Holds a writer for each open run. Any thread may call it, and only `flush` waits."""

    def __init__(self, feed: Feed | AsyncFeed, format: str, labels: Mapping[str, str] | None) -> None:
        if feed.url is None:
            raise invalid_request(f"Events of {format} are translated by the server, so this needs a feed with a URL.")
        self._feed = feed
        self._format = format
        options = server_options({"labels": labels, "webhook": feed._webhook})
        self._opening = present(idle_timeout=IDLE_TIMEOUT, options=options or None)
        self._open: dict[str, Producer] = {}
        self._ended: dict[str, None] = {}

    def is_open(self, run_id: str) -> bool:
        return run_id in self._open

    def send(
        self, run_id: str, record: Mapping[str, Any], *, ends: bool, follows: Mapping[str, Any] | None = None
    ) -> None:
        """`ends` says that the record ends its run. Whatever comes after that is dropped, as the server would."""
        item = encode_json(present(format=self._format, record=record, follows=follows))
        if redact := self._feed._core.redact:
            item = redact_record(redact, run_id, item)
        # The queue asks only whether a type is an ending.
        draft = Draft("run.completed" if ends else "record", item, byte_length(item))
        with LOCK:
            if run_id in self._ended:
                _log.debug("Dropped an event of run %r, which has ended.", run_id)
                return
            if self._feed._core.closed:
                raise RunfeedError("feed_closed", "The feed was closed.")
            writer = self._open.get(run_id)
            if writer is None:
                writer = self._open[run_id] = self._feed._writer(run_id, {}, self._opening)
                writer.watcher.start()
            writer.queue.push(draft)
            if ends:
                writer.ended = True
                del self._open[run_id]
                self._ended[run_id] = None
                if len(self._ended) > _REMEMBERED_ENDINGS:
                    del self._ended[next(iter(self._ended))]

    async def flush(self, run_id: str | None = None) -> None:
        """Waits until what is queued for that run, or for all, is stored or refused."""
        with LOCK:
            queues = [queue for queue in self._feed._core.queues.busy if run_id in (None, queue.run_id)]
        await run_async(settle(queues, _FLUSH_TIMEOUT))
