"""Passes an event through the agent's own `redact` function, before it is queued."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ._drafts import LAST_TYPES, QUESTION_TYPES, Draft, describe_error, draft_of, invalid_event, present
from ._encoding import decode_json, encode_json
from ._errors import RunfeedError

Redact = Callable[[dict[str, Any]], Mapping[str, Any]]


def redact_event(redact: Redact, run_id: str, draft: Draft, on_withheld: Callable[[RunfeedError], object]) -> Draft:
    """Raises if `redact` fails. But a run must be able to end, so an ending or an expiry then goes without content."""
    event = decode_json(draft.json)
    fixed = {"id": event.get("id"), "type": draft.type, "timestamp": event["timestamp"], "run_id": None}
    if draft.type == "input.requested":
        fixed["position"] = event.get("position")
    data = dict(event["data"]) if isinstance(event.get("data"), dict) else {}
    try:
        result = _call(redact, {"data": {}, **event, "run_id": run_id})
        if draft.type in QUESTION_TYPES and "request_id" in data:
            # An answer finds its question by this id.
            result["data"] = {**result["data"], "request_id": data["request_id"]}
        return draft_of({**result, **fixed})
    except Exception as cause:
        error = _failure(draft.type)
        if draft.type not in LAST_TYPES and draft.type != "input.expired":
            raise error from cause
        error.__cause__ = cause
        on_withheld(error)
        return draft_of({"data": _without_content(draft.type, data, error), **fixed})


def redact_record(redact: Redact, run_id: str, item: str) -> str:
    """For a record that the server translates. `redact` sees it as the data of an event of the type `record`."""
    fields = decode_json(item)
    shared = present(context=fields.pop("context", None), metadata=fields.pop("metadata", None))
    try:
        for name in [name for name in ("record", "follows", "error") if name in fields] or [""]:
            event = decode_json(
                encode_json({"type": "record", "run_id": run_id, "data": fields.get(name, {}), **shared})
            )
            result = _call(redact, event)
            fields.update(present(context=result.get("context"), metadata=result.get("metadata")))
            if name:
                fields[name] = result["data"]
        return encode_json(fields, "record")
    except Exception as cause:
        raise _failure("record") from cause


def _call(redact: Redact, event: dict[str, Any]) -> dict[str, Any]:
    result = redact(event)
    if not isinstance(result, Mapping) or "data" not in result:
        raise TypeError("It must return the event, and cannot be async.")
    return dict(result)


def _failure(type: str) -> RunfeedError:
    """It leaves out the cause's own message, which may quote the secret, since this one may be stored."""
    return invalid_event(f'"redact" threw or returned no event, so the content of a {type} event was not sent.')


def _without_content(type: str, data: dict[str, Any], error: RunfeedError) -> dict[str, Any]:
    numbers = {name: data[name] for name in ("attempt", "asked_sequence") if isinstance(data.get(name), int)}
    if type == "input.expired":
        return present(request_id=data.get("request_id"), **numbers)
    if type in ("run.suspended", "run.cancelled"):
        return numbers
    return {**numbers, "output_error" if type == "run.completed" else "error": describe_error(error)}
