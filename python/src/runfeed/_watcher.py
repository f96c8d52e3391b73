"""One handle's part in the feed's `Channel`: when its run needs a check, and what the result means."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ._batch import Batch
from ._channel import ending_in
from ._errors import RunEndedError, RunfeedError
from ._inbox_buffer import InboxBuffer
from ._queue import SendQueue
from ._transport import retry_pause
from ._waiting import LOCK

# A run that is over sooner than this many seconds is never listened to.
_LISTEN_AFTER = 0.1
_LONGEST_INTERVAL = 5.0
# Between checks until the run's idle timeout is known, and after a check that failed.
_SHORT_INTERVAL = 0.25


@dataclass
class Asking:
    """One asking of a question. A request id may be used again, so only its sequence tells askings apart."""

    batch: Batch
    closing: dict[str, Any] | None = None
    checked: bool = False


class Watcher:
    """Shows that the agent lives, and hears of answers, messages and an ending by somebody else.

    Methods other than `listening` need `LOCK` held. Every change is announced on the queue's `changes`.
    """

    def __init__(self, queue: SendQueue) -> None:
        self.run_id = queue.run_id
        self._queue = queue
        self.stop_reason: RunfeedError | None = None
        queue.stop_listeners.append(self.stop)
        self.restart()

    def restart(self) -> None:
        """Begins as a handle that does not listen."""
        self.questions: dict[str, Asking] = {}
        self.inbox = InboxBuffer()
        self.listens_from = 0.0
        self.checks_begun = self.checks_ended = 0
        # How many reasons there are to listen. With none, the handle costs nothing.
        self._holds = 0
        self._held_for_good = False
        self._inbox_open = False
        self._interval: float | None = None
        self._has_notice = False
        self._checked_at = self._not_before = 0.0

    def start(self) -> None:
        """Listens until the run ends or the handle is detached."""
        if not self._held_for_good:
            self._held_for_good = True
            self._hold()

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Listens while the block lasts."""
        with LOCK:
            self._hold()
        try:
            yield
        finally:
            with LOCK:
                self._holds -= 1
                self._join_or_leave()

    def open_inbox(self) -> None:
        if not self._inbox_open:
            self._inbox_open = True
            self.start()
            self.check_soon()

    def check_soon(self) -> None:
        self.listens_from = 0
        self._join_or_leave()
        self.on_notice()

    def stop(self, reason: RunfeedError, run_ended: bool = False) -> None:
        if self.stop_reason is None:
            self.stop_reason = reason
            if run_ended or isinstance(reason, RunEndedError):
                # Messages from before the ending may be yet to be fetched.
                self._has_notice = True
            else:
                self.inbox.end(None if reason.code in ("run_ended", "feed_closed") else reason)
        self._join_or_leave()
        self._queue.changes.notify()

    def on_notice(self) -> None:
        self._has_notice = True
        self._queue.core.channel.hurry()

    def is_due(self, now: float) -> bool:
        if now < self._not_before or now < self.listens_from:
            return False
        if self.stop_reason:
            return self.inbox.cursor is not None
        if self._has_notice or any(not each.checked and each.batch.last_sequence for each in self.questions.values()):
            return True
        if self._interval is None:
            return now - self._checked_at >= _SHORT_INTERVAL
        # A stored write shows life, and that the run has not ended. It says nothing of answers or messages.
        written_at = 0 if self.questions or self._inbox_open else self._queue.acknowledged_at
        return now - max(self._checked_at, written_at) >= self._interval

    def begin_check(self, now: float) -> dict[str, Any]:
        self._has_notice = False
        self._checked_at = now
        self.checks_begun += 1
        check: dict[str, Any] = {"run_id": self.run_id, "alive": self.stop_reason is None}
        # Until an asking is stored, what the server says of its request id is about an earlier one.
        if asked := {name: each for name, each in self.questions.items() if each.batch.last_sequence}:
            check.update(questions=list(asked), asked=[each.batch.last_sequence for each in asked.values()])
            for each in asked.values():
                each.checked = True
        if self._inbox_open and self.inbox.cursor is not None:
            check["inbox"] = self.inbox.cursor
        return check

    def end_check(self, check: dict[str, Any], result: dict[str, Any] | RunfeedError) -> None:
        self.checks_ended = self.checks_begun
        if not isinstance(result, RunfeedError):
            self._on_result(check, result)
        elif result.temporary:
            self._check_again(result)
        else:
            if not self._queue.core.closed:
                self._queue.core.listeners.error(result, self.run_id)
            self.inbox.end(None if self._queue.core.closed else result)
            self.stop(result)
        self._join_or_leave()
        self._queue.changes.notify()

    def _on_result(self, check: dict[str, Any], result: dict[str, Any]) -> None:
        status = result.get("status")
        if status == "running":
            self._interval = min(_LONGEST_INTERVAL, (result.get("idle_timeout") or float("inf")) / 4)
        asked = dict(zip(check.get("questions", ()), check.get("asked", ()), strict=True))
        for event in result.get("events", ()):
            if event["type"] in ("input.provided", "input.expired"):
                request_id = event["data"]["request_id"]
                asking = self.questions.get(request_id)
                if asking and request_id in asked and asking.batch.last_sequence == asked[request_id]:
                    asking.closing = event
        if page := result.get("inbox"):
            self.inbox.add(page)
            if "error" in page:
                self._check_again(None)
            self._has_notice |= self.inbox.is_behind
        has_ended = status not in (None, "running")
        if "inbox" in check and (has_ended or not check["alive"]) and not self.inbox.is_behind:
            self.inbox.end()
        if has_ended:
            ended = ending_in(self.run_id, result)
            self._queue.on_run_ended(ended)
            self.stop(ended)

    def _check_again(self, error: RunfeedError | None) -> None:
        self._has_notice = True
        self._not_before = time.monotonic() + max(_SHORT_INTERVAL, retry_pause(error, 1))

    def _hold(self) -> None:
        if self._holds == 0:
            self._checked_at = time.monotonic()
            self.listens_from = self._checked_at + _LISTEN_AFTER
        self._holds += 1
        self._join_or_leave()

    def _join_or_leave(self) -> None:
        core = self._queue.core
        if core.closed:
            self.stop_reason = self.stop_reason or core.closed
            self.inbox.end()
        listens = self._inbox_open and self.inbox.cursor is not None if self.stop_reason else self._holds > 0
        if listens:
            core.channel.add(self)
        else:
            core.channel.remove(self)
