"""This module reads and stops whatever `run.pipe()` is given. SDKs are told by their shape, so none is imported."""

from __future__ import annotations

import asyncio
import inspect
import socket
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from .._errors import RunfeedError

_MODEL_SDKS = ("anthropic.", "openai.", "botocore.", "cohere.", "google.genai.", "groq.", "mistralai.", "openrouter.")
# What Google's SDK adds to a response. The history holds the whole request.
_ADDED_BY_GOOGLE = {"sdk_http_response", "automatic_function_calling_history", "parsed"}


def is_model_call(source: object) -> bool:
    """Whether the source is an SDK's stream, which is never rightly empty."""
    frame = getattr(source, "gi_frame", None) or getattr(source, "ag_frame", None)
    module: str = frame.f_globals.get("__name__", "") if frame else type(source).__module__
    return f"{module}.".startswith(_MODEL_SDKS)


@contextmanager
def opened(source: Any) -> Iterator[Iterable[object]]:
    """Enters a stream's manager, and closes the stream however the reading ends."""
    source = _unwrapped(source)
    if _is_one_item(source):
        yield [source]
    elif isinstance(source, Iterable):
        try:
            yield source
        finally:
            # The reader has its result or its error by now, and either says more than a failure to close.
            with suppress(Exception):
                source.close()  # type: ignore[attr-defined]
    elif hasattr(source, "__enter__"):
        with source as stream, opened(stream) as items:
            yield items
    else:
        raise _not_a_stream(source)


@asynccontextmanager
async def opened_async(source: Any) -> AsyncIterator[AsyncIterable[object]]:
    """The same, and it also takes an awaitable of any source."""
    if inspect.isawaitable(source):
        source = await source
    source = _unwrapped(source)
    if isinstance(source, AsyncIterable):
        try:
            yield source
        finally:
            close = getattr(source, "aclose", None) or getattr(source, "close", None)
            with suppress(Exception):
                if close and inspect.isawaitable(closing := close()):
                    await closing
    elif hasattr(source, "__aenter__"):
        async with source as stream, opened_async(stream) as items:
            yield items
    else:
        with opened(source) as blocking:
            yield _each_in_turn(blocking)


def interrupt(stream: object) -> None:
    """Wakes the thread that waits for an SDK's next record, which closing the response would not."""
    with suppress(AttributeError, ValueError, RuntimeError, OSError):
        stream._raw_stream.shutdown()  # type: ignore[attr-defined]  # boto3's, which is urllib3's response.
    response = getattr(stream, "response", None) or getattr(stream, "_response", None)
    # Under HTTP/2 other requests share the socket, and so may they once the response is closed.
    with suppress(AttributeError, KeyError, OSError):
        if response and response.http_version.startswith("HTTP/1") and not response.is_closed:
            connection = response.extensions["network_stream"].get_extra_info("socket")
            # `SSLSocket.shutdown` would also take the TLS state from under the reading thread.
            socket.socket.shutdown(connection, socket.SHUT_RDWR)


def record_of(item: Any) -> object:
    """Gives what the vendor sent, or None for an event that a stream helper made up from other records."""
    if isinstance(item, (bytes, bytearray, memoryview)):
        raise RunfeedError("invalid_event", "pipe() takes strings or a model's records, not bytes. Decode them first.")
    if not hasattr(item, "model_dump"):
        return item
    module = type(item).__module__
    if module.startswith("google.genai."):
        return _dump(item, exclude_none=True, exclude=_ADDED_BY_GOOGLE)
    if module.startswith("openai.lib.streaming.chat."):
        return _dump(item.chunk) if item.type == "chunk" else None
    if module.startswith("openai.lib.streaming.responses."):
        return _dump(item, exclude={"snapshot", "parsed"})
    if module.startswith("anthropic.lib.streaming."):
        is_sent = item.type in ("message_stop", "content_block_stop")
        return _dump(item, exclude={"message", "content_block"}) if is_sent else None
    return _dump(item)


def vendor_error(error: BaseException) -> dict[str, object]:
    """Describes what a source raised. An SDK's message holds the whole error record, so the vendor's own is taken."""
    body = getattr(error, "body", None) or getattr(error, "details", None)
    if isinstance(response := getattr(error, "response", None), Mapping):  # boto3's
        body = {name.lower(): value for name, value in response.get("Error", {}).items()}
    inner = body.get("error", body) if isinstance(body, Mapping) else None
    fields = inner if isinstance(inner, Mapping) else {}
    message = fields.get("message") or str(error) or type(error).__name__
    described: dict[str, object] = {"message": str(message)[:8192], "name": type(error).__name__}
    code = fields.get("code") or fields.get("type") or getattr(error, "code", None)
    if isinstance(code, (str, int)):
        described["code"] = code
    return described


def _dump(model: Any, **options: object) -> object:
    # The SDKs do not validate what they receive, so Pydantic would warn of every value that they do not know yet.
    return model.model_dump(by_alias=True, exclude_unset=True, warnings=False, **options)


def _unwrapped(source: Any) -> Any:
    """boto3 gives a stream inside a dictionary."""
    return source.get("stream", source) if isinstance(source, Mapping) and "ResponseMetadata" in source else source


def _is_one_item(source: object) -> bool:
    """A text or a whole response. These are iterable too, but not in pieces that mean anything."""
    return isinstance(source, (str, bytes, Mapping)) or hasattr(type(source), "model_dump")


async def _each_in_turn(items: Iterable[object]) -> AsyncIterator[object]:
    for item in items:
        yield item
        await asyncio.sleep(0)


def _not_a_stream(source: object) -> RunfeedError:
    is_async = inspect.isawaitable(source) or isinstance(source, AsyncIterable) or hasattr(source, "__aenter__")
    hint = " An asynchronous source needs a run of connect_async()." if is_async else ""
    detail = f"pipe() takes a model's stream or response, or an iterable of strings; got {type(source).__name__}."
    return RunfeedError("invalid_request", detail + hint)
