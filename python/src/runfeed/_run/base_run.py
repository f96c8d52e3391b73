"""All that an agent does with its run without waiting. Each method builds an event for the run's `Producer`."""

from __future__ import annotations

import contextlib
import secrets
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, SupportsFloat, cast

from .._context import Frame, current_frame
from .._drafts import failure_draft, invalid_event, present, quote
from .._errors import AttemptEndedError, RunEndedError, RunfeedError, RunSuspendedError
from .._waiting import LOCK, Operation
from .producer import INTERRUPTIONS, Producer
from .scopes import Scope
from .signal import BaseSignal
from .takeover import Checkpoint

# Seconds for which an interrupted agent waits for its ending to be stored. After that it is still being sent.
INTERRUPTED_TIMEOUT = 2.0

Fields = Mapping[str, Any]
Content = str | Sequence[Fields]


class BaseRun:
    """A handle on a run, which any thread may use. Its events are stored in the order they were emitted, each once.

    A call that emits returns at once. It raises, having taken nothing, if the event is invalid or too large, the
    buffer is full, this handle has ended the run, or the feed is closed.
    """

    def __init__(self, writer: Producer, *, ends_with_block: bool) -> None:
        self.id = writer.run_id
        # As given to the run or its feed. Without one, the run is in the credential's own tenant.
        self.tenant = writer.queue.tenant or writer.core.tenant
        # What the run completes with when its `with` block ends.
        self.output: Any = None
        self._writer = writer
        self._ends_with_block = ends_with_block

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id!r}>"

    @property
    def signal(self) -> BaseSignal:
        return BaseSignal(self._writer)

    @property
    def cancelled(self) -> bool:
        """Whether the run is known to have been cancelled. `signal` also tells of other reasons to stop."""
        reason = self.signal.reason
        return isinstance(reason, RunEndedError) and reason.run_status == "cancelled"

    @property
    def ended(self) -> bool:
        """Whether this handle has emitted the ending of the run, or of its attempt."""
        return self._writer.ended

    @property
    def attempt_number(self) -> int:
        """Which attempt this is, from 1."""
        return self._writer.attempt_number

    @property
    def last_checkpoint(self) -> Checkpoint | None:
        """This attempt's latest checkpoint or, with `resume`, the last that earlier attempts stored."""
        return self._writer.last_checkpoint

    @property
    def last_sequence(self) -> int:
        """The sequence of this handle's last acknowledged event; 0 before the first."""
        return self._writer.queue.last_sequence

    @property
    def webhook(self) -> dict[str, str] | None:
        """The `id` and `secret` of the run's own webhook, once the first events are stored."""
        return self._writer.queue.webhook

    @property
    def context(self) -> dict[str, Any]:
        """What an event emitted from here would carry."""
        return dict(self._writer.context.fields)

    @property
    def traceparent(self) -> str | None:
        """The W3C header for calls made from here. None outside any scope, unless the run was given one."""
        context = self._writer.context.fields
        if "trace_id" in context and "span_id" in context:
            return f"00-{context['trace_id']}-{context['span_id']}-{self._writer.trace_flags}"
        return None

    def emit(self, type: str | Fields, data: Any = None, **fields: Any) -> None:
        """Any event, by its type or as a whole dict. `fields` are `id`, `timestamp`, `context` and `metadata`."""
        event = type if isinstance(type, Mapping) else {"type": type}
        self._writer.push(
            self._writer.draft({**event, **present(data=data, **_known(fields))}), unfiltered=event.get("inbox") is True
        )

    def text(self, text: str, *, context: Fields | None = None, **fields: Any) -> None:
        """A piece of the answer."""
        self._writer.delta("text.delta", text, context, fields and _known(fields))

    def reasoning(self, text: str, *, context: Fields | None = None, **fields: Any) -> None:
        """A piece of the model's reasoning."""
        self._writer.delta("reasoning.delta", text, context, fields and _known(fields))

    def message(self, content: Content, *, role: str = "assistant", **fields: Any) -> None:
        """A whole message, as text or blocks. One from the `user` role is a `message.received`."""
        self.emit("message.received" if role == "user" else "message.completed", _message(role, content), **fields)

    def progress(self, progress: SupportsFloat, message: str | None = None, **more: Any) -> None:
        """`progress` is clamped to 0..1."""
        if not isinstance(progress, SupportsFloat):
            raise invalid_event(f'"progress" must be a number; got {quote(progress)}.')
        self.emit(
            "progress", present(progress=min(float(progress), 1) if float(progress) > 0 else 0, message=message, **more)
        )

    def checkpoint(self, name: str, data: Any = None) -> None:
        """A later attempt keeps the output up to here, and finds `name` and `data` in `last_checkpoint`."""
        self.emit("checkpoint", present(name=name, data=data))

    def file(self, info: Fields | None = None, **more: Any) -> None:
        """A `file.created`, with `name`, `url`, `mime_type` and `size` in a dict or as keywords."""
        self.emit("file.created", {**(info or {}), **more})

    def custom(self, name: str, data: Any = None, **fields: Any) -> None:
        """Emits `custom:<name>`. The name is letters, digits and underscores, not starting with a digit."""
        self.emit(f"custom:{name}", data, **fields)

    def answer(self, request_id: str, value: Any) -> None:
        """Answers a question of this run, from another process or a test. The first answer wins."""
        self.emit("input.provided", {"request_id": request_id, "value": value})

    def send(self, content: Content) -> None:
        """Sends a message to this run's inbox, from another process or a test."""
        if not content:
            raise invalid_event("A message needs text or blocks.")
        self.emit({"type": "message.received", "data": _message("user", content), "inbox": True})

    def step(self, name: str, *, context: Fields | None = None) -> Scope:
        return Scope(self, self._writer, "step", {"name": name}, {}, {"node": name}, context)

    def attempt(self, name: str | None = None, *, context: Fields | None = None) -> Scope:
        """A step that withdraws what it has put out if its block raises, so that a retry does not show twice."""
        return Scope(
            self, self._writer, "step", {"name": name or "attempt"}, {}, present(node=name), context, retracts=True
        )

    def tool(self, name: str, arguments: Any = None, *, id: str | None = None, context: Fields | None = None) -> Scope:
        identity = {"tool_call_id": id or f"call_{secrets.token_hex(8)}", "name": name}
        return Scope(self, self._writer, "tool", identity, present(arguments=arguments), {}, context)

    def turn(self, input: Any = None, *, context: Fields | None = None) -> Scope:
        """One exchange of a session."""
        return Scope(self, self._writer, "turn", {}, present(input=input), {"turn_id": str(uuid.uuid4())}, context)

    def delegate(self, agent: str, task: Any = None, *, context: Fields | None = None) -> Scope:
        """Work handed to another agent."""
        return Scope(self, self._writer, "delegation", {"agent": agent}, present(task=task), {"agent": agent}, context)

    delegation = delegate

    def detach(self) -> None:
        """Stops listening to the run and showing that its agent lives, as when another process takes over."""
        self._writer.detach()

    def _complete(self, output: Any, timeout: float | None = None) -> Operation[None]:
        writer = self._writer
        if not writer.ended:
            value = self.output if output is None else output
            writer.end(
                writer.completion(lambda data: writer.draft({"type": "run.completed", "data": data}), "output", value)
            )
        return writer.flush(timeout)

    def _fail(self, error: object, timeout: float | None = None) -> Operation[None]:
        self._writer.end(self._writer.redacted(failure_draft(error)))
        return self._writer.flush(timeout)

    def _cancel(self, reason: str | None, timeout: float | None = None) -> Operation[None]:
        writer = self._writer
        ending = writer.draft({"type": "run.cancelled", "data": present(reason=reason)})
        with LOCK:
            if not writer.ended:
                writer.end(ending)
                writer.queue.stop(RunEndedError(self.id, "cancelled", {"data": {"reason": reason}}))
        return writer.flush(timeout)

    def _enter(self) -> Operation[None]:
        yield from self._writer.take_over()
        core = self._writer.core
        self._frame = Frame(self, self._writer, self._writer.context)
        self._generation = core.generation
        if self._ends_with_block:
            with LOCK:
                core.managed.add(self._writer)

    def _exit(self, error: BaseException | None) -> Operation[None]:
        writer = self._writer
        self._frame.leave()
        if self._generation != writer.core.generation:
            return  # A forked child leaves the block, and the run is the parent's to end.
        timeout = INTERRUPTED_TIMEOUT if is_interruption(error) else None
        if isinstance(error, GeneratorExit):
            timeout = 0  # The garbage collector may be the caller, and a coroutine that it closes must not wait.
        # A worker that shuts down exits with 0 too, and its work is not done.
        succeeded = error is None or (isinstance(error, SystemExit) and not error.code and not writer.is_resumable)
        try:
            # The agent's error says more than a refusal, which `on_error` has heard of.
            with contextlib.suppress(RunfeedError) if error else contextlib.nullcontext():
                if not self._ends_with_block:
                    yield from writer.flush(timeout)
                elif succeeded:
                    ended_itself = writer.ended and not writer.core.closed
                    yield from self._complete(None, timeout)
                    if writer.queue.stop_reason and not ended_itself:
                        raise writer.queue.stop_reason
                elif isinstance(error, INTERRUPTIONS) and not writer.is_resumable:
                    yield from self._cancel(type(error).__name__, timeout)
                else:
                    writer.fail_attempt(error)
                    yield from writer.flush(timeout)
        finally:
            with LOCK:
                writer.core.managed.discard(writer)
                writer.detach()
        # The worker must learn of these, even if the agent swallowed the error or raised another.
        reason = writer.queue.stop_reason
        if (
            isinstance(reason, (AttemptEndedError, RunSuspendedError))
            and reason is not error
            and not is_interruption(error)
        ):
            raise reason


def current_run() -> BaseRun | None:
    """The run whose `with` block or scope the caller is inside of, however deep in the call stack."""
    frame = current_frame()
    return cast(BaseRun, frame.run) if frame else None


def is_interruption(error: BaseException | None) -> bool:
    """Whether somebody wants the code to stop now, so that it must not wait out an outage."""
    return error is not None and not isinstance(error, Exception)


def _known(fields: dict[str, Any]) -> dict[str, Any]:
    for name in fields:
        if name not in ("id", "timestamp", "context", "metadata"):
            raise invalid_event(f"An event has no field {name!r}. Put it in the data or the metadata.")
    return fields


def _message(role: str, content: Content) -> dict[str, Any]:
    if isinstance(content, str):
        return {"role": role, "text": content}
    if not isinstance(content, Sequence) or not all(isinstance(block, Mapping) for block in content):
        raise invalid_event(f"A message is text or a list of blocks; got {quote(content)}.")
    blocks: Sequence[Any] = content
    text = "".join(block.get("text", "") for block in blocks if block.get("type") == "text")
    return {"role": role, "text": text, "content": content}
