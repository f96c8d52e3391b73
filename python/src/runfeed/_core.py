"""What the runs of one feed share, whether it is blocking or asyncio: the buffer, the threads and the connections."""

from __future__ import annotations

import contextlib
import secrets
import weakref
from typing import Protocol

from ._callbacks import CallQueue, Listeners
from ._channel.run_watcher import RunWatcher
from ._channel.tenant_channels import TenantChannels
from ._delivery.batcher import Batcher
from ._delivery.send_queue import FeedQueues, SendQueue, settle
from ._drafts import check_tenant
from ._errors import FeedClosedError, RunfeedError
from ._handlers import HandlerSet
from ._redact import Redact
from ._threads import start_thread
from ._transports.transport import Transport
from ._waiting import LOCK, Operation, deadline_after, run_blocking, until

# Seconds for which a flush and a close wait for handlers and listeners.
_FLUSH_GRACE = 0.5
_CLOSE_GRACE = 5.0

# Each feed that is still connected, with its `exit_timeout`.
open_cores: dict[Core, float | None] = {}


class Handle(Protocol):
    """What a feed needs of each handle on a run when it forks or closes."""

    queue: SendQueue
    watcher: RunWatcher
    ended: bool

    @property
    def can_emit(self) -> bool: ...

    def fail_attempt(self, error: object) -> None: ...


class Core:
    def __init__(
        self,
        transport: Transport,
        listeners: Listeners,
        handlers: HandlerSet | None,
        max_buffer_bytes: int,
        *,
        is_local: bool,
        tenant: str | None,
        redact: Redact | None,
        api_key: str | None,
    ) -> None:
        # The one that `transport` acts in; None for the credential's own.
        self.tenant = tenant
        self.redact = redact
        # The secret for the digests of questions.
        self.digest_key = api_key or secrets.token_hex(32)
        self.transport = transport
        self.listeners = listeners
        self.handlers = handlers
        # Without a server, it is the transport that tells the handlers.
        self.is_local = is_local
        self.call_queues: list[CallQueue] = [listeners.queue, *(handlers.queues if handlers else ())]
        self.max_buffer_bytes = max_buffer_bytes
        self.writers: weakref.WeakSet[Handle] = weakref.WeakSet()
        self.closed: RunfeedError | None = None
        # How many forks lie between the process that connected and this one.
        self.generation = 0
        self._begin()

    def _begin(self) -> None:
        self.batcher = Batcher(self.transport)
        self.queues = FeedQueues(self.batcher, self.listeners, self.max_buffer_bytes)
        self.channels = TenantChannels(self.transport)
        # The runs that a `with` block has promised to end.
        self.managed: set[Handle] = set()

    @property
    def buffered(self) -> int:
        """The bytes of unacknowledged events."""
        return self.queues.budget.used

    def other_tenant(self, given: object) -> str | None:
        """The tenant that a run was given, or None if that is the feed's own."""
        own = self.tenant or ("default" if self.is_local else None)
        return None if given is None or given == own else check_tenant(given)

    def after_fork(self) -> None:
        """Leaves what is pending to the parent. Each inherited handle goes on as if it had just attached."""
        self.generation += 1
        self.transport.after_fork()
        self._begin()
        for calls in self.call_queues:
            calls.restart()
        for writer in self.writers:
            writer.queue.restart(self.queues, {})
            writer.watcher.restart()

    def catch_up(self, closing: bool = False) -> Operation[None]:
        """Gives handlers and listeners a moment, so that after a flush a test sees what they were told."""
        deadline = deadline_after(_CLOSE_GRACE if closing else _FLUSH_GRACE)
        for calls in self.call_queues:
            calls.work_here()
            if not calls.is_idle() and (closing or not calls.is_slow):
                calls.is_slow = not (yield from until(calls.changes, calls.is_idle, deadline))

    def flush(self, timeout: float | None) -> Operation[None]:
        with LOCK:
            busy = list(self.queues.busy)
        yield from settle(busy, timeout)
        yield from self.catch_up()
        with LOCK:
            refusals = list(self.queues.unreported.values())
            self.queues.unreported.clear()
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
        """Fails the attempts still inside their `with` block, and takes no more events."""
        with LOCK:
            closed = self.closed or FeedClosedError()
            for writer in list(self.managed):
                if writer.can_emit:
                    writer.fail_attempt(closed)
                    writer.queue.stop(closed)
            self.closed = closed
        return closed

    def _disconnect(self, closed: RunfeedError) -> None:
        with LOCK:
            for queue in list(self.queues.busy):
                queue.abandon(closed)
            for writer in list(self.writers):
                writer.watcher.stop(closed)
                if not writer.ended:
                    writer.queue.stop(closed)
            self.batcher.close()
            self.channels.close()
            open_cores.pop(self, None)
        self.transport.close()
