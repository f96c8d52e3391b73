"""What the runs of one feed share, whether it is blocking or asyncio: the buffer, the threads and the connections."""

from __future__ import annotations

import contextlib
import weakref
from typing import TYPE_CHECKING

from ._callbacks import CallQueue, Listeners
from ._channel import Channel
from ._drafts import failure_draft
from ._errors import FeedClosedError, RunEndedError, RunfeedError
from ._queue import SendQueue, settle
from ._sender import Sender
from ._transport import Transport
from ._waiting import LOCK, Changes, Operation, deadline_after, run_blocking, start_thread, until
from ._writer import Writer

if TYPE_CHECKING:
    from ._handlers import HandlerSet

# A feed that is never flushed must not collect refusals without end.
_MOST_UNREPORTED = 100
# Seconds for which a flush and a close wait for handlers and listeners.
_FLUSH_GRACE = 0.5
_CLOSE_GRACE = 5.0

# Each feed that is still connected, with its `exit_timeout`.
open_cores: dict[Core, float | None] = {}


class Core:
    def __init__(
        self,
        transport: Transport,
        listeners: Listeners,
        handlers: HandlerSet | None,
        max_buffer_bytes: int,
        *,
        is_local: bool,
    ) -> None:
        self.transport = transport
        self.listeners = listeners
        self.handlers = handlers
        # Without a server, it is the transport that tells the handlers.
        self.is_local = is_local
        self.call_queues: list[CallQueue] = [listeners.queue, *(handlers.queues if handlers else ())]
        self.max_buffer_bytes = max_buffer_bytes
        self.writers: weakref.WeakSet[Writer] = weakref.WeakSet()
        self.closed: RunfeedError | None = None
        # How many forks lie between the process that connected and this one.
        self.generation = 0
        self._begin()

    def _begin(self) -> None:
        self.sender = Sender(self.transport)
        self.channel = Channel(self.transport)
        # The bytes of unacknowledged events, and the queues that hold them.
        self.buffered = 0
        self.busy: set[SendQueue] = set()
        self.room = Changes()
        # The refusals that no call has raised yet.
        self.unreported: dict[SendQueue, RunfeedError] = {}
        # The runs that a `with` block has promised to end.
        self.managed: set[Writer] = set()

    def after_fork(self) -> None:
        """Leaves what is pending to the parent. Each inherited handle goes on as if it had just attached."""
        self.generation += 1
        self.transport.after_fork()
        self._begin()
        for calls in self.call_queues:
            calls.restart()
        for writer in self.writers:
            writer.queue.restart({})
            writer.watcher.restart()

    def has_room(self) -> bool:
        """Half, so that several producers that were told of room at once all find some."""
        return self.buffered <= self.max_buffer_bytes / 2

    def on_refusal(self, queue: SendQueue, error: RunfeedError) -> None:
        # Events that cross a cancel are expected, and the signal has said it all.
        if isinstance(error, RunEndedError) and error.run_status == "cancelled":
            return
        if len(self.unreported) < _MOST_UNREPORTED:
            self.unreported[queue] = error
        self.listeners.error(error, queue.run_id)

    def catch_up(self, closing: bool = False) -> Operation[None]:
        """Gives handlers and listeners a moment, so that after a flush a test sees what they were told."""
        deadline = deadline_after(_CLOSE_GRACE if closing else _FLUSH_GRACE)
        for calls in self.call_queues:
            calls.work_here()
            if not calls.is_idle() and (closing or not calls.is_slow):
                calls.is_slow = not (yield from until(calls.changes, calls.is_idle, deadline))

    def flush(self, timeout: float | None) -> Operation[None]:
        with LOCK:
            busy = list(self.busy)
        yield from settle(busy, timeout)
        yield from self.catch_up()
        with LOCK:
            refusals = list(self.unreported.values())
            self.unreported.clear()
        if refusals:
            raise refusals[0]

    def close(self, timeout: float | None) -> Operation[None]:
        """Stops taking events, flushes, and disconnects even if that raises. If it is interrupted, delivery goes on."""
        deadline_after(timeout)
        closed = self.stop_emitting()
        try:
            yield from self.flush(timeout)
        except RunfeedError:
            self._disconnect(closed)
            raise
        except BaseException:
            self.close_in_background()
            raise
        self._disconnect(closed)
        yield from self.catch_up(closing=True)

    def close_in_background(self) -> None:
        def close() -> None:
            with contextlib.suppress(RunfeedError):  # `on_error` has heard of a refusal.
                run_blocking(self.close(None))

        start_thread("close", close)

    def stop_emitting(self) -> RunfeedError:
        """Fails the runs still inside their `with` block, and takes no more events."""
        with LOCK:
            closed = self.closed or FeedClosedError()
            for writer in list(self.managed):
                if writer.can_emit:
                    writer.end(failure_draft(closed))
                    writer.queue.stop(closed)
            self.closed = closed
        return closed

    def _disconnect(self, closed: RunfeedError) -> None:
        with LOCK:
            for queue in list(self.busy):
                queue.abandon(closed)
            for writer in list(self.writers):
                writer.watcher.stop(closed)
                if not writer.ended:
                    writer.queue.stop(closed)
            self.sender.close()
            self.channel.close()
            open_cores.pop(self, None)
        self.transport.close()
