"""Emits a question unless an earlier attempt has. Then waits for its answer, or suspends the run."""

from __future__ import annotations

import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from datetime import datetime, timedelta, timezone
from typing import Any

from .._channel.open_questions import Asking
from .._drafts import NAME_RULE, invalid_event, is_name, present, quote
from .._errors import QuestionTimeoutError, invalid_request
from .._waiting import LOCK, Operation, deadline_after, pause, until
from .producer import Producer

# Seconds for which an expired question waits to hear whether an answer was stored first.
_EXPIRY_TIMEOUT = 5.0
_LONGEST_SUSPENSION = 30 * 86_400
# Seconds for which a suspending question waits for others that are asked together with it.
_GATHER_TIME = 0.02


def ask(writer: Producer, prompt: str | None, timeout: float | None, fields: Mapping[str, Any]) -> Operation[Any]:
    [answer] = yield from ask_together(writer, [{"prompt": prompt, **fields}], timeout)
    return answer


def approve(writer: Producer, prompt: str | None, timeout: float | None, fields: Mapping[str, Any]) -> Operation[bool]:
    answer = yield from ask(writer, prompt, timeout, {"kind": "approval", **fields})
    return answer is True or (isinstance(answer, dict) and answer.get("approved") is True)


def ask_together(
    writer: Producer, questions: Sequence[Mapping[str, Any]], timeout: float | None, *, may_expire: bool = False
) -> Operation[list[Any]]:
    """Emits all before it waits or suspends. Each is the `data` of its event, and may have `context` and `suspend`.

    With `may_expire`, a question that expires gives None.
    """
    with ExitStack() as stack:
        asked = [stack.enter_context(closing(_Question(writer, fields, timeout))) for fields in questions]
        answers = []
        for question in asked:
            try:
                answers.append((yield from question.answer()))
            except QuestionTimeoutError:
                if not may_expire:
                    raise
                answers.append(None)
        return answers


class _Question:
    def __init__(self, writer: Producer, fields: Mapping[str, Any], timeout: float | None) -> None:
        given = present(**fields)
        self._writer = writer
        self._generation = writer.core.generation
        self._expired = False
        self._suspends = bool(given.pop("suspend", False))
        self._deadline = deadline_after(timeout)
        seconds = None if self._deadline is None else timeout
        if self._suspends:
            seconds = _seconds_to_suspend(writer, seconds)
        context = given.pop("context", None)
        data = {"request_id": str(uuid.uuid4()), "kind": "input", **given}
        self._id: str = data["request_id"]
        if not is_name(self._id):
            raise invalid_event(f'A "request_id" must be {NAME_RULE}.')
        if seconds is not None:
            expires_at = datetime.now(timezone.utc) + timedelta(seconds=seconds)
            data["expires_at"] = expires_at.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        with LOCK:
            writer.raise_if_refused()
            if writer.watcher.stop_reason:
                raise writer.watcher.stop_reason
            self._asking = self._begin(data, context, has_own_id="request_id" in given)
            if not self._asking.closing:
                writer.watcher.questions.by_id[self._id] = self._asking

    def answer(self) -> Operation[Any]:
        writer, asking = self._writer, self._asking
        if not asking.closing:
            yield from self._suspend() if self._suspends else self._wait()
            # Also a question that waits is over when another suspends the run.
            if writer.suspension:
                yield from writer.flush(None)
                raise writer.suspension
        if asking.closing and asking.closing["type"] == "input.provided":
            return asking.closing["data"].get("value")
        if writer.watcher.stop_reason and not asking.closing:
            raise writer.queue.stop_reason or writer.watcher.stop_reason
        raise QuestionTimeoutError(self._id)

    def close(self) -> None:
        """Nobody waits for the answer of an interrupted agent, so the question stays open only for a retry."""
        writer = self._writer
        with LOCK:
            if writer.watcher.questions.by_id.get(self._id) is self._asking:
                del writer.watcher.questions.by_id[self._id]
            if self._expired or self._is_over() or self._generation != writer.core.generation:
                return
            if writer.is_resumable:
                writer.abandoned_questions.append(self._expire)
            else:
                self._expire()

    def _begin(self, data: dict[str, Any], context: object, *, has_own_id: bool) -> Asking:
        writer, earlier = self._writer, self._writer.earlier_questions
        position = earlier.position if earlier.is_position_taken else None
        draft = writer.draft({"type": "input.requested", "data": data, "context": context, "position": position})
        if self._id in writer.watcher.questions.by_id:
            raise invalid_request(f"Question {self._id!r} is already open.")
        writer.expire_abandoned_questions()
        stored = earlier.next
        if stored and stored.is_same(draft, has_own_id=has_own_id, agent_redacts=writer.core.redact is not None):
            earlier.advance()
            self._id = stored.data["request_id"]
            if (seconds := _seconds_until(stored.data.get("expires_at"))) is not None:
                self._deadline = time.monotonic() + seconds
                self._suspends &= seconds > 0
            return Asking(stored.sequence, stored.closing)
        for replaced in earlier.remove_replaced(self._id):
            writer.expire_question(replaced.expiry)
        writer.push(draft)
        return Asking(writer.queue.batches[-1])

    def _wait(self) -> Operation[None]:
        changes = self._writer.queue.changes
        with self._writer.watcher.listening():
            if not (yield from until(changes, self._is_over, self._deadline)):
                # The server decides between the expiry and an answer that came just in time.
                self._expire()
                yield from until(changes, self._is_over, deadline_after(_EXPIRY_TIMEOUT))

    def _suspend(self) -> Operation[None]:
        writer, position = self._writer, None
        while position != writer.earlier_questions.position:
            position = writer.earlier_questions.position
            yield from pause(_GATHER_TIME)
        with LOCK:
            if not self._is_over():
                writer.suspend(self._id)

    def _is_over(self) -> object:
        return self._asking.closing or self._writer.watcher.stop_reason

    def _expire(self) -> None:
        self._expired = True
        self._writer.expire_question(present(request_id=self._id, asked_sequence=self._asking.sequence))


def _seconds_to_suspend(writer: Producer, timeout: float | None) -> float:
    if not writer.is_agent:
        raise invalid_request('"suspend" needs a run from feed.run(): a session or an attached handle has no attempts.')
    if timeout is not None and timeout > _LONGEST_SUSPENSION:
        rule = f"at most {_LONGEST_SUSPENSION} seconds (30 days)"
        raise invalid_request(f'The "timeout" of a question that suspends must be {rule}; got {quote(timeout)}.')
    return _LONGEST_SUSPENSION if timeout is None else timeout


def _seconds_until(moment: object) -> float | None:
    try:
        return datetime.fromisoformat(str(moment).replace("Z", "+00:00")).timestamp() - time.time()
    except ValueError:
        return None
