"""Tracks which run and span the calling code is in."""

from __future__ import annotations

import re
import secrets
from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

from ._drafts import check_mapping
from ._encoding import encode_json

_TRACEPARENT = re.compile(r"(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(?:-|$)")


class Context:
    """The `context` that events carry, with its JSON made once."""

    def __init__(self, fields: Mapping[str, Any] | None) -> None:
        check_mapping("context", fields)
        self.fields = {name: value for name, value in (fields or {}).items() if value is not None}
        self.json = encode_json(self.fields, "context") if self.fields else None
        self._latest: tuple[dict[str, Any], str | None] = ({}, self.json)

    def merged(self, more: Mapping[str, Any] | None) -> Context:
        check_mapping("context", more)
        return Context({**self.fields, **more}) if more else self

    def json_with(self, more: Mapping[str, Any]) -> str | None:
        """A message's deltas all come with the same fields, so the latest result is kept."""
        fields, text = self._latest
        if more != fields:
            text = self.merged(more).json
            # Any other value could change in place, or equal one that is written differently.
            if all(value is None or isinstance(value, str) for value in more.values()):
                self._latest = (dict(more), text)
        return text


class Frame:
    """One `with` block of a run or a scope. It only holds the run and its writer, for them to find again."""

    def __init__(self, run: object, writer: object, context: Context) -> None:
        self.run = run
        self.writer = writer
        self.context = context
        self.outer: Frame | None = active_frame.get()
        active_frame.set(self)

    def leave(self) -> None:
        # A generator may be closed in another context than it began in, where a token could not be reset.
        frame = active_frame.get()
        while frame is not None and frame is not self:
            frame = frame.outer
        if frame is self:
            active_frame.set(self.outer)


active_frame: ContextVar[Frame | None] = ContextVar("runfeed_frame", default=None)


def continue_trace(traceparent: str | None) -> tuple[dict[str, str], str]:
    """A new span under a W3C `traceparent`, and its flags. A malformed one is ignored, as that standard asks."""
    match = _TRACEPARENT.match(str(traceparent).strip())
    if not match:
        return {}, "01"
    return {"trace_id": match[1], "span_id": secrets.token_hex(8), "parent_span_id": match[2]}, match[3]
