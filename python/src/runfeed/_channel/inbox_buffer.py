"""Holds the messages that were sent to a run until its agent takes them. The `RunWatcher` brings them."""

from __future__ import annotations

from collections import deque
from typing import Any

from .._errors import RunfeedError
from .._inbox_buffer import InboxMessage

_MOST_MESSAGES = 100
_MOST_CHARACTERS = 256 * 1024


class InboxBuffer:
    def __init__(self) -> None:
        self.waiting: deque[tuple[InboxMessage, int]] = deque()
        # Whether the agent has asked for its messages.
        self.is_open = False
        self.ended = False
        self.failure: RunfeedError | None = None
        # Counts the pages that came, which tells a failed check from one that found nothing.
        self.pages = 0
        # Whether the server is known to hold messages that have not been fetched.
        self.is_behind = False
        self._size = 0
        self._after: int | None = None

    @property
    def cursor(self) -> int | str | None:
        """Where the next check should read. None while the buffer is full: further messages wait on the server."""
        if self.ended or len(self.waiting) >= _MOST_MESSAGES or self._size >= _MOST_CHARACTERS:
            return None
        return "unread" if self._after is None else self._after

    @property
    def wants_messages(self) -> bool:
        return self.is_open and self.cursor is not None

    def add(self, page: dict[str, Any]) -> None:
        if "error" in page:
            error = RunfeedError.from_problem(page["error"])
            self.is_behind = error.temporary
            if not self.is_behind:
                self.end(error)
            return
        for event in page["messages"]:
            data = event["data"] if isinstance(event["data"], dict) else {}
            text, content = data.get("text", ""), data.get("content")
            size = len(str(data))
            self.waiting.append(
                (InboxMessage(event["id"], event["sequence"], event["timestamp"], "user", text, content), size)
            )
            self._size += size
        self._after = max(self._after or 0, page["after"])
        self.is_behind = page["more"]
        self.pages += 1

    def remove(self, count: int) -> list[InboxMessage]:
        removed = [self.waiting.popleft() for _ in range(min(count, len(self.waiting)))]
        self._size -= sum(size for _, size in removed)
        return [message for message, _ in removed]

    def put_back(self, messages: list[InboxMessage]) -> None:
        self.waiting.extendleft((message, 0) for message in reversed(messages))

    def end(self, failure: RunfeedError | None = None) -> None:
        """What has arrived can still be taken. A `failure` is raised after that."""
        if not self.ended:
            self.ended, self.failure, self.is_behind = True, failure, False
