"""Asks the server how runs stand, which also shows that their agents live."""

from __future__ import annotations

from typing import Any

from .._drafts import ENDINGS
from .._encoding import encode_json
from .._errors import RunEndedError, RunfeedError
from .transport import Transport

_REQUEST_TIMEOUT = 5.0


def check_runs(transport: Transport, checks: list[dict[str, Any]]) -> list[dict[str, Any] | RunfeedError]:
    """One `POST /v1/keepalive`, with a result or an error for each check."""
    try:
        results = transport.request("POST", "/v1/keepalive", encode_json({"runs": checks}), _REQUEST_TIMEOUT).get(
            "runs"
        )
    except RunfeedError as error:
        return [error] * len(checks)
    if not isinstance(results, list) or [type(result) for result in results] != [dict] * len(checks):
        return [RunfeedError("unavailable", "The answer was not one to a check.")] * len(checks)
    return [RunfeedError.from_problem(result["error"]) if "error" in result else result for result in results]


def ending_in(run_id: str, result: dict[str, Any]) -> RunEndedError:
    """How and why a run ended, as far as the result of a check tells."""
    ending = next((event for event in result.get("events", ()) if event["type"] in ENDINGS), None)
    return RunEndedError(run_id, result.get("status") or "unknown", ending)
