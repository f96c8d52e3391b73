"""Stands in for the server in a feed with only handlers, so that endings, questions and messages work there too."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from urllib.parse import unquote

from .._drafts import ENDINGS, QUESTION_TYPES, draft_of
from .._encoding import decode_json, encode_json
from .._errors import RunfeedError
from .._handlers import HandlerSet, envelope_of
from .._waiting import LOCK, Changes
from .local_attempts import Json, LocalAttempts

# Characters that ended runs may hold. Each also counts for `_RUN_OVERHEAD`.
_MAX_ENDED = 16 * 1024 * 1024
_RUN_OVERHEAD = 1024
# Nobody may be listening. A listener that misses a notice gets the news with its next check.
_MAX_NOTICES = 10_000


@dataclass
class _LocalRun:
    status: str = "running"
    sequence: int = 0
    labels: dict[str, str] = field(default_factory=dict)
    attempts: LocalAttempts = field(default_factory=LocalAttempts)
    # The sequence at which each was asked, by request id.
    open_questions: dict[str, int] = field(default_factory=dict)
    # Only those that an agent may have to hear of.
    events: list[Json] = field(default_factory=list)

    def add_labels(self, run_id: str, options: Json | None) -> str | None:
        """Says why not, if that would change one."""
        given = (options or {}).get("labels") or {}
        for name, value in given.items():
            if self.labels.get(name, value) != value:
                return f"Run {run_id!r} exists with another value for the label {name!r}. Use another id."
        self.labels.update(given)
        return None


class LocalTransport:
    """Handlers see what a server would store, under its sequences."""

    def __init__(self, handlers: HandlerSet) -> None:
        self._handlers = handlers
        self._other_tenants: dict[str, LocalTransport] = {}
        self._runs: dict[str, _LocalRun] = {}
        # The id and size of each ended run, oldest first.
        self._ended: deque[tuple[str, int]] = deque()
        self._ended_size = 0
        # None ends them.
        self._notices: deque[Json | None] = deque()
        self._changes = Changes()

    def request(self, method: str, path: str, body: str | None, timeout: float, key: str | None = None) -> Json:
        given = decode_json(body or "{}")
        with LOCK:
            if path == "/v1/events":
                return {"runs": {batch["run_id"]: self._append(batch) for batch in given}}
            if path.endswith("/resume"):
                return self._resume(unquote(path.split("/")[-2]), given)
            return {"runs": [self._check(check) for check in given["runs"]]}

    def notices(self) -> Iterator[Json]:
        """Every run is watched, since a notice costs nothing here."""
        return iter(self._next_notice, None)

    def _next_notice(self) -> Json | None:
        with LOCK:
            self._changes.condition.wait_for(lambda: self._notices)
            return self._notices.popleft()

    def _add_notice(self, notice: Json | None) -> None:
        with LOCK:
            self._notices.append(notice)
            self._changes.notify()

    def for_tenant(self, tenant: str) -> LocalTransport:
        return self._other_tenants.setdefault(tenant, LocalTransport(self._handlers))

    def after_fork(self) -> None:
        for each in (self, *self._other_tenants.values()):
            each._notices, each._changes = deque(), Changes()

    def close(self) -> None:
        self._add_notice(None)

    def _resume(self, run_id: str, body: Json) -> Json:
        run = self._runs.setdefault(run_id, _LocalRun())
        if run.status != "running":
            raise RunfeedError("run_ended", f"Run {run_id!r} has already ended.")
        if conflict := run.add_labels(run_id, body.get("options")):
            raise RunfeedError("run_exists", conflict)
        attempts = run.attempts
        attempts.begin_next()
        resumed = {"attempt": attempts.number, "checkpoint_sequence": attempts.checkpoint_sequence}
        events: list[Json] = [
            {"type": "input.expired", "data": {"request_id": request_id, "asked_sequence": asked}}
            for request_id, asked in run.open_questions.items()
            if asked < attempts.checkpoint_sequence
        ]
        started = {"type": "run.started", "data": body.get("data"), "context": body.get("context")}
        events.append(started if attempts.number == 1 else {"type": "run.resumed", "data": resumed})
        encoded = [decode_json(draft_of(event).json) for event in events]
        self._append({"run_id": run_id, "events": encoded, "options": body.get("options")})
        self._notify(run_id)
        # A copy, since the attempt keeps it and may change it.
        state = decode_json(encode_json({"checkpoint": attempts.checkpoint, "questions": attempts.questions}))
        return {"attempt": attempts.number, "sequence": run.sequence, **state}

    def _append(self, batch: Json) -> Json:
        run_id, events = batch["run_id"], batch["events"]
        run = self._runs.setdefault(run_id, _LocalRun())
        if run.status != "running":
            return {"error": {"code": "run_ended", "detail": f"Run {run_id!r} has already ended."}}
        if refusal := run.attempts.refusal(batch):
            return {"error": refusal}
        if not all("type" in event for event in events):
            return {"error": {"code": "invalid_request", "detail": "Only a server can translate a model's records."}}
        if conflict := run.add_labels(run_id, batch.get("options")):
            return {"error": {"code": "run_exists", "detail": conflict}}
        run.attempts.has_retry_window |= (batch.get("options") or {}).get("retry_window") is not None
        for event in map(run.attempts.as_stored, events):
            kind = event["type"]
            data = event["data"] if isinstance(event.get("data"), dict) else {}
            request_id = str(data.get("request_id"))
            if kind == "input.requested":
                run.open_questions[request_id] = run.sequence + 1
            elif kind in QUESTION_TYPES:
                if kind == "input.expired" and request_id not in run.open_questions:
                    continue
                run.open_questions.pop(request_id, None)
            elif run.attempts.take_repeat(event):
                continue
            run.sequence += 1
            run.status = ENDINGS.get(kind, run.status)
            envelope = envelope_of(run_id, run.sequence, event)
            run.attempts.on_stored(envelope, batch.get("idempotency_key"))
            self._handlers.notify(envelope)
            if kind in ENDINGS or event.get("inbox") is True or (kind in QUESTION_TYPES and "request_id" in data):
                run.events.append(envelope)
                self._notify(run_id)
        if run.status != "running":
            self._on_ended(run_id, run)
        return {"last_sequence": run.sequence}

    def _notify(self, run_id: str) -> None:
        if len(self._notices) < _MAX_NOTICES:
            self._add_notice({"run_id": run_id})

    def _on_ended(self, run_id: str, run: _LocalRun) -> None:
        """An ended run is kept for a while, so that its agent hears of the ending and late events are refused."""
        run.attempts.forget()
        while self._ended_size > _MAX_ENDED:
            oldest, size = self._ended.popleft()
            del self._runs[oldest]
            self._ended_size -= size
        size = _RUN_OVERHEAD + len(encode_json(run.events))
        self._ended.append((run_id, size))
        self._ended_size += size

    def _check(self, check: Json) -> Json:
        run = self._runs.get(check["run_id"])
        if run is None:
            return {"status": None}
        if run.status == "running" and (refusal := run.attempts.refusal(check)):
            return {"error": refusal}
        news = []
        closings = [event for event in run.events if event["type"] in ("input.provided", "input.expired")]
        for request_id, asked in zip(check.get("questions", ()), check.get("asked", ()), strict=True):
            news += [
                each for each in closings if each["sequence"] > asked and each["data"]["request_id"] == request_id
            ][:1]
        result: Json = {"status": run.status, "events": news + [e for e in run.events if e["type"] in ENDINGS]}
        if "inbox" in check:
            after = run.attempts.inbox_read if check["inbox"] == "unread" else check["inbox"]
            messages = [event for event in run.events if event.get("inbox") is True and event["sequence"] > after]
            result["inbox"] = {"messages": messages, "after": run.sequence, "more": False}
        return result
