"""One handle's part in the feed's `Channel`: when its run needs a check, and what the result means."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from .._callbacks import Listeners
from .._delivery.send_queue import SendQueue
from .._drafts import present
from .._errors import RunEndedError, RunfeedError
from .._transports.checks import ending_in
from .._waiting import LOCK
from .inbox_buffer import InboxBuffer
from .keep_alive import KeepAlive
from .open_questions import OpenQuestions
from .tenant_channels import TenantChannels

# A run that is over sooner than this many seconds is never listened to.
_LISTEN_AFTER = 0.1


class ChannelOwner(Protocol):
    """The feed. Its channels are replaced after a fork."""

    channels: TenantChannels
    listeners: Listeners
    closed: RunfeedError | None


class RunWatcher:
    """Joins a handle's keep-alive, questions and inbox into one check, and hears of an ending by somebody else.

    Methods other than `listening` need `LOCK` held. Every change is announced on the queue's `changes`.
    """

    def __init__(self, feed: ChannelOwner, queue: SendQueue) -> None:
        self._feed = feed
        self.run_id = queue.run_id
        self._queue = queue
        self.stop_reason: RunfeedError | None = None
        queue.stop_listeners.append(self.stop)
        self.restart()

    def restart(self) -> None:
        """Begins as a handle that does not listen."""
        self._keep_alive = KeepAlive()
        self.questions = OpenQuestions()
        self.inbox = InboxBuffer()
        self.listens_from = 0.0
        self.checks_begun = self.checks_ended = 0
        # How many reasons there are to listen. With none, the handle costs nothing.
        self._holds = 0
        self._held_for_good = False
        self._has_notice = False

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
        if not self.inbox.is_open:
            self.inbox.is_open = True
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
        self._feed.channels.in_use(self._queue.tenant).hurry()

    def is_due(self, now: float) -> bool:
        if now < self._keep_alive.not_before or now < self.listens_from:
            return False
        if self.stop_reason:
            return self.inbox.cursor is not None
        if self._has_notice or self.questions.need_check:
            return True
        # A stored write shows life, and that the run has not ended. It says nothing of answers or messages.
        written_at = 0 if self.questions.by_id or self.inbox.is_open else self._queue.acknowledged_at
        return self._keep_alive.is_due(now, written_at)

    def begin_check(self, now: float) -> dict[str, Any]:
        self._has_notice = False
        self._keep_alive.checked_at = now
        self.checks_begun += 1
        check = present(run_id=self.run_id, alive=self.stop_reason is None, attempt=self._queue.attempt)
        self.questions.add_to(check)
        if self.inbox.wants_messages:
            check["inbox"] = self.inbox.cursor
        return check

    def end_check(self, check: dict[str, Any], result: dict[str, Any] | RunfeedError) -> None:
        self.checks_ended = self.checks_begun
        if not isinstance(result, RunfeedError):
            self._on_result(check, result)
        elif result.temporary:
            self._check_again(result)
        elif result.code == "attempt_ended":
            ended = self._queue.explained(result)
            self._queue.on_run_ended(ended)
            self.inbox.end(self._queue.stop_reason)
            self.stop(ended)
        else:
            if not self._feed.closed:
                self._feed.listeners.error(result, self.run_id)
            self.inbox.end(None if self._feed.closed else result)
            self.stop(result)
        self._join_or_leave()
        self._queue.changes.notify()

    def _on_result(self, check: dict[str, Any], result: dict[str, Any]) -> None:
        status = result.get("status")
        if status == "running":
            self._keep_alive.set_idle_timeout(result.get("idle_timeout"))
        self.questions.on_result(check, result)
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
        self._keep_alive.pause_after(error)

    def _hold(self) -> None:
        if self._holds == 0:
            self._keep_alive.checked_at = time.monotonic()
            self.listens_from = self._keep_alive.checked_at + _LISTEN_AFTER
        self._holds += 1
        self._join_or_leave()

    def _join_or_leave(self) -> None:
        if self._feed.closed:
            self.stop_reason = self.stop_reason or self._feed.closed
            self.inbox.end()
        listens = self.inbox.wants_messages if self.stop_reason else self._holds > 0
        if listens:
            self._feed.channels.of(self._queue.tenant).add(self)
        else:
            self._feed.channels.in_use(self._queue.tenant).remove(self)
