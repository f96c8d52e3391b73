"""The threads that keep a feed's runs alive, and bring their endings, answers and messages.

Checks alone are correct. Notices, which say that a run needs a check, make them prompt.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

from .._backoff import backoff
from .._encoding import encode_json
from .._errors import RunfeedError
from .._threads import start_thread
from .._transports.checks import check_runs
from .._transports.transport import Transport
from .._waiting import LOCK

# Seconds between two looks at which runs are due.
_TICK = 0.1
_REQUEST_TIMEOUT = 5.0
_WATCH_AGAIN_AFTER = 3.0
_MOST_RUNS = 1000
_LINGER = 10.0


class Member(Protocol):
    """A handle that listens to its run. It is called with `LOCK` held."""

    run_id: str
    listens_from: float

    def on_notice(self) -> None: ...

    def is_due(self, now: float) -> bool: ...

    def begin_check(self, now: float) -> dict[str, Any]: ...

    def end_check(self, check: dict[str, Any], result: dict[str, Any] | RunfeedError) -> None: ...


class Channel:
    """For the runs of one tenant. Its public methods need `LOCK` held."""

    def __init__(self, transport: Transport, on_idle: Callable[[], object] | None = None) -> None:
        """`on_idle` is called, with `LOCK` held, when it has had no run for a while."""
        self._on_idle = on_idle
        self.watchers: set[Member] = set()
        self._transport = transport
        self._by_run: dict[str, set[Member]] = {}
        self._checks = threading.Condition(LOCK)
        self._streams = threading.Condition(LOCK)
        self._stream_id: str | None = None
        # The runs watched on the open stream, each with the time to ask again if its first notice has not come.
        self._watched: dict[str, float] = {}
        self._started = False
        self._closed = False

    def start(self) -> None:
        """Called at connect, since Python 3.12.0 to 3.12.2 start no thread once the main one has returned."""
        if not self._started:
            loops = {"checks": self._check_runs, "notices": self._read_notices, "watches": self._send_watches}
            self._started = all(start_thread(name, loop) for name, loop in loops.items())

    def add(self, watcher: Member) -> None:
        self.start()
        if not self.watchers:
            self._checks.notify_all()
            self._streams.notify_all()
        self.watchers.add(watcher)
        self._by_run.setdefault(watcher.run_id, set()).add(watcher)

    def remove(self, watcher: Member) -> None:
        self.watchers.discard(watcher)
        others = self._by_run.get(watcher.run_id, set())
        others.discard(watcher)
        if not others:
            self._by_run.pop(watcher.run_id, None)

    def hurry(self) -> None:
        self._checks.notify_all()

    def close(self) -> None:
        self._closed = True
        self._checks.notify_all()
        self._streams.notify_all()

    def _check_runs(self) -> None:
        while True:
            with LOCK:
                if self._closed:
                    return
                now = time.monotonic()
                due = [watcher for watcher in self.watchers if watcher.is_due(now)][:_MOST_RUNS]
                if not due:
                    self._wait_for_work()
                    continue
                checks = [watcher.begin_check(now) for watcher in due]
            results = check_runs(self._transport, checks)
            with LOCK:
                for watcher, check, result in zip(due, checks, results, strict=True):
                    watcher.end_check(check, result)

    def _wait_for_work(self) -> None:
        if self.watchers or not self._on_idle:
            self._checks.wait(_TICK if self.watchers else None)
        elif not self._checks.wait(_LINGER) and not self.watchers:
            self._on_idle()

    def _read_notices(self) -> None:
        failures = 0
        while True:
            with LOCK:
                self._streams.wait_for(lambda: self._closed or self.watchers)
                if self._closed:
                    return
            failure = None
            try:
                for frame in self._transport.notices():
                    failures = 0
                    with LOCK:
                        if self._closed:
                            return
                        self._on_frame(frame)
            except RunfeedError as error:
                failure = error
            failures += 1
            with LOCK:
                self._stream_id = None
                self._streams.wait_for(lambda: self._closed, backoff(failures, failure))

    def _on_frame(self, frame: dict[str, Any]) -> None:
        if isinstance(frame.get("channel"), str):
            self._stream_id, self._watched = frame["channel"], {}
            self._streams.notify_all()
        elif isinstance(run_id := frame.get("run_id"), str):
            if run_id in self._watched:
                self._watched[run_id] = float("inf")
            for watcher in self._by_run.get(run_id, ()):
                watcher.on_notice()

    def _send_watches(self) -> None:
        while True:
            with LOCK:
                if self._closed:
                    return
                self._streams.wait(_TICK if self.watchers or (self._stream_id and self._watched) else None)
                stream_id, now = self._stream_id, time.monotonic()
                if stream_id is None:
                    continue
                lasting = {watcher.run_id for watcher in self.watchers if watcher.listens_from <= now}
                watch = [run_id for run_id in lasting if self._watched.get(run_id, 0) <= now][:_MOST_RUNS]
                unwatch = [run_id for run_id in self._watched if run_id not in self._by_run][:_MOST_RUNS]
                self._watched.update(dict.fromkeys(watch, now + _WATCH_AGAIN_AFTER))
                for run_id in unwatch:
                    del self._watched[run_id]
            if watch or unwatch:
                body = encode_json({"watch": watch, "unwatch": unwatch})
                with contextlib.suppress(RunfeedError):  # A watch without a notice is sent again.
                    self._transport.request("POST", f"/v1/channel/{stream_id}", body, _REQUEST_TIMEOUT)
