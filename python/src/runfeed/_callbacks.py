"""Calls a user's functions on a thread apart, so that none can fail or hold up delivery."""

from __future__ import annotations

import asyncio
import inspect
import logging
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

from ._errors import RunfeedError
from ._threads import start_thread
from ._waiting import LOCK, Changes

logger = logging.getLogger("runfeed")

_MOST_BYTES = 16 * 1024 * 1024
_CALL_BYTES = 256
_IDLE_SECONDS = 1.0
_REMEMBERED_WARNINGS = 1000


class CallQueue:
    """Makes calls in order. An awaitable result is awaited, on `loop` while that runs."""

    def __init__(self, name: str) -> None:
        self.loop: asyncio.AbstractEventLoop | None = None
        # Whether a flush has waited for it in vain since it last caught up.
        self.is_slow = False
        self._name = name
        self._warned = False
        self.restart()

    def restart(self) -> None:
        self.changes = Changes()
        self._calls: deque[tuple[Callable[[], object], int]] = deque()
        self._size = 0
        self._working = False

    def is_idle(self) -> bool:
        return not self._calls

    def add(self, call: Callable[[], object], size: int = 0) -> None:
        with LOCK:
            if self._size > _MOST_BYTES:
                self._warn("It is too slow, and misses calls.")
                return
            self._calls.append((call, size + _CALL_BYTES))
            self._size += size + _CALL_BYTES
            self.changes.condition.notify_all()
            self._working = self._working or start_thread(self._name, self._work)

    def work_here(self) -> None:
        """Makes the waiting calls on the caller's thread, if no other could start."""
        while not self._working and self._calls:
            self._call_first()

    def _work(self) -> None:
        while True:
            with LOCK:
                if not self.changes.condition.wait_for(lambda: self._calls, _IDLE_SECONDS):
                    self._working = False
                    return
            self._call_first()

    def _call_first(self) -> None:
        calls = self._calls
        call, size = calls[0]
        try:
            result = call()
            if inspect.isawaitable(result):
                if self.loop and self.loop.is_running():
                    asyncio.run_coroutine_threadsafe(_awaited(result), self.loop).result()
                else:
                    asyncio.run(_awaited(result))
        except BaseException as error:
            if calls is not self._calls:  # A forked child is ending the greenlet that it inherited.
                raise
            self._warn(repr(error))
        with LOCK:
            self._calls.popleft()
            self._size -= size
            if not self._calls:
                self.is_slow = False
                self.changes.notify()

    def _warn(self, cause: str) -> None:
        if not self._warned:
            self._warned = True
            logger.warning("A %s failed (said once): %s", self._name, cause)


class Listeners:
    """A feed's `on_error`, `on_warning` and `on_retry`. The first two default to the `runfeed` logger."""

    def __init__(
        self,
        on_error: Callable[[RunfeedError, str], object] | None,
        on_warning: Callable[[dict[str, str], str], object] | None,
        on_retry: Callable[[RunfeedError, str, int], object] | None,
    ) -> None:
        self.queue = CallQueue("listener")
        self._on_error = on_error or (lambda error, run_id: logger.error("Run %r: %s", run_id, error))
        self._on_warning = on_warning or (
            lambda warning, run_id: logger.warning("Run %r: %s", run_id, warning["detail"])
        )
        self._on_retry = on_retry
        self._warned: set[str] = set()

    def call(self, listener: Callable[..., object], *arguments: Any) -> None:
        self.queue.add(lambda: listener(*arguments))

    def error(self, error: RunfeedError, run_id: str) -> None:
        self.call(self._on_error, error, run_id)

    def warning(self, warning: dict[str, str], run_id: str) -> None:
        if warning["detail"] in self._warned:
            return
        if len(self._warned) == _REMEMBERED_WARNINGS:
            self._warned.clear()
        self._warned.add(warning["detail"])
        self.call(self._on_warning, warning, run_id)

    def retry(self, error: RunfeedError, run_id: str, attempt: int) -> None:
        if self._on_retry:
            self.call(self._on_retry, error, run_id, attempt)


async def _awaited(result: Awaitable[object]) -> None:
    await result
