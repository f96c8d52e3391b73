"""The agent's side of a run's inbox. A handle gives each message out once and in order."""

from __future__ import annotations

from .._inbox_buffer import InboxMessage
from .._waiting import LOCK, Operation, deadline_after, run_async, run_blocking, until
from .producer import Producer


class BaseInbox:
    def __init__(self, writer: Producer) -> None:
        self._writer = writer
        with LOCK:
            if not writer.watcher.inbox.is_open:
                # Tells readers that this agent reports what it takes, so that they may call the rest unread.
                writer.mark_read(0)
            writer.watcher.open_inbox()

    def take_nowait(self) -> list[InboxMessage]:
        """The messages that have reached this process."""
        with LOCK:
            return self._give(self._remove(len(self._writer.watcher.inbox.waiting)))

    def _take(self) -> Operation[list[InboxMessage]]:
        watcher = self._writer.watcher
        inbox = watcher.inbox
        taken: list[InboxMessage] = []
        try:
            while True:
                with LOCK:
                    taken += self._remove(len(inbox.waiting))
                    pages, begun = inbox.pages, watcher.checks_begun
                    watcher.check_soon()
                yield from until(
                    self._writer.queue.changes,
                    lambda: inbox.ended or inbox.cursor is None or watcher.checks_ended > begun,  # noqa: B023
                )
                with LOCK:
                    # An outage does not hold the agent up: what could not be fetched comes with a later call.
                    if inbox.ended or inbox.pages == pages or not inbox.is_behind:
                        taken += self._remove(len(inbox.waiting))
                        return self._give(taken)
        except BaseException:
            with LOCK:
                inbox.put_back(taken)
            raise

    def _get(self, timeout: float | None) -> Operation[InboxMessage | None]:
        inbox, deadline = self._writer.watcher.inbox, deadline_after(timeout)
        while (yield from until(self._writer.queue.changes, lambda: inbox.waiting or inbox.ended, deadline)):
            with LOCK:
                # Another reader may have been quicker.
                if inbox.waiting or inbox.ended:
                    return next(iter(self._give(self._remove(1))), None)
        return None

    def _remove(self, count: int) -> list[InboxMessage]:
        watcher = self._writer.watcher
        was_full = watcher.inbox.cursor is None
        messages = watcher.inbox.remove(count)
        if was_full and watcher.inbox.cursor is not None:
            watcher.check_soon()
        return messages

    def _give(self, messages: list[InboxMessage]) -> list[InboxMessage]:
        if messages:
            self._writer.mark_read(messages[-1].sequence)
        elif failure := self._writer.watcher.inbox.failure:
            raise failure
        return messages


class Inbox(BaseInbox):
    """The messages to a run's agent. Iteration waits for each, and ends when the run does."""

    def take(self) -> list[InboxMessage]:
        """Asks the server, and gives all that has come so far."""
        return run_blocking(self._take())

    def get(self, timeout: float | None = None) -> InboxMessage | None:
        """Waits for the next message. Gives None if the run has ended or the time is up."""
        return run_blocking(self._get(timeout))

    def __iter__(self) -> Inbox:
        return self

    def __next__(self) -> InboxMessage:
        if message := self.get():
            return message
        raise StopIteration


class AsyncInbox(BaseInbox):
    """`Inbox` for asyncio."""

    async def take(self) -> list[InboxMessage]:
        return await run_async(self._take())

    async def get(self, timeout: float | None = None) -> InboxMessage | None:
        return await run_async(self._get(timeout))

    def __aiter__(self) -> AsyncInbox:
        return self

    async def __anext__(self) -> InboxMessage:
        if message := await self.get():
            return message
        raise StopAsyncIteration
