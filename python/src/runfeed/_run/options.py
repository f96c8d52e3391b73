"""The options with which a run starts, and their checks."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from .._drafts import NAME_RULE, is_name, quote
from .._errors import RunfeedError, invalid_request

_MOST_LABELS = 32
_LABEL_VALUE = re.compile(r"[^\x00\ud800-\udfff]{0,256}")
_MOST_SECONDS = {"max_duration": 86_400, "idle_timeout": 86_400, "heartbeat_interval": 300, "retry_window": 30 * 86_400}


class RunOptions(TypedDict, total=False):
    """Durations are in seconds. `data` is that of the first event, and `context` is added to every event.

    An option that is None has its default. `idle_timeout=math.inf` gives the run no idle timeout.
    """

    tenant: str | None
    labels: Mapping[str, object] | None
    events: str | Sequence[str] | None
    max_duration: float | None
    idle_timeout: float | None
    heartbeat_interval: float | None
    resume: bool | None
    retry_window: float | None
    webhook: str | Mapping[str, Any] | None
    data: Any
    context: Mapping[str, Any] | None
    traceparent: str | None


def check_run_id(run_id: object) -> str:
    if isinstance(run_id, str) and is_name(run_id):
        return run_id
    raise RunfeedError("invalid_run_id", f"A run id must be {NAME_RULE}; got {quote(run_id)}.")


def server_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that go to the server."""
    options: dict[str, Any] = {}
    for name, value in given.items():
        if name not in RunOptions.__annotations__:
            raise invalid_request(f"A run has no option {name!r}.")
        if name == "resume" and not isinstance(value, bool | None):
            raise invalid_request(f'"resume" must be True or False; got {quote(value)}.')
        if value is None or name in ("tenant", "data", "context", "traceparent", "resume"):
            continue
        if name == "idle_timeout" and value == math.inf:
            continue
        if name in _MOST_SECONDS:
            _check_seconds(name, value)
        options[name] = _labels(value) if name == "labels" else value
    return options


def _check_seconds(name: str, value: object) -> None:
    most = _MOST_SECONDS[name]
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not 1 <= value <= most:
        raise invalid_request(f'"{name}" must be a number of seconds from 1 to {most}; got {quote(value)}.')


def _labels(given: object) -> dict[str, str]:
    """Numbers, UUIDs and the like are taken as their text, since labels are often ids."""
    if not isinstance(given, Mapping):
        raise invalid_request(f'"labels" must be a dict; got {quote(given)}.')
    labels = {}
    for name, value in given.items():
        if value is None:
            continue
        if not is_name(name):
            raise invalid_request(f"A label's name must be {NAME_RULE}; got {quote(name)}.")
        labels[name] = str(value).lower() if isinstance(value, bool) else str(value)
        if isinstance(value, (Mapping, list, tuple, set)) or not _LABEL_VALUE.fullmatch(labels[name]):
            raise invalid_request(f'Label "{name}" must be text of at most 256 characters; got {quote(value)}.')
    if len(labels) > _MOST_LABELS:
        raise invalid_request(f"A run has at most {_MOST_LABELS} labels.")
    return labels
