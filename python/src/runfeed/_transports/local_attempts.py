"""What a server keeps of a run for its next attempt, for a feed with only handlers."""

from __future__ import annotations

from collections import Counter
from typing import Any

from .._drafts import ATTEMPT_ENDINGS
from .._encoding import encode_json

Json = dict[str, Any]

_OUTPUT = ("text.", "content.", "reasoning.", "tool.", "file.", "message.completed")


class LocalAttempts:
    def __init__(self) -> None:
        self.has_retry_window = False
        # The current attempt. It is 0 until the run has started.
        self.number = 0
        self.checkpoint: Json | None = None
        self.checkpoint_sequence = 0
        # The questions since the last checkpoint, by position.
        self.questions: list[Json] = []
        self.inbox_read = 0
        self._inbox_read_at_checkpoint = 0
        self._is_over = False
        # A first attempt that began without `resume` names no number, and is known by its batches' key.
        self._first_key: str | None = None
        # People's messages as JSON: those that this attempt may store again, and all, either side of the checkpoint.
        self._repeatable_before: Counter[str] = Counter()
        self._repeatable_since: Counter[str] = Counter()
        self._before: Counter[str] = Counter()
        self._since: Counter[str] = Counter()

    def refusal(self, request: Json) -> Json | None:
        """The problem for a batch or a check of an attempt that is over."""
        is_first = self._first_key is not None and request.get("idempotency_key") == self._first_key
        attempt = request.get("attempt", 1 if is_first else None)
        if attempt is None or (attempt == self.number and not self._is_over):
            return None
        return {"code": "attempt_ended", "detail": f"Attempt {attempt} has ended.", "run_attempt": self.number}

    def begin_next(self) -> None:
        self.number += 1
        self._is_over = False
        self.inbox_read = self._inbox_read_at_checkpoint
        self._repeatable_before, self._repeatable_since = self._before.copy(), self._since.copy()

    def forget(self) -> None:
        """An ended run has no next attempt."""
        self.checkpoint, self.questions = None, []
        for messages in (self._repeatable_before, self._repeatable_since, self._before, self._since):
            messages.clear()

    def as_stored(self, event: Json) -> Json:
        """Without a retry window, the failure of an attempt is that of the run."""
        if event["type"] != "run.attempt_failed" or self.has_retry_window:
            return event
        return {**event, "type": "run.failed", "data": {"error": event["data"].get("error")}}

    def take_repeat(self, event: Json) -> bool:
        """Whether this is a message that was stored before this attempt began. Each of those counts once."""
        if message := _message_in(event):
            for repeatable in (self._repeatable_before, self._repeatable_since):
                if repeatable[message] > 0:
                    repeatable[message] -= 1
                    return True
        return False

    def on_stored(self, event: Json, key: str | None) -> None:
        kind, sequence = event["type"], event["sequence"]
        data = event["data"] if isinstance(event["data"], dict) else {}
        if kind == "run.started" and not self.number:
            self.number, self._first_key = 1, key
        elif kind in ATTEMPT_ENDINGS:
            self._is_over = True
        elif kind == "inbox.read" and not data.get("keep"):
            self.inbox_read = max(self.inbox_read, data.get("sequence", 0))
        elif kind == "checkpoint":
            self.checkpoint, self.checkpoint_sequence, self.questions = data, sequence, []
            self._inbox_read_at_checkpoint = self.inbox_read
            self._before += self._since
            self._since = Counter()
        elif kind == "input.requested":
            position = event.get("position", len(self.questions))
            question = {"sequence": sequence, "data": data, "question_digest": event.get("question_digest")}
            self.questions[position : position + 1] = [{**question, "closing": None}]
        elif kind in ("input.provided", "input.expired"):
            for question in self.questions:
                if not question["closing"] and question["data"].get("request_id") == data.get("request_id"):
                    question["closing"] = event
        elif message := _message_in(event):
            self._since[message] += 1
        elif kind.startswith(_OUTPUT):
            self._repeatable_before.clear()


def _message_in(event: Json) -> str | None:
    is_message = event["type"] == "message.received" and event.get("inbox") is not True
    return encode_json(event.get("data")) if is_message else None
