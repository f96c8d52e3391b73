"""Takes an event from a run handle, adds its context, encodes it, and puts it in the `SendQueue`."""

from __future__ import annotations

import asyncio
import secrets
from collections.abc import Callable, Mapping
from typing import Any

from .._channel.run_watcher import RunWatcher
from .._context import Context, continue_trace, current_frame
from .._core import Core
from .._delivery.batch import PipedStream
from .._delivery.send_queue import SendQueue, settle
from .._drafts import LAST_TYPES, Draft, describe_error, draft_of, failure_draft, invalid_event, present, quote
from .._encoding import decode_json, encode_json
from .._errors import FeedClosedError, RunfeedError, RunSuspendedError, invalid_request
from .._handlers import envelope_of, with_id
from .._redact import redact_event, redact_record
from .._waiting import LOCK, Operation, until
from .earlier_questions import EarlierQuestions, with_digest
from .selection import compile_selection
from .takeover import Checkpoint, take_over

# Characters. A longer delta is encoded at once, which checks its size.
_LONGEST_SHORT_DELTA = 16 * 1024

# What stops work without being its failure.
INTERRUPTIONS = (KeyboardInterrupt, asyncio.CancelledError, GeneratorExit)


class Producer:
    def __init__(self, core: Core, run_id: str, given: Mapping[str, Any], opening: dict[str, Any]) -> None:
        trace, self.trace_flags = continue_trace(given.get("traceparent"))
        self.core = core
        self.run_id = run_id
        tenant = core.other_tenant(given.get("tenant"))
        self.base_context = Context(given.get("context")).merged(trace)
        self.trace_id = secrets.token_hex(16)
        # Whether this handle has emitted the ending of the run, or of its attempt.
        self.ended = False
        self.is_session = bool(opening.get("options", {}).get("session"))
        # Whether the handle is from `feed.run()`, and so is an attempt. Only such a run fails by default when idle.
        self.is_agent = "idle_timeout" in opening
        # This attempt's own stays encoded until it is asked for.
        self._checkpoint: Checkpoint | Draft | None = None
        self.earlier_questions = EarlierQuestions([])
        # Each expires a question whose wait was interrupted. If the attempt ends first, the next one waits for it.
        self.abandoned_questions: list[Callable[[], None]] = []
        self.suspension: RunSuspendedError | None = None
        resumes = bool(given.get("resume"))
        # Whether the agent expects that another attempt may follow.
        self.is_resumable = resumes or given.get("retry_window") is not None
        # The body of the takeover, until that is made.
        self._takeover: str | None = None
        if resumes:
            started = present(data=given.get("data"), context=self.base_context.fields or None)
            if core.redact:
                event = decode_json(self.redacted(draft_of({"type": "run.started", **started})).json)
                started = present(data=event.get("data"), context=event.get("context"))
            self._takeover = encode_json({**opening, **started}, "run")
        self._selected = compile_selection(given.get("events"), resumes=resumes)
        self._emitted = 0
        self.queue = SendQueue(core.queues, run_id, opening, tenant)
        self.watcher = RunWatcher(core, self.queue)
        with LOCK:
            core.writers.add(self)

    @property
    def context(self) -> Context:
        """What an event emitted from the caller's scope would carry."""
        frame = current_frame()
        while frame is not None:
            if frame.writer is self:
                return frame.context
            frame = frame.outer
        return self.base_context

    @property
    def can_emit(self) -> bool:
        return not (self.ended or self.core.closed or self._takeover)

    @property
    def attempt_number(self) -> int:
        return self.queue.attempt or 1

    @property
    def last_checkpoint(self) -> Checkpoint | None:
        with LOCK:
            if isinstance(self._checkpoint, Draft):
                self._checkpoint = Checkpoint.from_data(decode_json(self._checkpoint.json).get("data"))
            return self._checkpoint

    def take_over(self) -> Operation[None]:
        """Does nothing for a run without `resume`."""
        if self._takeover is None:
            return
        answer = yield from take_over(self.core, self.queue.tenant, self.run_id, self._takeover)
        with LOCK:
            sent = decode_json(self._takeover)
            self._takeover = None
            self.queue.begin_attempt(answer)
            self._checkpoint = Checkpoint.from_data(answer["checkpoint"]) if answer["checkpoint"] else None
            self.earlier_questions = EarlierQuestions(answer["questions"])
            self.watcher.start()
            if self.core.handlers and not self.core.is_local:
                resumed = {"type": "run.resumed", "data": {"attempt": self.attempt_number}}
                started = {"type": "run.started", "data": sent.get("data")}
                event = started if self.attempt_number == 1 else resumed
                self._tell_handlers(draft_of({**event, "context": sent.get("context")}))

    def draft(self, event: Mapping[str, Any], context: Context | None = None) -> Draft:
        fields = (context or self.context).merged(event.get("context")).fields
        return self.redacted(draft_of({**event, "context": fields or None}))

    def redacted(self, draft: Draft) -> Draft:
        """A question that a later attempt may meet gets a digest of what it said before any redaction."""
        core, result = self.core, draft
        if core.redact:
            result = redact_event(
                core.redact, self.run_id, draft, lambda error: core.listeners.error(error, self.run_id)
            )
        if draft.type == "input.requested" and self.is_resumable:
            return with_digest(result, draft, core.digest_key, self.run_id)
        return result

    def redacted_record(self, item: str) -> str:
        return redact_record(self.core.redact, self.run_id, item) if self.core.redact else item

    def completion(self, draft: Callable[[dict[str, Any]], Draft], field: str, result: object) -> Draft:
        """The work was done even if its result cannot be stored, so it completes and says what is missing."""
        try:
            return draft({} if result is None else {field: result})
        except RunfeedError as error:
            omitted = RunfeedError(error.code, f"The {field} was left out: {error.detail}")
            self.core.listeners.error(omitted, self.run_id)
            return draft({f"{field}_error": describe_error(error)})

    def push(self, draft: Draft, *, even_if_full: bool = False, unfiltered: bool = False) -> None:
        with LOCK:
            if self.suspension:
                return  # Work that goes on beside the question is dropped, as after a refusal.
            if not self.can_emit:
                raise self._cannot_emit(draft.type)
            if self._selected and not unfiltered and not self._selected(draft.type):
                return
            if draft.type == "checkpoint":
                self._leave_questions()
            handlers = None if self.core.is_local else self.core.handlers
            if handlers:
                draft = with_id(draft)
            self.queue.push(draft, even_if_full)
            self.ended = draft.type in LAST_TYPES
            if draft.type == "input.requested":
                self.earlier_questions.advance()
            elif draft.type == "checkpoint":
                self._checkpoint = draft
            if handlers and not self.queue.refusal:
                self._tell_handlers(draft)

    def push_closing(self, draft: Draft, *, unfiltered: bool = False) -> None:
        """For what closes something that was opened: it ignores the buffer's limit, and never raises."""
        with LOCK:
            if self.can_emit:
                self.push(draft, even_if_full=True, unfiltered=unfiltered)

    def delta(self, type: str, text: str, context: Mapping[str, Any] | None, fields: Mapping[str, Any]) -> None:
        if not isinstance(text, str):
            raise invalid_event(f"A delta's text must be a string; got {quote(text)}.")
        if fields or self.core.handlers or self.core.redact or len(text) > _LONGEST_SHORT_DELTA:
            self.push(self.draft({**fields, "type": type, "data": {"text": text}, "context": context}))
            return
        encoded = self.context.json if context is None else self.context.json_with(context)
        with LOCK:
            if self.ended or self.core.closed or self._takeover:
                if self.suspension:
                    return
                raise self._cannot_emit(type)
            if self._selected is None or self._selected(type):
                self.queue.push_delta(type, text, encoded)

    def push_record(self, stream: PipedStream, draft: Draft) -> None:
        with LOCK:
            if not self.can_emit:
                raise self._cannot_emit("a model's record")
            self.queue.push_record(stream, draft)

    def mark_read(self, sequence: int) -> None:
        # Only a session or a resumed run keeps what it took from the process that joins next.
        consumes = self.is_session or self.queue.attempt
        if (consumes or self.is_agent) and not self.queue.stop_reason:
            data = present(sequence=sequence, keep=None if consumes else True)
            self.push_closing(draft_of({"type": "inbox.read", "data": data}), unfiltered=True)

    def expire_question(self, data: dict[str, Any]) -> None:
        self.push_closing(self.draft({"type": "input.expired", "data": data}))

    def expire_abandoned_questions(self) -> None:
        while self.abandoned_questions:
            self.abandoned_questions.pop(0)()

    def detach(self) -> None:
        with LOCK:
            self.watcher.stop(RunfeedError("run_ended", "The handle was detached from its run."), self.ended)

    def ready(self) -> Operation[None]:
        budget = self.core.queues.budget
        yield from until(budget.room, lambda: budget.has_room(self.queue.tenant) or self.queue.stop_reason)
        with LOCK:
            self.raise_if_refused()

    def raise_if_refused(self) -> None:
        """Keeps new work from beginning when its events would not be stored."""
        self.queue.raise_if_refused()
        if self.suspension:
            raise self.suspension

    def flush(self, timeout: float | None) -> Operation[None]:
        yield from settle([self.queue], timeout)
        yield from self.core.catch_up()
        with LOCK:
            if self.ended and not self.queue.batches:
                if self.suspension:
                    self.queue.stop(self.suspension)
                self.detach()
            self.queue.raise_if_refused()

    def end(self, ending: Draft) -> None:
        """Emits the ending, unless there is one."""
        with LOCK:
            if not self.ended:
                self.push(ending)

    def fail_attempt(self, error: object) -> None:
        """Without a `retry_window`, that fails the run."""
        # The run may have a `retry_window` from the app that queued it. Without one, the server stores `run.failed`.
        self.end(self.redacted(failure_draft(error, self.attempt_number if self.is_resumable else None)))

    def suspend(self, request_id: str) -> None:
        with LOCK:
            if not self.suspension:
                self.push(draft_of({"type": "run.suspended", "data": {"attempt": self.attempt_number}}))
                self.suspension = RunSuspendedError(self.run_id, request_id)

    def _leave_questions(self) -> None:
        """No attempt comes back to a question from before a checkpoint."""
        self.expire_abandoned_questions()
        for question in self.earlier_questions.restart():
            if question.is_answered:
                request_id = question.data["request_id"]
                detail = (
                    f'The answer to question "{request_id}" is unused: a checkpoint came before it was asked again.'
                )
                self.core.listeners.warning({"code": "answer_unused", "detail": detail}, self.run_id)
            elif not question.closing:
                self.expire_question(question.expiry)

    def _tell_handlers(self, draft: Draft) -> None:
        if self.core.handlers:
            self._emitted += 1
            self.core.handlers.notify(envelope_of(self.run_id, self._emitted, decode_json(draft.json)))

    def _cannot_emit(self, type: str) -> RunfeedError:
        if self.suspension:
            return self.suspension
        if self.core.closed:
            return FeedClosedError()
        if self._takeover:
            return invalid_request(f'Cannot emit {type}: a run with "resume" begins when its `with` block is entered.')
        return RunfeedError("run_ended", f"Cannot emit {type}: run {self.run_id!r} has ended.")
