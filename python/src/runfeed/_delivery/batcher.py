"""The threads that post the batches of all a feed's runs to `POST /v1/events`."""

from __future__ import annotations

import contextlib
import time
from queue import Empty, SimpleQueue
from typing import Any

from .._backoff import backoff
from .._errors import RunfeedError
from .._transports.checks import check_runs, ending_in
from .._transports.transport import Transport
from .._waiting import LOCK, start_thread
from .batch import Batch
from .send_queue import BATCH_BYTES, SendQueue

_THREADS = 4
_REQUEST_TIMEOUT = 30.0
_MOST_RUNS = 256
# Requests of tokens start this many round trips apart, within the two bounds in seconds.
# So under load each run's tokens are joined into fewer writes, and no queue builds up.
_SPACING = 1.25
_SHORTEST_SPACING = 0.004
_LONGEST_SPACING = 0.1

Taken = list[tuple[SendQueue, Batch]]
Outcome = dict[str, Any] | RunfeedError


class Batcher:
    """Decides which batches leave when. `offer`, `withdraw` and `close` need `LOCK` held."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        # Not a `Condition`, which loses a later wake-up if a KeyboardInterrupt lands inside its `notify()`.
        self._wakeups: SimpleQueue[None] = SimpleQueue()
        # Each maps a queue to the time before which it must not be sent. The three never share a request.
        self._urgent: dict[SendQueue, float] = {}
        self._retries: dict[SendQueue, float] = {}
        self._paced: dict[SendQueue, float] = {}
        self._paced_at = 0.0
        self._started = False
        self._closed = False

    def start(self) -> None:
        """Starts every thread at once, since none can start while the interpreter exits."""
        if not self._started:
            self._started = all(start_thread("sender", self._run) for _ in range(_THREADS))

    def offer(self, queue: SendQueue, urgent: bool) -> None:
        self.start()
        if urgent:
            self._paced.pop(queue, None)
            self._urgent[queue] = 0
            self._wake()
        else:
            if not self._paced:
                self._wake()
            self._paced[queue] = 0

    def withdraw(self, queue: SendQueue) -> None:
        for waiting in (self._urgent, self._retries, self._paced):
            waiting.pop(queue, None)

    def close(self) -> None:
        self._closed = True
        self._wake()

    def _run(self) -> None:
        while request := self._next_request():
            taken, is_paced = request
            began = time.monotonic()
            self._send(taken)
            if is_paced:
                spacing = min(max((time.monotonic() - began) * _SPACING, _SHORTEST_SPACING), _LONGEST_SPACING)
                with LOCK:
                    self._paced_at = began + spacing

    def _wake(self) -> None:
        if self._wakeups.empty():
            self._wakeups.put(None)

    def _next_request(self) -> tuple[Taken, bool] | None:
        while True:
            with LOCK:
                if self._closed:
                    self._wake()  # For the next thread.
                    return None
                now = time.monotonic()
                taken = _take(self._urgent, now) or _take(self._retries, now)
                is_paced = not taken and now >= self._paced_at
                if is_paced and (taken := _take(self._paced, now)):
                    self._paced_at = now if self._paced else now + _LONGEST_SPACING
                if taken:
                    if self._urgent or self._retries or self._paced:
                        self._wake()
                    return taken, is_paced
                times = [*self._retries.values(), *([self._paced_at] if self._paced else [])]
            with contextlib.suppress(Empty):
                self._wakeups.get(timeout=max(min(times) - now, 0) if times else None)

    def _send(self, taken: Taken) -> None:
        body = f"[{','.join([queue.to_json(batch) for queue, batch in taken])}]"
        outcomes: list[Outcome]
        try:
            runs = self._transport.request("POST", "/v1/events", body, _REQUEST_TIMEOUT).get("runs")
            outcomes = [_outcome_in(runs, queue.run_id) for queue, _ in taken]
        except RunfeedError as error:
            if len(taken) > 1 and not error.temporary and error.status not in (401, 404):
                # A proxy that refuses a body does not say which run is at fault. Halving finds it.
                self._send(taken[: len(taken) // 2])
                self._send(taken[len(taken) // 2 :])
                return
            outcomes = [error] * len(taken)
        ended: Taken = []
        pauses: dict[int, float] = {}
        with LOCK:
            now = time.monotonic()
            for (queue, batch), outcome in zip(taken, outcomes, strict=True):
                if batch.settled:
                    continue
                if not isinstance(outcome, RunfeedError):
                    queue.acknowledge(batch, outcome)
                    continue
                # A webhook may have been added although the events were not, and its secret is told only once.
                queue.webhook = queue.webhook or (outcome.details.get("stored") or {}).get("webhook")
                if outcome.temporary:
                    queue.failed_attempts += 1
                    queue.retrying_after = outcome
                    # Runs that failed together are retried together, in one request.
                    pause = pauses.setdefault(id(outcome), backoff(queue.failed_attempts, outcome))
                    self._retries[queue] = now + pause
                    queue.shared.listeners.retry(outcome, queue.run_id, queue.failed_attempts)
                elif outcome.code == "replay_needed" and not batch.replays:
                    batch.replays = True
                    self.offer(queue, urgent=True)
                elif outcome.code == "run_ended":
                    ended.append((queue, batch))
                else:
                    queue.refuse(outcome)
        if ended:
            self._refuse_ended(ended)

    def _refuse_ended(self, ended: Taken) -> None:
        """An agent that is writing learns of a cancel from its refused batch, which does not say why."""
        results = check_runs(self._transport, [{"run_id": queue.run_id, "alive": False} for queue, _ in ended])
        with LOCK:
            for (queue, batch), result in zip(ended, results, strict=True):
                if not batch.settled:
                    queue.refuse(ending_in(queue.run_id, {} if isinstance(result, RunfeedError) else result))


def _take(waiting: dict[SendQueue, float], now: float) -> Taken:
    """Removes one request's worth of batches. An answer has one entry for a run, so a run comes once."""
    taken: dict[str, tuple[SendQueue, Batch]] = {}
    size = 0
    for queue, not_before in list(waiting.items()):
        if not queue.batches:
            del waiting[queue]  # A signal handler flushed it while it was being offered.
            continue
        if not_before > now or queue.run_id in taken:
            continue
        size += queue.batches[0].size
        if taken and (size > BATCH_BYTES or len(taken) == _MOST_RUNS):
            break
        del waiting[queue]
        taken[queue.run_id] = (queue, queue.take())
    return list(taken.values())


def _outcome_in(runs: object, run_id: str) -> Outcome:
    answer = runs.get(run_id) if isinstance(runs, dict) else None
    if isinstance(answer, dict) and isinstance(answer.get("error"), dict):
        return RunfeedError.from_problem(answer["error"])
    if not isinstance(answer, dict) or "last_sequence" not in answer:
        return RunfeedError("unavailable", "The answer was no acknowledgement.")
    if answer.get("ignored"):
        return RunfeedError("run_ended", f"Run {run_id!r} has already ended.")
    return answer
