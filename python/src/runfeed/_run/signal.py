"""Tells an agent that it should stop."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from .._errors import RunfeedError
from .._waiting import LOCK, Operation, deadline_after, run_async, run_blocking, until
from .producer import Producer


class BaseSignal:
    """Aborts when further events would not be stored, as when the run is cancelled."""

    def __init__(self, writer: Producer) -> None:
        # A feed holds its writers weakly, and tells only those that live of its closing.
        self._writer = writer
        self._queue = writer.queue
        with LOCK:
            writer.watcher.start()

    @property
    def aborted(self) -> bool:
        return self._queue.stop_reason is not None

    @property
    def reason(self) -> RunfeedError | None:
        """A `RunEndedError` if the run was cancelled or timed out."""
        return self._queue.stop_reason

    def raise_if_aborted(self) -> None:
        if self._queue.stop_reason:
            raise self._queue.stop_reason

    def add_listener(self, listener: Callable[[RunfeedError], object]) -> Callable[[], None]:
        """Has `listener` called with the reason, on a background thread. Gives a function that removes it."""
        queue = self._queue

        def call(reason: RunfeedError) -> None:
            queue.shared.listeners.call(listener, reason)

        def remove() -> None:
            with LOCK:
                if call in queue.stop_listeners:
                    queue.stop_listeners.remove(call)

        with LOCK:
            if queue.stop_reason:
                call(queue.stop_reason)
            else:
                queue.stop_listeners.append(call)
        return remove

    def _wait(self, timeout: float | None) -> Operation[bool]:
        return until(self._queue.changes, lambda: self.aborted, deadline_after(timeout))


class Signal(BaseSignal):
    def wait(self, timeout: float | None = None) -> bool:
        """Sleeps until the signal aborts or the time is up, and tells whether it has aborted."""
        return run_blocking(self._wait(timeout))


class AsyncSignal(BaseSignal):
    async def wait(self, timeout: float | None = None) -> bool:
        return await run_async(self._wait(timeout))

    @contextlib.asynccontextmanager
    async def cancel_scope(self) -> AsyncIterator[None]:
        """Cancels what its block awaits when the signal aborts, and raises the reason, as `asyncio.timeout` would."""
        self.raise_if_aborted()
        task = asyncio.current_task()
        assert task is not None
        inside, cancelled = True, False

        def cancel() -> None:
            nonlocal cancelled
            cancelled = inside and task.cancel()

        remove = self.add_listener(lambda _: task.get_loop().call_soon_threadsafe(cancel))
        try:
            yield
        except asyncio.CancelledError:
            # From Python 3.11 a task counts its cancellations, which shows whether somebody else asked for one too.
            if cancelled and getattr(task, "cancelling", int)() <= 1:
                self.raise_if_aborted()
            raise
        finally:
            inside = False
            remove()
            if cancelled and hasattr(task, "uncancel"):
                task.uncancel()
