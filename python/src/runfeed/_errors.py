"""This module defines every error that the package raises.

RunfeedError                any of them, and a refusal by the server; tell those apart by `code`
├── EncodingError           invalid_event: a value has no JSON form
├── AttemptEndedError       attempt_ended: another attempt took the run over, or this one was given up
├── BufferFullError         buffer_full
├── FeedClosedError         feed_closed
├── FlushTimeoutError       flush_timeout
├── QuestionTimeoutError    question_timeout
├── RunEndedError           run_ended: somebody else ended the run
├── RunSuspendedError       run_suspended: the run waits for an answer, with no process
├── StreamError             the vendor's code, or stream_incomplete: a piped stream failed
└── WebhookError            invalid_webhook: a delivery is not genuine
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

_STATUS_BY_CODE = {
    "invalid_json": 400,
    "invalid_event": 400,
    "invalid_run_id": 400,
    "invalid_request": 400,
    "invalid_webhook": 400,
    "feed_closed": 400,
    "unauthorized": 401,
    "token_expired": 401,
    "forbidden": 403,
    "not_found": 404,
    "run_not_found": 404,
    "question_not_found": 404,
    "chat_not_found": 404,
    "request_timeout": 408,
    "question_timeout": 408,
    "run_ended": 409,
    "attempt_ended": 409,
    "run_suspended": 409,
    "run_exists": 409,
    "already_answered": 409,
    "cursor_ahead": 409,
    "batch_overtaken": 409,
    "tenant_erasing": 409,
    "history_gone": 410,
    "event_too_large": 413,
    "request_too_large": 413,
    "unsupported_encoding": 415,
    "idempotency_key_reused": 422,
    "rate_limited": 429,
    "buffer_full": 429,
    "unavailable": 503,
    "flush_timeout": 504,
    "log_full": 507,
}


class RunfeedError(Exception):
    """`code` is stable, `detail` is for people, and `details` holds further facts such as `retry_after`."""

    def __init__(
        self, code: str, detail: str, details: Mapping[str, Any] | None = None, *, status: int | None = None
    ) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.details: dict[str, Any] = dict(details or {})
        self.status = status or _STATUS_BY_CODE.get(code, 500)

    @property
    def temporary(self) -> bool:
        """Whether the same request may succeed later."""
        return self.status in (408, 429) or self.status >= 500

    @staticmethod
    def from_problem(problem: object, status: int = 500) -> RunfeedError:
        """Reads the server's problem document. Anything else, such as a proxy's page, is known by its status."""
        if not isinstance(problem, Mapping) or not isinstance(problem.get("code"), str):
            code = "unavailable" if status >= 500 else next((c for c, s in _BARE_STATUSES if s == status), None)
            return RunfeedError(code or "invalid_request", f"The server answered with status {status}.", status=status)
        details = {k: v for k, v in problem.items() if k not in ("type", "title", "status", "code", "detail")}
        own_status = problem.get("status")
        return RunfeedError(
            problem["code"],
            str(problem.get("detail", problem["code"])),
            details,
            status=own_status if isinstance(own_status, int) else _STATUS_BY_CODE.get(problem["code"], status),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Celery and multiprocessing pickle errors, and the default would call a constructor with the wrong arguments.
        return _restore, (type(self), self.args), self.__dict__


_BARE_STATUSES = [
    (code, _STATUS_BY_CODE[code])
    for code in ("unauthorized", "forbidden", "not_found", "request_timeout", "request_too_large", "rate_limited")
]


def _restore(kind: type[RunfeedError], args: tuple[object, ...]) -> RunfeedError:
    error = kind.__new__(kind)
    error.args = args
    return error


class EncodingError(RunfeedError):
    """The event was not taken, and the run goes on. `path` says where the value is."""

    def __init__(self, path: str, problem: str) -> None:
        super().__init__("invalid_event", f"Cannot encode {path}: {problem}.", {"path": path})
        self.path = path


class BufferFullError(RunfeedError):
    """The event was not taken. `run.ready()` waits for room."""

    def __init__(self, limit: int) -> None:
        super().__init__(
            "buffer_full",
            f"The buffer of {limit} bytes is full of unacknowledged events; "
            "wait with run.ready() or raise max_buffer_bytes.",
            {"limit": limit},
        )
        self.limit = limit


class FeedClosedError(RunfeedError):
    """`feed.close()` was called."""

    def __init__(self) -> None:
        super().__init__("feed_closed", "The feed was closed.")


class FlushTimeoutError(RunfeedError):
    """After `flush()` the events are still being sent. After `close()` they are given up, and some may be stored."""

    def __init__(self, unacknowledged: int, timeout: float, cause: BaseException | None = None) -> None:
        count = "1 event is" if unacknowledged == 1 else f"{unacknowledged} events are"
        detail = f"{count} unacknowledged after {timeout:g} s.{f' {cause}' if cause else ''}"
        super().__init__("flush_timeout", detail, {"unacknowledged": unacknowledged})
        self.unacknowledged = unacknowledged
        self.__cause__ = cause


class QuestionTimeoutError(RunfeedError):
    """Nobody answered within the question's `timeout`."""

    def __init__(self, request_id: str) -> None:
        detail = f'Question "{request_id}" was not answered in time.'
        super().__init__("question_timeout", detail, {"request_id": request_id})
        self.request_id = request_id


class RunEndedError(RunfeedError):
    """Somebody else ended the run. `reason` is the cancel's reason, or the failure's code."""

    def __init__(self, run_id: str, run_status: str, ending: Mapping[str, Any] | None = None) -> None:
        data = ending.get("data") if ending else None
        data = data if isinstance(data, Mapping) else {}
        given = data["error"].get("code") if isinstance(data.get("error"), Mapping) else data.get("reason")
        self.reason = given if isinstance(given, str) else None
        self.run_id = run_id
        self.run_status = run_status
        detail = f'Run "{run_id}" has already ended as {run_status}{f": {self.reason}" if self.reason else "."}'
        super().__init__("run_ended", detail, {"run_status": run_status})


class AttemptEndedError(RunfeedError):
    """Nothing more of this attempt is stored. `replaced` says whether a later one has taken the run over."""

    def __init__(self, run_id: str, attempt: int, run_attempt: int) -> None:
        self.run_id = run_id
        self.replaced = run_attempt > attempt
        outcome = f"was replaced by attempt {run_attempt}" if self.replaced else "has ended"
        detail = f'Attempt {attempt} of run "{run_id}" {outcome}.'
        super().__init__("attempt_ended", detail, {"run_attempt": run_attempt})


class RunSuspendedError(RunfeedError):
    """The run waits for an answer with no process. Resume it once the question is answered or has expired."""

    def __init__(self, run_id: str, request_id: str) -> None:
        detail = f'Run "{run_id}" is suspended until question "{request_id}" is answered.'
        super().__init__("run_suspended", detail, {"request_id": request_id})
        self.run_id = run_id
        self.request_id = request_id


class StreamError(RunfeedError):
    """A piped stream reported an error, broke off or could not be read. `text` is what it had given by then."""

    def __init__(self, error: Mapping[str, Any], text: str) -> None:
        code = str(error.get("code") or "stream_failed")
        super().__init__(code, error["message"], {"error": error}, status=_STATUS_BY_CODE.get(code, 502))
        self.text = text


class WebhookError(RunfeedError):
    """A delivery's signature is missing, wrong or too old."""

    def __init__(self, detail: str) -> None:
        super().__init__("invalid_webhook", detail)


def invalid_request(detail: str) -> RunfeedError:
    return RunfeedError("invalid_request", detail)
