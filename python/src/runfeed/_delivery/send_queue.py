"""Holds a handle's events until they are stored, and offers them in batches to the feed's `Batcher`."""

from __future__ import annotations

import time
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from .._callbacks import Listeners
from .._drafts import LAST_TYPES, QUESTION_TYPES, Draft, byte_length, failure_draft, present
from .._encoding import encode_json
from .._errors import AttemptEndedError, BufferFullError, FlushTimeoutError, RunEndedError, RunfeedError
from .._waiting import LOCK, Changes, Operation, deadline_after, until
from .batch import Batch, Deltas, PipedStream
from .byte_budget import ByteBudget

_BATCH_BYTES = 512 * 1024
# What a delta holds beside its text, and what neighbouring deltas share beside their context.
DELTA_BYTES = 32
_SHARED_BYTES = 100
# A feed that is never flushed must not collect refusals without end.
_MOST_UNREPORTED = 100


class BatchTaker(Protocol):
    """Takes a queue's first batch at some time after the queue is offered."""

    def offer(self, queue: SendQueue) -> None: ...

    def withdraw(self, queue: SendQueue) -> None: ...


class FeedQueues:
    """What the queues of one feed share."""

    def __init__(self, batcher: BatchTaker, listeners: Listeners, max_buffer_bytes: int) -> None:
        self.batcher = batcher
        self.listeners = listeners
        self.budget = ByteBudget(max_buffer_bytes)
        # The queues that hold unacknowledged events.
        self.busy: set[SendQueue] = set()
        # The refusals that no call has raised yet.
        self.unreported: dict[SendQueue, RunfeedError] = {}

    def on_refusal(self, queue: SendQueue, error: RunfeedError) -> None:
        # Events that cross a cancel or a takeover are expected, and the signal has said it all.
        if isinstance(error, RunEndedError) and error.run_status == "cancelled":
            return
        if isinstance(error, AttemptEndedError) and error.replaced:
            return
        if len(self.unreported) < _MOST_UNREPORTED:
            self.unreported[queue] = error
        self.listeners.error(error, queue.run_id)


class SendQueue:
    """One handle's events on their way to the server: in order, one batch in flight, each stored once.

    After a refusal nothing more is sent but the failure, so what is stored never has a hole.
    Methods other than operations need `LOCK` held.
    """

    def __init__(self, shared: FeedQueues, run_id: str, opening: dict[str, Any], tenant: str | None = None) -> None:
        self.run_id = run_id
        # None for the feed's own.
        self.tenant = tenant
        self.last_sequence = 0
        self.acknowledged_at = 0.0
        self.webhook: dict[str, str] | None = None
        # The attempt that batches and checks name, if the handle took its run over.
        self.attempt: int | None = None
        # The type of the event with which the handle ended its run or attempt.
        self._ending: str | None = None
        self.refusal: RunfeedError | None = None
        # Why the agent should stop: a refusal, a cancel or a closed feed.
        self.stop_reason: RunfeedError | None = None
        self.stop_listeners: list[Callable[[RunfeedError], object]] = []
        self.restart(shared, opening)

    def restart(self, shared: FeedQueues, opening: dict[str, Any]) -> None:
        """Begins with nothing pending, under a new key. `opening` has the fields that only the first batch carries."""
        self.shared = shared
        self.changes = Changes()
        self.batches: deque[Batch] = deque()
        # Whether the first batch is in a request or waits for its retry.
        self.under_way = False
        self.failed_attempts = 0
        self.retrying_after: RunfeedError | None = None
        self._offset = 0
        head = present(run_id=self.run_id, idempotency_key=uuid.uuid4().hex, attempt=self.attempt)
        self._head = encode_json(head)[:-1]
        self._opening = "," + encode_json(opening)[1:-1] if opening else ""

    def begin_attempt(self, answer: dict[str, Any]) -> None:
        """`answer` is that to the takeover, which comes before any event."""
        self.attempt, self.last_sequence, self.webhook = answer["attempt"], answer["sequence"], answer.get("webhook")
        self._pass_on_warnings(answer)
        self.restart(self.shared, {})

    def push(self, draft: Draft, even_if_full: bool = False) -> None:
        ends = draft.type in LAST_TYPES
        if ends:
            self._ending = draft.type
        if not self.refusal:
            self._enqueue(draft, ends or even_if_full)
        elif ends:
            self._fail_run(self.refusal)

    def push_delta(self, type: str, text: str, context: str | None) -> None:
        """`context` is JSON."""
        if self.refusal:
            return
        shared = _SHARED_BYTES + (len(context) if context else 0)
        piece = (text, time.time_ns() // 1_000_000)
        try:
            batch = self._reserve(DELTA_BYTES + byte_length(text), False, False)
            batch.unpacked_size += shared
            last = batch.items[-1] if batch.items else None
            if isinstance(last, Deltas) and last.type == type and last.context == context:
                if batch.offset is None:
                    return last.pieces.append(piece)
            else:
                deltas = Deltas(type, context, piece)
                if batch.offset is None:
                    batch.size += shared
                    self.shared.budget.used += shared
                    self.shared.budget.used_by[self.tenant] += shared
                    return batch.items.append(deltas)
            self.push_delta(type, text, context)  # See `_reserve`.
        except BaseException:
            self._recover()
            raise

    def open(self) -> None:
        """Has the run created with its options, even if they filter out its first event."""
        self._reserve(0, True, False)

    def push_record(self, stream: PipedStream, draft: Draft) -> None:
        """The buffer's limit is for the caller to wait on: a stream's end must always find room."""
        if self.refusal:
            return
        while (batch := self._reserve(draft.size, True, False)).offset is not None:
            pass
        batch.streams.setdefault(stream, len(stream.items))
        stream.items.append(draft.json)
        batch.items.append(draft)

    def offer(self) -> None:
        if self.under_way:
            return
        if self.batches:
            self.shared.busy.add(self)
            self.shared.batcher.offer(self)
        else:
            self.shared.batcher.withdraw(self)
            self.shared.busy.discard(self)

    def take(self) -> Batch:
        self.under_way = True
        batch = self.batches[0]
        if batch.offset is None:
            batch.offset = self._offset
            # Also past a batch that will be refused, since an earlier attempt may have stored it.
            self._offset += batch.count
        return batch

    def to_json(self, batch: Batch) -> str:
        """Needs no lock, since a batch does not change while it is being sent."""
        opening = self._opening if batch.offset == 0 else ""
        events = "" if batch.replay and batch.replay.has_more else ",".join([item.json for item in batch.items])
        replay = f',"replay":{batch.replay.json}' if batch.replay else ""
        return f'{self._head},"offset":{batch.offset}{opening}{replay},"events":[{events}]}}'

    def acknowledge(self, batch: Batch, answer: dict[str, Any]) -> None:
        self.webhook = self.webhook or answer.get("webhook")
        batch.last_sequence = self.last_sequence = answer["last_sequence"] or self.last_sequence
        self.acknowledged_at = time.monotonic()
        self._pass_on_warnings(answer)
        for stream in batch.streams:
            stream.outcome = answer.get("streams", {}).get(stream.id)
        self._release(self.batches.popleft())
        self._move_on()

    def _pass_on_warnings(self, answer: dict[str, Any]) -> None:
        for warning in answer.get("warnings") or ():
            self.shared.listeners.warning(warning, self.run_id)

    def refuse(self, error: RunfeedError) -> None:
        is_loss = error.code != "run_ended" or not self._has_only_read_marks()
        self._discard()
        if self.refusal:
            return
        self.refusal = error = self.explained(error)
        if self._ending:
            self._fail_run(error)
        if is_loss:
            self.shared.on_refusal(self, error)
        self.stop(error)

    def explained(self, error: RunfeedError) -> RunfeedError:
        """The server's `attempt_ended` as the error of its own class."""
        if error.code != "attempt_ended":
            return error
        attempt = self.attempt or 1
        return AttemptEndedError(self.run_id, attempt, error.details.get("run_attempt", attempt))

    def on_run_ended(self, ended: RunfeedError) -> None:
        """The ending may be this queue's own, if it has one; then the acknowledgement will tell."""
        if self._ending or self.refusal:
            return
        if not self._has_only_read_marks():
            self.shared.on_refusal(self, ended)
        self.abandon(ended)

    def abandon(self, reason: RunfeedError) -> None:
        self.refusal = self.refusal or reason
        self._discard()
        self.stop(reason)

    def stop(self, reason: RunfeedError) -> None:
        if self.stop_reason:
            return
        self.stop_reason = reason
        for listener in list(self.stop_listeners):
            listener(reason)
        self.changes.notify()
        self.shared.budget.room.notify()

    def raise_if_refused(self) -> None:
        self.shared.unreported.pop(self, None)
        if self.refusal:
            raise self.refusal

    def _has_only_read_marks(self) -> bool:
        """An agent may read its inbox as its run ends, so an `inbox.read` that comes too late is no loss to report."""
        return all(batch.items and all(item.type == "inbox.read" for item in batch.items) for batch in self.batches)

    def _enqueue(self, draft: Draft, even_if_full: bool) -> None:
        asks = draft.type == "input.requested"
        # An asking is known by its batch's last sequence, so what closes it must come in a later batch.
        apart = draft.type in QUESTION_TYPES and not asks and bool(self.batches) and self.batches[-1].asks
        try:
            while (batch := self._reserve(draft.size, even_if_full, apart)).offset is not None:
                pass
            batch.items.append(draft)
        except BaseException:
            self._recover()
            raise
        batch.asks |= asks

    def _reserve(self, size: int, even_if_full: bool, apart: bool) -> Batch:
        """Takes room in the buffer for one event, and gives the batch that it belongs in.

        A signal handler can run at any call, and flush. So the caller checks that the batch is still unsent, with no
        call between that check and adding the event, and otherwise reserves again.
        """
        budget = self.shared.budget
        # While there is room an event of any size is taken, or a large one could wait for ever.
        if budget.used + size > budget.limit and not budget.has_room(self.tenant) and not even_if_full:
            raise BufferFullError(budget.limit)
        batch = self.batches[-1] if self.batches else None
        if batch is None or apart or batch.offset is not None or batch.unpacked_size + size > _BATCH_BYTES:
            batch = Batch()
            batch.size = size
            budget.used += size
            budget.used_by[self.tenant] += size
            self.batches.append(batch)
            self.offer()
        else:
            batch.size += size
            budget.used += size
            budget.used_by[self.tenant] += size
        batch.unpacked_size += size
        return batch

    def _recover(self) -> None:
        """A KeyboardInterrupt can come between any two steps, and leave a batch empty or not offered."""
        if self.batches and not self.batches[-1].items:
            self._release(self.batches.pop())
        self.offer()

    def _fail_run(self, reason: RunfeedError) -> None:
        if reason.code not in ("run_ended", "history_gone", "feed_closed", "attempt_ended", "run_exists"):
            attempt = (self.attempt or 1) if self._ending == "run.attempt_failed" else None
            self._enqueue(failure_draft(reason, attempt), True)

    def _discard(self) -> None:
        while self.batches:
            self._release(self.batches.popleft())
        self._move_on()

    def _release(self, batch: Batch) -> None:
        batch.settled = True
        budget = self.shared.budget
        was_full = budget.used > budget.limit / 2
        budget.used -= batch.size
        budget.used_by[self.tenant] -= batch.size
        if was_full:
            budget.room.notify()
        self.changes.notify()

    def _move_on(self) -> None:
        self.under_way = False
        self.failed_attempts = 0
        self.retrying_after = None
        self.offer()


def settle(queues: list[SendQueue], timeout: float | None) -> Operation[None]:
    """Waits until all that was pushed so far is stored or refused."""
    deadline = deadline_after(timeout)
    with LOCK:
        conditions = [(queue, _settled(queue)) for queue in queues]
    for queue, settled in conditions:
        if not (yield from until(queue.changes, settled, deadline)):
            with LOCK:
                pending = sum(batch.count for each in queues for batch in each.batches)
                cause = next((each.retrying_after for each in queues if each.retrying_after), None)
            raise FlushTimeoutError(pending, timeout or 0, cause)


def _settled(queue: SendQueue) -> Callable[[], bool]:
    last = queue.batches[-1] if queue.batches else None
    # A signal handler may flush between the making of a batch and its offer.
    queue.offer()
    # A refusal may be followed by a `run.failed`.
    return lambda: not queue.batches or (not queue.refusal and (last is None or last.settled))
