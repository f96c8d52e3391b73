"""This module describes the readers' requests, reads their answers and decides on retries. It does no I/O."""

from __future__ import annotations

import math
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import httpx

from .._backoff import backoff
from .._encoding import encode_json
from .._errors import RunfeedError
from .._http import tenant_header, tls_context

Request = dict[str, Any]
"""The arguments of httpx's `request()`."""

_HEARTBEAT_INTERVAL = 5
_ANSWER_TIMEOUT = 30.0
_FIRST_PAUSE = 0.1


class Retries:
    """Gives up once failures have lasted for `timeout` seconds."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = math.inf if timeout is None else timeout
        self._deadline: float | None = time.monotonic() + self._timeout
        self._failures = 0

    def succeeded(self) -> None:
        """The time starts again with the next failure."""
        self._deadline = None
        self._failures = 0

    @property
    def time_left(self) -> float:
        if self._deadline is None:
            self._deadline = time.monotonic() + self._timeout
        return self._deadline - time.monotonic()

    def pause_after(self, failure: Exception) -> float:
        """Gives the seconds to wait before the next attempt, or raises if there is to be none."""
        error = failure if isinstance(failure, RunfeedError) else _unreachable(failure)
        self._failures += 1
        # A reader has a deadline, so it heeds a `retry_after` of any length.
        pause = max(backoff(self._failures, first=_FIRST_PAUSE), error.details.get("retry_after", 0))
        if not error.temporary or pause > self.time_left:
            raise error
        return float(pause)


@dataclass(frozen=True)
class Server:
    url: str
    api_key: str | None = field(repr=False)
    tenant: str | None

    def client_options(self, retries: Retries, *, streaming: bool = False) -> dict[str, Any]:
        limit = min(_ANSWER_TIMEOUT, max(retries.time_left, 1))
        credential = {"authorization": f"Bearer {self.api_key}"} if self.api_key else {}
        return {
            "base_url": self.url,
            "headers": {**credential, **tenant_header(self.tenant)},
            # A stream that misses three heartbeats has lost its connection.
            "timeout": httpx.Timeout(limit, read=3 * _HEARTBEAT_INTERVAL if streaming else limit),
            "verify": tls_context(),
        }


def filters(
    types: str | Iterable[str] | None, exclude: str | Iterable[str] | None, preset: str | None, coalesce: float
) -> dict[str, Any]:
    return _given(types=_list_of(types), exclude=_list_of(exclude), preset=preset, coalesce=round(coalesce * 1000))


def stream(run_id: str, after: int, query: Mapping[str, Any]) -> Request:
    params = {**query, "after": after, "heartbeat_interval": _HEARTBEAT_INTERVAL}
    return {"method": "GET", "url": f"{_run_path(run_id)}/stream", "params": params}


def history(run_id: str, after: int, query: Mapping[str, Any]) -> Request:
    return {"method": "GET", "url": f"{_run_path(run_id)}/events", "params": {**query, "after": after, "limit": 1000}}


def summary(run_id: str) -> Request:
    return {"method": "GET", "url": _run_path(run_id)}


def token(
    run_id: str | None,
    run_ids: Iterable[str] | None,
    labels: Mapping[str, str] | None,
    scopes: Iterable[str] | None,
    expires_in: int | None,
) -> Request:
    body = _given(
        run_id=run_id, run_ids=_list_of(run_ids), labels=labels, scopes=_list_of(scopes), expires_in=expires_in
    )
    return _post("/v1/tokens", body)


def cancel(run_id: str, reason: str | None) -> Request:
    return _post(f"{_run_path(run_id)}/cancel", _given(reason=reason))


def answer(run_id: str, request_id: str, value: object) -> Request:
    path = f"{_run_path(run_id)}/inputs/{_segment(request_id, 'invalid_request', 'A request id')}"
    return _post(path, {"value": value}, keyed=True)


def send(run_id: str, message: str | Sequence[object]) -> Request:
    body = {"text" if isinstance(message, str) else "content": message}
    return _post(f"{_run_path(run_id)}/messages", body, keyed=True)


def is_event_stream(response: httpx.Response) -> bool:
    return response.is_success and response.headers.get("content-type", "").startswith("text/event-stream")


def stream_closed() -> RunfeedError:
    return RunfeedError("unavailable", "The stream closed before the run ended.")


def _unreachable(cause: Exception) -> RunfeedError:
    error = RunfeedError("unavailable", f"The server cannot be reached: {str(cause) or type(cause).__name__}")
    error.__cause__ = cause
    return error


def _post(path: str, body: object, *, keyed: bool = False) -> Request:
    # Every retry carries the same key, so a request whose answer was lost is not stored twice.
    headers = {"content-type": "application/json", **({"idempotency-key": str(uuid.uuid4())} if keyed else {})}
    return {"method": "POST", "url": path, "headers": headers, "content": encode_json(body, "body")}


def _run_path(run_id: str) -> str:
    return f"/v1/runs/{_segment(run_id, 'invalid_run_id', 'A run id')}"


def _segment(text: object, code: str, what: str) -> str:
    if not isinstance(text, str) or not text:
        raise RunfeedError(code, f"{what} must be a string that is not empty, not {text!r}.")
    # A path would lose the segments "." and "..".
    return quote(text, safe="", errors="surrogatepass").replace(".", "%2E")


def _list_of(names: str | Iterable[str] | None) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else list(names)


def _given(**fields: object) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
