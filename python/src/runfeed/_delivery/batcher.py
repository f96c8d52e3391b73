"""The threads that post the batches of all a feed's runs to `POST /v1/events`, by the rule in protocol.md."""

from __future__ import annotations

import contextlib
import math
import time
from functools import cached_property, partial
from queue import Empty, SimpleQueue
from typing import Any

from .._backoff import backoff
from .._errors import RunfeedError
from .._threads import simple_queue, start_thread
from .._transports.checks import check_runs, ending_in
from .._transports.transport import Transport, in_tenant
from .._waiting import LOCK
from .batch import Batch
from .send_queue import SendQueue

# The TypeScript emitter has the same limits, and test/scenarios/batching.json holds both to them.

# Requests in flight for ordinary batches. The fewer, the sooner batches grow under load.
REQUESTS_IN_FLIGHT = 3
REQUEST_RUNS = 32
# Below the 1 MiB that proxies commonly allow. A larger batch goes alone.
REQUEST_BYTES = 512 * 1024
# A batch of this size would slow the small ones in its request.
LARGE_BATCH_BYTES = 64 * 1024
# Requests in flight for large batches, and as many again for retries.
SLOW_REQUESTS_IN_FLIGHT = 2

# What a request spends on a batch beside its events.
_HEADER_BYTES = 200
_REQUEST_TIMEOUT = 30.0
# Seconds. Pauses before a retry end on a multiple of this, so that an outage costs no request for each run.
_RETRY_STEP = 0.05

Taken = list[tuple[SendQueue, Batch]]
Outcome = dict[str, Any] | RunfeedError


class _RequestPool:
    """Some threads, each with one request at a time, and the queues that wait for them."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        # In the order of their turns, each with the time before which it must not be sent.
        self.waiting: dict[SendQueue, float] = {}

    @cached_property
    def wakeups(self) -> SimpleQueue[None]:
        """Not a `Condition`, which loses a later wake-up if a KeyboardInterrupt lands inside its `notify()`."""
        return simple_queue()

    def wake(self) -> None:
        if self.wakeups.empty():
            self.wakeups.put(None)


class Batcher:
    """A request is as slow as its slowest run, so large batches and retries have requests of their own.

    `offer`, `withdraw` and `close` need `LOCK` held.
    """

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._ordinary = _RequestPool(REQUESTS_IN_FLIGHT)
        self._large = _RequestPool(SLOW_REQUESTS_IN_FLIGHT)
        self._retries = _RequestPool(SLOW_REQUESTS_IN_FLIGHT)
        self._pools = (self._ordinary, self._large, self._retries)
        self._started = False
        self._closed = False

    def start(self) -> None:
        """Starts every thread at once, since none can start while the interpreter exits."""
        if not self._started:
            for pool in self._pools:
                pool.wake()  # Makes its queue, of the kind that suits these threads.
            senders = [partial(self._run, pool) for pool in self._pools for _ in range(pool.threads)]
            self._started = all(start_thread("sender", sender) for sender in senders)

    def offer(self, queue: SendQueue, not_before: float = 0) -> None:
        self.start()
        pool = self._pool_of(queue)
        for other in self._pools:
            if other is not pool:
                other.waiting.pop(queue, None)
        pool.waiting[queue] = not_before
        pool.wake()

    def withdraw(self, queue: SendQueue) -> None:
        for pool in self._pools:
            pool.waiting.pop(queue, None)

    def close(self) -> None:
        self._closed = True
        for pool in self._pools:
            pool.wake()

    def _pool_of(self, queue: SendQueue) -> _RequestPool:
        if queue.failed_attempts:
            return self._retries
        return self._large if queue.batches and queue.batches[0].request_size >= LARGE_BATCH_BYTES else self._ordinary

    def _run(self, pool: _RequestPool) -> None:
        while taken := self._next_request(pool):
            self._send(taken)

    def _next_request(self, pool: _RequestPool) -> Taken | None:
        while True:
            with LOCK:
                if self._closed:
                    pool.wake()  # For the next thread.
                    return None
                now = time.monotonic()
                if taken := self._take(pool, now):
                    if pool.waiting:
                        pool.wake()
                    return taken
                pause = max(min(pool.waiting.values()) - now, 0) if pool.waiting else None
            with contextlib.suppress(Empty):
                pool.wakeups.get(timeout=pause)

    def _take(self, pool: _RequestPool, now: float) -> Taken:
        """Removes one request's worth of batches. They are of one tenant, and of different runs."""
        taken: dict[str, tuple[SendQueue, Batch]] = {}
        size = 0
        tenant = None
        for queue in list(pool.waiting):
            if not queue.batches:
                del pool.waiting[queue]  # A signal handler flushed it while it was being offered.
            elif self._pool_of(queue) is not pool:
                self.offer(queue)  # Its batch grew large while it waited.
            elif pool.waiting[queue] <= now and queue.run_id not in taken and (not taken or queue.tenant == tenant):
                tenant = queue.tenant
                size += _HEADER_BYTES + queue.batches[0].request_size
                if taken and (size > REQUEST_BYTES or len(taken) == REQUEST_RUNS):
                    break
                del pool.waiting[queue]
                taken[queue.run_id] = (queue, queue.take())
        return list(taken.values())

    def _send(self, taken: Taken) -> None:
        body = f"[{','.join([queue.to_json(batch) for queue, batch in taken])}]"
        transport = in_tenant(self._transport, taken[0][0].tenant)
        outcomes: list[Outcome]
        try:
            runs = transport.request("POST", "/v1/events", body, _REQUEST_TIMEOUT).get("runs")
            outcomes = [_outcome_in(runs, queue.run_id) for queue, _ in taken]
        except RunfeedError as error:
            if len(taken) > 1 and not error.temporary and error.status not in (401, 404):
                # A proxy that refuses a body does not say which run is at fault. Halving finds it.
                self._send(taken[: len(taken) // 2])
                self._send(taken[len(taken) // 2 :])
                return
            outcomes = [error] * len(taken)
        ended: Taken = []
        with LOCK:
            now = time.monotonic()
            for (queue, batch), outcome in zip(taken, outcomes, strict=True):
                if batch.settled:
                    continue
                # If the run has ended, that may be by this very batch, whose answer was lost.
                was_read = not isinstance(outcome, RunfeedError) or outcome.code == "run_ended"
                if was_read and batch.replay and batch.replay.has_more:
                    batch.replay.advance()
                    self.offer(queue)
                    continue
                if not isinstance(outcome, RunfeedError):
                    queue.acknowledge(batch, outcome)
                    continue
                # A webhook may have been added although the events were not, and its secret is told only once.
                queue.webhook = queue.webhook or (outcome.details.get("stored") or {}).get("webhook")
                if outcome.temporary:
                    queue.failed_attempts += 1
                    queue.retrying_after = outcome
                    retry_at = now + backoff(queue.failed_attempts, outcome)
                    self.offer(queue, math.ceil(retry_at / _RETRY_STEP) * _RETRY_STEP)
                    queue.shared.listeners.retry(outcome, queue.run_id, queue.failed_attempts)
                elif outcome.code == "replay_needed" and not (batch.replay and batch.replay.is_whole):
                    if batch.replay:
                        queue.failed_attempts += 1
                        queue.retrying_after = outcome
                    self.offer(queue, now + backoff(queue.failed_attempts) if batch.replay else 0)
                    batch.begin_replay(outcome.details.get("in_parts") is True)
                elif outcome.code == "run_ended":
                    ended.append((queue, batch))
                else:
                    queue.refuse(outcome)
        if ended:
            self._refuse_ended(transport, ended)

    def _refuse_ended(self, transport: Transport, ended: Taken) -> None:
        """An agent that is writing learns of a cancel from its refused batch, which does not say why."""
        results = check_runs(transport, [{"run_id": queue.run_id, "alive": False} for queue, _ in ended])
        with LOCK:
            for (queue, batch), result in zip(ended, results, strict=True):
                if not batch.settled:
                    queue.refuse(ending_in(queue.run_id, {} if isinstance(result, RunfeedError) else result))


def _outcome_in(runs: object, run_id: str) -> Outcome:
    answer = runs.get(run_id) if isinstance(runs, dict) else None
    if isinstance(answer, dict) and isinstance(answer.get("error"), dict):
        return RunfeedError.from_problem(answer["error"])
    if not isinstance(answer, dict) or "last_sequence" not in answer:
        return RunfeedError("unavailable", "The answer was no acknowledgement.")
    if answer.get("ignored"):
        return RunfeedError("run_ended", f"Run {run_id!r} has already ended.")
    return answer
