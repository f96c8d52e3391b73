"""Checks and encodes an event at the call that emits it, so that a mistake is raised where it was made."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Mapping
from datetime import date, datetime, timezone
from typing import Any, NamedTuple

from ._encoding import encode_json
from ._errors import RunfeedError

ENDINGS = {"run.completed": "completed", "run.failed": "failed", "run.cancelled": "cancelled"}
# These end an attempt, and leave its run open.
ATTEMPT_ENDINGS = ("run.attempt_failed", "run.suspended")
# A handle emits nothing after one of these.
LAST_TYPES = frozenset((*ENDINGS, *ATTEMPT_ENDINGS))
QUESTION_TYPES = ("input.requested", "input.provided", "input.expired")
NAME_RULE = "1 to 128 printable characters"

_EVENT_BYTES = 16 * 1024 * 1024
# What the server adds to an event: its id, run id and sequence.
_ENVELOPE_BYTES = 256
_LONGEST_ERROR_TEXT = 8192
_NAME = re.compile(r"[^\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028\u2029]{1,128}")
_CUSTOM_TYPE = re.compile(r"custom:[a-zA-Z_][a-zA-Z0-9_]*")
_ISO_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?(Z|[+-]([01]\d|2[0-3])(:?[0-5]\d)?)", re.ASCII
)


class Draft(NamedTuple):
    """One item of a batch's `events`, as JSON."""

    type: str
    json: str
    size: int


def is_name(value: object) -> bool:
    return isinstance(value, str) and _NAME.fullmatch(value) is not None


def check_tenant(tenant: object) -> str:
    """A header would lose the spaces around a name, which could then be another tenant's."""
    if isinstance(tenant, str) and is_name(tenant) and tenant.isascii() and tenant == tenant.strip():
        return tenant
    rule = f"{NAME_RULE} of ASCII, with no space at either end"
    raise RunfeedError("invalid_request", f"A tenant's id must be {rule}; got {quote(tenant)}.")


def quote(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 64 else text[:60] + "…"


def byte_length(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode("utf-8", "backslashreplace"))


def present(**fields: Any) -> dict[str, Any]:
    """The fields that are not None."""
    return {name: value for name, value in fields.items() if value is not None}


def draft_of(event: Mapping[str, Any]) -> Draft:
    """Raises `invalid_event` or `event_too_large`."""
    kind = event.get("type")
    if not isinstance(kind, str) or not is_name(kind):
        raise invalid_event(f'An event needs a "type" of {NAME_RULE}; got {quote(kind)}.')
    if kind.startswith("custom:") and not _CUSTOM_TYPE.fullmatch(kind):
        rule = "letters, digits and underscores, not starting with a digit"
        raise invalid_event(f"A custom event's name must be {rule}; got {quote(kind)}.")
    fields = {name: value for name, value in event.items() if value is not None}
    if "id" in fields and not is_name(fields["id"]):
        raise invalid_event(f'"id" must be a string of {NAME_RULE}; got {quote(fields["id"])}.')
    for name in ("context", "metadata"):
        check_mapping(name, fields.get(name))
    fields["timestamp"] = _timestamp(fields.get("timestamp"))
    text = encode_json(fields, "event")
    size = byte_length(text)
    check_size(kind, size)
    return Draft(kind, text, size)


def check_size(kind: str, size: int) -> None:
    if size + _ENVELOPE_BYTES > _EVENT_BYTES:
        raise RunfeedError("event_too_large", f"A {kind} event of {size} bytes is over the limit of {_EVENT_BYTES}.")


def check_mapping(name: str, value: object) -> None:
    if value is not None and not isinstance(value, Mapping):
        raise invalid_event(f'"{name}" must be a dict; got {quote(value)}.')


def describe_error(error: object) -> dict[str, Any]:
    """Small and encodable, whatever was raised. It has no traceback, since events reach browsers."""
    try:
        if isinstance(error, Mapping):
            message, name, code = error.get("message", error), error.get("name"), error.get("code")
        elif isinstance(error, BaseException):
            name = type(error).__name__
            message, code = str(error) or name, getattr(error, "code", None)
        else:
            message, name, code = error, None, None
        return present(
            message=_shorten(str(message)),
            name=_shorten(name) if isinstance(name, str) else None,
            code=_shorten(code) if isinstance(code, str) else code if isinstance(code, int) else None,
        )
    except Exception:
        return {"message": "An error was raised that cannot be described."}


def failure_draft(error: object, attempt: int | None = None) -> Draft:
    """Fails the run, or only the `attempt`."""
    kind = "run.failed" if attempt is None else "run.attempt_failed"
    return draft_of({"type": kind, "data": present(attempt=attempt, error=describe_error(error))})


def invalid_event(detail: str) -> RunfeedError:
    return RunfeedError("invalid_event", detail)


def _timestamp(given: Any) -> str | float:
    if given is None:
        return time.time_ns() // 1_000_000
    if isinstance(given, datetime):
        return given.astimezone(timezone.utc).isoformat()
    if isinstance(given, str) and (match := _ISO_TIME.fullmatch(given)):
        with contextlib.suppress(ValueError):
            date.fromisoformat(match[1])
            return given
    if isinstance(given, (int, float)) and not isinstance(given, bool) and 0 <= given < 253_402_300_800_000:
        return given
    raise invalid_event(f'"timestamp" must be a datetime, ISO 8601 with an offset, or Unix time; got {quote(given)}.')


def _shorten(text: str) -> str:
    return text if len(text) <= _LONGEST_ERROR_TEXT else text[:_LONGEST_ERROR_TEXT] + "…"
