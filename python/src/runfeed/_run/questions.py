"""Emits a question, and waits for the `RunWatcher` to bring its answer."""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from datetime import datetime, timedelta, timezone
from typing import Any

from .._channel.open_questions import Asking
from .._drafts import NAME_RULE, invalid_event, is_name, present
from .._errors import QuestionTimeoutError, invalid_request
from .._waiting import LOCK, Operation, deadline_after, until
from .producer import Producer

# Seconds for which an expired question waits to hear whether an answer was stored first.
_EXPIRY_TIMEOUT = 5.0


def ask(writer: Producer, prompt: str | None, timeout: float | None, fields: Mapping[str, Any]) -> Operation[Any]:
    deadline = deadline_after(timeout)
    data = {"request_id": str(uuid.uuid4()), "kind": "input", **present(prompt=prompt, **fields)}
    context = data.pop("context", None)
    request_id = data["request_id"]
    if not is_name(request_id):
        raise invalid_event(f'A "request_id" must be {NAME_RULE}.')
    if deadline is not None:
        expires_at = datetime.now(timezone.utc) + timedelta(seconds=timeout or 0)
        data["expires_at"] = expires_at.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    draft = writer.draft({"type": "input.requested", "data": data, "context": context})
    queue, watcher, generation = writer.queue, writer.watcher, writer.core.generation
    with LOCK:
        queue.raise_if_refused()
        if watcher.stop_reason:
            raise watcher.stop_reason
        if request_id in watcher.questions.by_id:
            raise invalid_request(f"Question {request_id!r} is already open.")
        writer.push(draft)
        asking = watcher.questions.by_id[request_id] = Asking(queue.batches[-1])

    def is_over() -> object:
        return asking.closing or watcher.stop_reason

    def expire() -> None:
        expiry = present(request_id=request_id, asked_sequence=asking.batch.last_sequence)
        writer.push_closing(writer.draft({"type": "input.expired", "data": expiry}))

    expired = False
    try:
        with watcher.listening():
            if not (yield from until(queue.changes, is_over, deadline)):
                # The server decides between the expiry and an answer that came just in time.
                expired = True
                expire()
                yield from until(queue.changes, is_over, deadline_after(_EXPIRY_TIMEOUT))
    finally:
        with LOCK:
            watcher.questions.by_id.pop(request_id, None)
            # Nobody waits for the answer of an interrupted agent, so the question must not stay open.
            if not expired and not is_over() and generation == writer.core.generation:
                expire()
    if asking.closing and asking.closing["type"] == "input.provided":
        return asking.closing["data"].get("value")
    if watcher.stop_reason and not asking.closing:
        raise watcher.stop_reason
    raise QuestionTimeoutError(request_id)


def approve(writer: Producer, prompt: str | None, timeout: float | None, fields: Mapping[str, Any]) -> Operation[bool]:
    answer = yield from ask(writer, prompt, timeout, {"kind": "approval", **fields})
    return answer is True or (isinstance(answer, dict) and answer.get("approved") is True)
