"""Tracks which run and span the calling code is in."""

from __future__ import annotations

import re
import secrets
import sys
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from inspect import CO_ASYNC_GENERATOR, CO_GENERATOR
from types import FrameType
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
    """One `with` block of a run or a scope. It only holds the run and its writer, for them to find again.

    A context variable alone does not do for a block in a generator: the generator's reader would see it too, and the
    generator may go on in another context. So such a block is found on the call stack.
    """

    def __init__(self, run: object, writer: object, context: Context) -> None:
        self.run = run
        self.writer = writer
        self.context = context
        self.outer = current_frame()
        self.is_open = True
        self.generator = _entering_generator()
        if self.generator:
            _in_generators[self.generator] = self
            self._token = _probe.set(None)
        _entered.set((self, *(frame for frame in _entered.get() if frame.is_open or not frame.generator)))

    def leave(self) -> None:
        self.is_open = False
        if self.generator and self.outer and self.outer.generator == self.generator and self.outer.is_open:
            _in_generators[self.generator] = self.outer
        elif self.generator:
            _in_generators.pop(self.generator, None)
        _entered.set(tuple(frame for frame in _entered.get() if self not in frame.lineage()))

    def lineage(self) -> Iterator[Frame]:
        frame: Frame | None = self
        while frame:
            yield frame
            frame = frame.outer

    def began_here(self) -> bool:
        """Whether a generator's block began in this very context, and not in one that this was copied from."""
        try:
            _probe.reset(self._token)
        except (ValueError, RuntimeError):
            return False
        self._token = _probe.set(None)
        return True


# The blocks that were entered in this context or in one that it was copied from, the latest first.
_entered: ContextVar[tuple[Frame, ...]] = ContextVar("runfeed_frames", default=())
# Only the context that made a token can reset it.
_probe: ContextVar[None] = ContextVar("runfeed_probe")
# Each generator's innermost block, by the id of its stack frame. The frame itself would keep its variables alive.
_in_generators: dict[int, Frame] = {}


def current_frame() -> Frame | None:
    """The innermost block that the caller is in. None also if that cannot be told."""
    entered = _entered.get()
    if _in_generators and (running := _running_block()):
        return next((frame for frame in entered if not frame.generator and running in frame.lineage()), running)
    if not entered or not entered[0].generator:
        return entered[0] if entered else None
    # The caller reads these generators, or is a task or thread that one of them started.
    frames = [frame for frame in entered if not (frame.generator and frame.began_here())]
    if frames and frames[0].generator:
        own = {frame.run for frame in frames[0].lineage()}
        if any(frame.generator and frame.is_open and frame.run not in own for frame in frames):
            return None
    return frames[0] if frames else None


def _running_block() -> Frame | None:
    caller: FrameType | None = sys._getframe(2)
    while caller:
        if frame := _in_generators.get(id(caller)):
            return frame
        caller = caller.f_back
    return None


def _entering_generator() -> int | None:
    """The generator whose `with` this is. A context manager or a test's fixture lends its block to its caller."""
    caller: FrameType | None = sys._getframe(1)
    while caller:
        is_generator = caller.f_code.co_flags & (CO_GENERATOR | CO_ASYNC_GENERATOR)
        is_lent = is_generator and _package_of(caller.f_back) in ("contextlib", "_pytest", "pytest_asyncio")
        if not is_lent and _package_of(caller) not in ("runfeed", "contextlib"):
            return id(caller) if is_generator else None
        caller = caller.f_back
    return None


def _package_of(caller: FrameType | None) -> str:
    return str(caller.f_globals.get("__name__")).partition(".")[0] if caller else ""


def continue_trace(traceparent: str | None) -> tuple[dict[str, str], str]:
    """A new span under a W3C `traceparent`, and its flags. A malformed one is ignored, as that standard asks."""
    match = _TRACEPARENT.match(str(traceparent).strip())
    if not match:
        return {}, "01"
    return {"trace_id": match[1], "span_id": secrets.token_hex(8), "parent_span_id": match[2]}, match[3]
