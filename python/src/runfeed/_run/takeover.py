"""Begins a run's next attempt with `POST /v1/runs/{id}/resume`."""

from __future__ import annotations

import threading
import uuid
from typing import Any
from urllib.parse import quote

from .._backoff import backoff
from .._core import Core
from .._errors import RunEndedError, RunfeedError
from .._threads import start_thread
from .._transports.checks import check_runs, ending_in
from .._transports.transport import Transport, in_tenant
from .._waiting import LOCK, Changes, Operation, until

_REQUEST_TIMEOUT = 30.0


class Checkpoint(dict[str, Any]):
    """What was given to `run.checkpoint()`, as a dict and as attributes."""

    @classmethod
    def from_data(cls, data: object) -> Checkpoint:
        fields = data if isinstance(data, dict) else {}
        return cls(name=fields.get("name"), data=fields.get("data"))

    @property
    def name(self) -> str:
        return str(self["name"])

    @property
    def data(self) -> Any:
        return self["data"]


def take_over(core: Core, tenant: str | None, run_id: str, body: str) -> Operation[dict[str, Any]]:
    """Gives the server's answer, through any outage. A thread makes the requests, so that no event loop is blocked."""
    # A path would lose the segments "." and "..".
    path = f"/v1/runs/{quote(run_id, safe='').replace('.', '%2E')}/resume"
    # Every retry carries the same key, so a request whose answer was lost begins no second attempt.
    key = uuid.uuid4().hex
    transport = in_tenant(core.transport, tenant)
    changes, abandoned = Changes(), threading.Event()
    outcomes: list[dict[str, Any] | RunfeedError] = []

    def request() -> dict[str, Any] | RunfeedError:
        failures = 0
        while True:
            try:
                return transport.request("POST", path, body, _REQUEST_TIMEOUT, key)
            except RunfeedError as error:
                if not error.temporary:
                    return _explained(transport, run_id, error)
                failures += 1
                with LOCK:
                    core.listeners.retry(error, run_id, failures)
                if abandoned.wait(backoff(failures, error)):
                    return error

    def work() -> None:
        outcome = request()
        with LOCK:
            outcomes.append(outcome)
            changes.notify()

    try:
        if not start_thread("takeover", work):
            raise RunfeedError("unavailable", f"Cannot resume run {run_id!r}: no thread could be started.")
        yield from until(changes, lambda: outcomes)
    finally:
        abandoned.set()
    outcome = core.closed or outcomes[0]
    if isinstance(outcome, RunfeedError):
        raise outcome
    return outcome


def _explained(transport: Transport, run_id: str, refusal: RunfeedError) -> RunfeedError:
    if refusal.code == "not_found":
        return RunfeedError("not_found", 'This server is too old for "resume". Upgrade it.')
    if refusal.code != "run_ended":
        return refusal
    [result] = check_runs(transport, [{"run_id": run_id, "alive": False}])
    if isinstance(result, RunfeedError) or not result.get("status"):
        return RunEndedError(run_id, refusal.details.get("run_status", "unknown"))
    return ending_in(run_id, result)
