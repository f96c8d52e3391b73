"""The calls of a run that wait, for blocking code and for asyncio. Both drive the same operations."""

from __future__ import annotations

from types import TracebackType
from typing import Any

from .._pipe.pipe import Pipe, pipe_async, pipe_blocking
from .._waiting import run_async, run_blocking
from . import questions
from .base_run import BaseRun, Fields
from .inbox import AsyncInbox, Inbox
from .signal import AsyncSignal, Signal


class Run(BaseRun):
    """A run for blocking code. Timeouts are in seconds, and without one a call waits through any outage."""

    @property
    def signal(self) -> Signal:
        return Signal(self._writer)

    @property
    def inbox(self) -> Inbox:
        """The messages that others send to this run's agent."""
        return Inbox(self._writer)

    def ask(
        self, prompt: str | None = None, *, timeout: float | None = None, suspend: bool = False, **fields: Any
    ) -> Any:
        """Gives the first answer's value. Raises if the run ends or the time is up.

        `fields`, such as `request_id`, `kind` and `choices`, go into the `input.requested`. With `suspend=True`, a
        question that has no answer yet suspends the run and raises `RunSuspendedError`.
        """
        return run_blocking(questions.ask(self._writer, prompt, timeout, {**fields, "suspend": suspend}))

    def approve(
        self, prompt: str | None = None, *, timeout: float | None = None, suspend: bool = False, **fields: Any
    ) -> bool:
        """Asks for approval. Only `true` and `{"approved": true}` are a yes."""
        return run_blocking(questions.approve(self._writer, prompt, timeout, {**fields, "suspend": suspend}))

    def pipe(
        self,
        source: object,
        *,
        format: str | None = None,
        reasoning: bool = False,
        context: Fields | None = None,
        metadata: Fields | None = None,
    ) -> str:
        """Emits a model's stream or response, or strings, and gives the text. It never ends the run.

        Raises if the model failed or the stream broke off. If the run is cancelled, it closes the stream and raises.
        `reasoning` emits strings as reasoning.
        """
        return pipe_blocking(source, self._writer, lambda: Pipe(self._writer, format, reasoning, context, metadata))

    def ready(self) -> None:
        """Waits for room in the buffer. Raises if events can no longer be stored."""
        run_blocking(self._writer.ready())

    def flush(self, timeout: float | None = None) -> None:
        """Waits until every event emitted so far is stored. Raises if any was refused."""
        run_blocking(self._writer.flush(timeout))

    def complete(self, output: Any = None, *, timeout: float | None = None) -> None:
        """Ends the run, unless this handle already has, and flushes."""
        run_blocking(self._complete(output, timeout))

    def fail(self, error: object, *, timeout: float | None = None) -> None:
        """The same for a run that failed. Any value will do as the error."""
        run_blocking(self._fail(error, timeout))

    def cancel(self, reason: str | None = None, *, timeout: float | None = None) -> None:
        """Also aborts `signal`, so that work under way stops."""
        run_blocking(self._cancel(reason, timeout))

    def __enter__(self) -> Run:
        run_blocking(self._enter())
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        run_blocking(self._exit(error))


class AsyncRun(BaseRun):
    """`Run` for asyncio. It belongs to no one event loop."""

    @property
    def signal(self) -> AsyncSignal:
        return AsyncSignal(self._writer)

    @property
    def inbox(self) -> AsyncInbox:
        return AsyncInbox(self._writer)

    async def ask(
        self, prompt: str | None = None, *, timeout: float | None = None, suspend: bool = False, **fields: Any
    ) -> Any:
        return await run_async(questions.ask(self._writer, prompt, timeout, {**fields, "suspend": suspend}))

    async def approve(
        self, prompt: str | None = None, *, timeout: float | None = None, suspend: bool = False, **fields: Any
    ) -> bool:
        return await run_async(questions.approve(self._writer, prompt, timeout, {**fields, "suspend": suspend}))

    async def pipe(
        self,
        source: object,
        *,
        format: str | None = None,
        reasoning: bool = False,
        context: Fields | None = None,
        metadata: Fields | None = None,
    ) -> str:
        return await pipe_async(source, self._writer, lambda: Pipe(self._writer, format, reasoning, context, metadata))

    async def ready(self) -> None:
        await run_async(self._writer.ready())

    async def flush(self, timeout: float | None = None) -> None:
        await run_async(self._writer.flush(timeout))

    async def complete(self, output: Any = None, *, timeout: float | None = None) -> None:
        await run_async(self._complete(output, timeout))

    async def fail(self, error: object, *, timeout: float | None = None) -> None:
        await run_async(self._fail(error, timeout))

    async def cancel(self, reason: str | None = None, *, timeout: float | None = None) -> None:
        await run_async(self._cancel(reason, timeout))

    async def __aenter__(self) -> AsyncRun:
        await run_async(self._enter())
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        await run_async(self._exit(error))
