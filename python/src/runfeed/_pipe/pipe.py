"""Moves a source's items into a run, no faster than its buffer allows. The server translates a model's records."""

from __future__ import annotations

import asyncio
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from .._delivery.batch import PipedStream
from .._drafts import Draft, byte_length, check_mapping, check_size, invalid_event, present, quote
from .._encoding import encode_json
from .._errors import RunfeedError, StreamError
from .._waiting import LOCK, Operation, run_async, run_blocking, until
from .source import interrupt, is_model_call, opened, opened_async, record_of, vendor_error
from .target import PipeTarget

# The server would refuse the whole batch for any other name, so a misspelling is caught here.
FORMATS = (
    "anthropic",
    "openai-chat",
    "openai-responses",
    "gemini",
    "gemini-interactions",
    "bedrock",
    "cohere",
    "ollama",
    "claude-code",
    "codex",
    "langgraph",
    "text",
)


class Pipe:
    """One source on its way into a run: strings as the deltas of one message, and anything else as records."""

    def __init__(
        self,
        writer: PipeTarget,
        format: str | None = None,
        reasoning: bool = False,
        context: Mapping[str, Any] | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        if format is not None and format not in FORMATS:
            raise RunfeedError("invalid_request", f'"format" must be one of {", ".join(FORMATS)}; got {quote(format)}.')
        check_mapping("context", context)
        check_mapping("metadata", metadata)
        self._writer = writer
        self._queue = writer.queue
        self._format = format
        self._delta_type = "reasoning.delta" if reasoning else "text.delta"
        placed = writer.context.merged(context).fields
        self._token_context = {"message_id": placed.get("message_id") or str(uuid.uuid4()), **(context or {})}
        self._token_fields = present(metadata=metadata)
        self._tokens: list[str] = []
        self._stream = PipedStream()
        shared = present(stream=self._stream.id, format=format, context=placed or None, metadata=metadata)
        self._item_start = encode_json(shared, "event")[:-1]
        self._has_records = False

    def push(self, item: object) -> None:
        record = record_of(item)
        if record is None:
            return
        takes_tokens = self._format in (None, "text") and not self._has_records
        if isinstance(record, str):
            if not takes_tokens:
                raise invalid_event(f"A model's record must be parsed; got the string {quote(record)}.")
            self._tokens.append(record)
            if record:
                self._writer.delta(self._delta_type, record, self._token_context, self._token_fields)
        elif self._tokens or self._format == "text":
            raise invalid_event(f"Each piece of a text must be a string; got {quote(item)}.")
        else:
            self._send(f'"record":{encode_json(record, "record")}')

    def ready(self) -> Operation[None]:
        yield from self._writer.ready()
        self.raise_if_stopped()

    def raise_if_stopped(self) -> None:
        if self._queue.stop_reason:
            raise self._queue.stop_reason

    @contextmanager
    def reading(self) -> Iterator[None]:
        """If the block raises, this ends the stream, so that what was read is accounted for."""
        try:
            yield
        except BaseException as error:
            if self._has_records:
                with suppress(RunfeedError):  # The run takes no more events. The error says more than that.
                    self._send(f'"end":true,"error":{encode_json(vendor_error(error))}')
            reason = self._queue.stop_reason
            if reason and isinstance(error, Exception):
                raise reason from None
            raise

    def finish(self, is_call: bool = False) -> Operation[str]:
        """Ends the stream and gives its text. `is_call` says that it was a model's, even if it had no record."""
        self.raise_if_stopped()
        if not (self._has_records or is_call or self._format not in (None, "text")):
            return "".join(self._tokens)
        stream = self._stream
        self._send('"end":true')
        with self._writer.watcher.listening():
            yield from until(self._queue.changes, lambda: stream.outcome or self._queue.stop_reason)
        if stream.outcome is None:
            yield from self.ready()
        outcome = stream.outcome or {}
        if "error" in outcome:
            raise StreamError(outcome["error"], outcome["text"])
        return str(outcome["text"])

    def end(self, error: str | None = None) -> None:
        """Ends a stream of records without waiting for its outcome."""
        with suppress(RunfeedError):  # The run takes no more events.
            self._send(f'"end":true,"error":{encode_json({"message": error})}' if error else '"end":true')

    def _send(self, content: str) -> None:
        place = f'"index":{len(self._stream.items)},"timestamp":{time.time_ns() // 1_000_000}'
        text = self._writer.redacted_record(f"{self._item_start},{place},{content}}}")
        size = byte_length(text)
        check_size("record", size)
        self._writer.push_record(self._stream, Draft("record", text, size))
        self._has_records = True


def pipe_blocking(source: object, writer: PipeTarget, begin: Callable[[], Pipe]) -> str:
    """`begin` checks the options once the source is open, so that a mistake in them leaves no request running."""
    with opened(source) as items:
        pipe, is_call = begin(), is_model_call(items)
        with pipe.reading(), _on_stop(writer, lambda: interrupt(items)):
            pipe.raise_if_stopped()
            for item in items:
                run_blocking(pipe.ready())
                pipe.push(item)
    return run_blocking(pipe.finish(is_call))


async def pipe_async(source: object, writer: PipeTarget, begin: Callable[[], Pipe]) -> str:
    """Reads in a task of its own, which a cancelled run cancels without touching the caller's."""
    loop = asyncio.get_running_loop()
    is_closing = False

    async def read() -> str:
        nonlocal is_closing
        async with opened_async(source) as items:
            try:
                pipe, is_call = begin(), is_model_call(items)
                with pipe.reading():
                    pipe.raise_if_stopped()
                    async for item in items:
                        await run_async(pipe.ready())
                        pipe.push(item)
            finally:
                is_closing = True
        return await run_async(pipe.finish(is_call))

    def cancel() -> None:
        # Cancelling the close itself would leave the connection open.
        if not is_closing:
            task.cancel()

    def stop() -> None:
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(cancel)

    task = loop.create_task(read())
    with _on_stop(writer, stop):
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
            raise
    if task.cancelled() and writer.queue.stop_reason:
        raise writer.queue.stop_reason
    return task.result()


@contextmanager
def _on_stop(writer: PipeTarget, stop: Callable[[], object]) -> Iterator[None]:
    """Listens for a cancel while the block lasts. `stop` is called on any thread, and must not wait."""

    def listener(_: RunfeedError) -> None:
        stop()

    with LOCK:
        writer.queue.stop_listeners.append(listener)
    try:
        with writer.watcher.listening():
            yield
    finally:
        with LOCK:
            writer.queue.stop_listeners.remove(listener)
