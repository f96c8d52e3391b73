"""Wraps a step, tool call, turn or delegation in the events that open and close it."""

from __future__ import annotations

import secrets
import time
from collections.abc import Mapping
from types import TracebackType
from typing import Any

from .._context import Frame
from .._drafts import Draft, describe_error
from .._errors import RunEndedError
from .._waiting import LOCK
from .producer import INTERRUPTIONS, Producer


class Scope:
    """A span of a run, for `with` or `async with`. Set `output`, or `result` for a tool, before the block ends.

    Code that is told of starts and ends through callbacks can call `start()`, then `complete()` or `fail()`, and pass
    `context` to whatever it emits in between.
    """

    def __init__(
        self,
        run: object,
        writer: Producer,
        kind: str,
        identity: dict[str, Any],
        opening: dict[str, Any],
        own_context: Mapping[str, Any],
        given_context: Mapping[str, Any] | None,
        retracts: bool = False,
    ) -> None:
        self.output: Any = None
        self._run = run
        self._writer = writer
        self._kind = kind
        # `identity` is in every event of the scope itself, and `opening` only in the first.
        self._identity = identity
        self._opening = opening
        self._retracts = retracts
        outer = self._writer.context.merged(given_context)
        span = {
            "trace_id": outer.fields.get("trace_id", self._writer.trace_id),
            "span_id": secrets.token_hex(8),
            "parent_span_id": outer.fields.get("span_id"),
        }
        self._context = outer.merged({**own_context, **span})
        self._began: float | None = None
        self._closed = False

    @property
    def result(self) -> Any:
        """Another name for `output`."""
        return self.output

    @result.setter
    def result(self, value: Any) -> None:
        self.output = value

    @property
    def context(self) -> dict[str, Any]:
        """What events inside the scope carry."""
        return dict(self._context.fields)

    def start(self) -> Scope:
        """Emits `started`, once."""
        if self._began is None:
            with LOCK:
                self._writer.raise_if_refused()
            self._writer.push(self._draft("started", self._opening))
            self._began = time.monotonic()
            self._generation = self._writer.core.generation
        return self

    def complete(self, output: Any = None) -> None:
        """Emits `completed`, unless the scope is closed."""
        if self._close():
            field = "result" if self._kind == "tool" else "output"
            value = self.output if output is None else output
            self._writer.push_closing(
                self._writer.completion(lambda data: self._closing("completed", data), field, value)
            )

    def fail(self, error: object) -> None:
        """Emits `failed`, unless the scope is closed. A turn that was interrupted is `cancelled`."""
        if not self._close():
            return
        described = describe_error(error)
        if self._retracts:
            self._writer.push_closing(self._draft("retracted", {"reason": described["message"], "outermost": True}))
        if self._kind == "turn" and isinstance(error, (*INTERRUPTIONS, RunEndedError)):
            self._writer.push_closing(self._closing("cancelled", {"reason": described["message"]}))
        else:
            self._writer.push_closing(self._closing("failed", {"error": described}))

    def __enter__(self) -> Scope:
        self.start()
        self._frame = Frame(self._run, self._writer, self._context)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._frame.leave()
        if self._generation != self._writer.core.generation:
            return  # A forked child leaves the block, which is the parent's to close.
        if error is None:
            self.complete()
        else:
            self.fail(error)

    async def __aenter__(self) -> Scope:
        return self.__enter__()

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.__exit__(kind, error, traceback)

    def _close(self) -> bool:
        with LOCK:
            was_open = self._began is not None and not self._closed
            self._closed |= was_open
            return was_open

    def _closing(self, phase: str, data: dict[str, Any]) -> Draft:
        return self._draft(phase, {**data, "duration_ms": round((time.monotonic() - (self._began or 0)) * 1000)})

    def _draft(self, phase: str, data: dict[str, Any]) -> Draft:
        return self._writer.draft({"type": f"{self._kind}.{phase}", "data": {**self._identity, **data}}, self._context)
