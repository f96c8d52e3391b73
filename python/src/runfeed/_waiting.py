"""Waiting, written once for blocking and asyncio callers.

Whatever waits is a generator, an `Operation`, which yields what it waits for. `run_blocking` and `run_async` drive it.
"""

from __future__ import annotations

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar, cast

from ._errors import RunfeedError

T = TypeVar("T")

# Guards the state of every feed. It is never held during I/O, a user's callback or a switch of greenlets.
# It is reentrant because a signal handler may emit or close while its own thread holds it.
LOCK = threading.RLock()

# A blocked thread wakes this often, since not every platform interrupts a lock for Ctrl-C.
_LONGEST_BLOCK = 1.0


class Changes:
    """Wakes the threads and tasks that wait on some state. Use it with `LOCK` held."""

    def __init__(self) -> None:
        self.condition = threading.Condition(LOCK)
        self.futures: set[asyncio.Future[None]] = set()

    def notify(self) -> None:
        self.condition.notify_all()
        while self.futures:
            future = self.futures.pop()
            with contextlib.suppress(RuntimeError):  # Its loop has closed.
                future.get_loop().call_soon_threadsafe(_resolve, future)


@dataclass
class Wait:
    """Lasts until `done()` holds or the monotonic `deadline` has passed."""

    changes: Changes
    done: Callable[[], object]
    deadline: float | None
    # Whether the event loop's other tasks get a turn, even if the wait is over at once.
    yields: bool = False

    def remaining(self) -> float | None:
        return None if self.deadline is None else self.deadline - time.monotonic()

    def is_over(self) -> bool:
        return bool(self.done()) or (self.deadline is not None and time.monotonic() >= self.deadline)


Operation = Generator[Wait, None, T]


def until(changes: Changes, done: Callable[[], object], deadline: float | None = None) -> Operation[bool]:
    """Waits, and tells whether `done()` holds."""
    yield Wait(changes, done, deadline)
    with LOCK:
        return bool(done())


def pause(seconds: float) -> Operation[None]:
    """Lets other threads and tasks run."""
    yield Wait(Changes(), lambda: False, time.monotonic() + seconds, yields=True)


def deadline_after(timeout: float | None) -> float | None:
    if timeout is None or timeout == float("inf"):
        return None
    if isinstance(timeout, bool) or not isinstance(timeout, (int, float)) or not timeout >= 0:
        raise RunfeedError("invalid_request", f'"timeout" must be a number of seconds; got {timeout!r}.')
    return time.monotonic() + timeout


def run_blocking(operation: Operation[T]) -> T:
    try:
        while True:
            wait = next(operation)
            with LOCK:
                while not wait.is_over():
                    _block(wait)
    except StopIteration as stop:
        return cast(T, stop.value)
    finally:
        operation.close()


def _block(wait: Wait) -> None:
    remaining = wait.remaining()
    try:
        wait.changes.condition.wait(_LONGEST_BLOCK if remaining is None else min(remaining, _LONGEST_BLOCK))
    except BaseException:
        # A KeyboardInterrupt that comes just as the condition lets go of the lock leaves it released.
        if not LOCK._is_owned():  # type: ignore[attr-defined]
            LOCK.acquire()
        raise


async def run_async(operation: Operation[T]) -> T:
    try:
        while True:
            await _wait_async(next(operation))
    except StopIteration as stop:
        return cast(T, stop.value)
    finally:
        operation.close()


async def _wait_async(wait: Wait) -> None:
    if wait.yields:
        await asyncio.sleep(0)
    while True:
        with LOCK:
            if wait.is_over():
                return
            loop = asyncio.get_running_loop()
            future: asyncio.Future[None] = loop.create_future()
            wait.changes.futures.add(future)
        remaining = wait.remaining()
        timer = None if remaining is None else loop.call_later(remaining, _resolve, future)
        try:
            await future
        finally:
            if timer:
                timer.cancel()
            with LOCK:
                wait.changes.futures.discard(future)


def _resolve(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)
