"""What the framework integrations share. Nothing here lets an event's fault fail the agent."""

from __future__ import annotations

import dataclasses
import enum
import logging
import secrets
import threading
import time
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

from .._errors import RunfeedError
from .._run.base_run import current_run
from .._run.signal import BaseSignal

if TYPE_CHECKING:
    from .._run.base_run import BaseRun

Kind = Literal["step", "tool", "delegation"]

_log = logging.getLogger("runfeed")

_LONGEST_TEXT = 8192
_DEEPEST_VALUE = 32
_INPUT_FIELD = {"step": "input", "tool": "arguments", "delegation": "task"}
# The fields that hold a framework's own values, and so may be too large for an event.
_PAYLOAD_FIELDS = ("input", "arguments", "task", "output", "result", "state", "data")


@contextmanager
def requires(package: str, extra: str) -> Iterator[None]:
    """Wraps a framework's imports, so that their failure says what to install."""
    try:
        yield
    except ImportError as error:
        message = f"This integration needs {package}. In a clone of Runfeed: pip install './python[{extra}]' ({error})"
        raise ImportError(message, name=error.name) from error


def resolve_run(run: BaseRun | None) -> BaseRun:
    """The run that was given, or else the current one."""
    if found := run or current_run():
        return found
    raise RunfeedError("invalid_request", "There is no current run. Call this inside `with feed.run()`, or pass run=.")


def to_data(value: object, _outer: tuple[int, ...] = ()) -> Any:
    """Makes any value encodable. What has no JSON form becomes the name of its type."""
    if value is None or isinstance(value, (str, int, float, bytes)):
        return value
    # Not `repr`, which may show a client's credentials to whoever reads the run.
    placeholder = f"<{type(value).__name__}>"
    if id(value) in _outer or len(_outer) > _DEEPEST_VALUE:
        return placeholder
    path = (*_outer, id(value))
    try:
        if isinstance(value, Mapping):
            return {str(to_data(key, path)): to_data(item, path) for key, item in value.items()}
        if isinstance(value, (list, tuple, set, frozenset)):
            return [to_data(item, path) for item in value]
        if isinstance(value, enum.Enum):
            return to_data(value.value, path)
        if isinstance(value, BaseException):
            return describe_error(value)
        if hasattr(value, "model_dump"):
            return to_data(value.model_dump(), path)
        if dataclasses.is_dataclass(value):
            return {f.name: to_data(getattr(value, f.name), path) for f in dataclasses.fields(value)}
        if hasattr(value, "isoformat"):
            return str(value.isoformat())
        if type(value).__module__.partition(".")[0] in ("decimal", "uuid", "pathlib"):
            return str(value)
    except Exception:
        _log.debug("Could not read a %s", placeholder, exc_info=True)
    return placeholder


def describe_error(error: BaseException | str) -> dict[str, Any]:
    """An event's `error`. It has no traceback, since events reach browsers."""
    if isinstance(error, str):
        return {"message": error[:_LONGEST_TEXT]}
    name = type(error).__name__
    described: dict[str, Any] = {"message": str(error)[:_LONGEST_TEXT] or name, "name": name}
    code = getattr(error, "code", None)
    return {**described, "code": code} if isinstance(code, (str, int)) else described


def usage(
    input_tokens: int | None,
    output_tokens: int | None,
    cached_input_tokens: int | None = 0,
    reasoning_tokens: int | None = 0,
) -> dict[str, int]:
    """Input includes the cached tokens, and output the reasoning ones."""
    return {
        "input_tokens": input_tokens or 0,
        "output_tokens": output_tokens or 0,
        "cached_input_tokens": cached_input_tokens or 0,
        "reasoning_tokens": reasoning_tokens or 0,
    }


@dataclasses.dataclass
class _Span:
    kind: Kind
    identity: dict[str, Any]
    context: dict[str, str]
    parent: Hashable
    began: float


class Spans:
    """A run's open steps, tools and delegations, each under a key of the framework's.

    Any thread may call it. `parent` is the key of an open span; any other value means the scope
    in which this object was made, or `context` if that is given.
    """

    def __init__(self, run: BaseRun, context: Mapping[str, str] | None = None) -> None:
        self.run = run
        self.signal = BaseSignal(run._writer)
        # A framework's threads may not inherit the caller's context variables.
        self._root: dict[str, str] = {"trace_id": run._writer.trace_id, **(context or run._writer.context.fields)}
        self._open: dict[Hashable, _Span] = {}
        self._lock = threading.RLock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._open

    def start(
        self,
        key: Hashable,
        kind: Kind,
        name: str,
        given: object = None,
        /,
        *,
        parent: Hashable = None,
        **data: Any,
    ) -> None:
        """Opens a span, unless it is open. A tool's `tool_call_id` is its key by default."""
        with self._lock:
            if key in self._open:
                return
            outer = self.context(parent)
            context = {**outer, "span_id": data.pop("span_id", None) or secrets.token_hex(8)}
            if "span_id" in outer:
                context["parent_span_id"] = outer["span_id"]
            identity = {"agent" if kind == "delegation" else "name": name}
            if kind == "tool":
                identity["tool_call_id"] = str(data.pop("tool_call_id", None) or key)
            else:
                context["node" if kind == "step" else "agent"] = name
            self._open[key] = _Span(kind, identity, context, parent, time.monotonic())
            started = {**identity, _INPUT_FIELD[kind]: given, **data}
            self._emit(f"{kind}.started", started, context)

    def complete(self, key: Hashable, output: object = None, **data: Any) -> None:
        """Closes a span, after any that are still open inside it. Does nothing if it is closed."""
        self._end(key, output, None, data)

    def fail(self, key: Hashable, error: BaseException | str, **data: Any) -> None:
        """Fails a span, after any that are still open inside it. Does nothing if it is closed."""
        self._end(key, None, error, data)

    def close(self, error: BaseException | str | None = None) -> None:
        """Ends every open span: as failed if there is an error."""
        with self._lock:
            for key in reversed(list(self._open)):
                self._end(key, None, error, {})

    def suspend(self, key: Hashable) -> None:
        """Keeps a span open when the one around it ends, as for a tool that waits for a person."""
        with self._lock:
            if key in self._open:
                self._open[key].parent = None

    def context(self, parent: Hashable = None) -> dict[str, str]:
        """The context of what is emitted inside a span."""
        span = self._open.get(parent)
        return span.context if span else self._root

    def emit(self, type: str, data: Mapping[str, object], parent: Hashable = None, **context: str) -> None:
        """Emits an event inside a span. Fields that are None are left out."""
        self._emit(type, data, {**self.context(parent), **context})

    def text(self, text: str, parent: Hashable = None, **context: str) -> None:
        """Give a `message_id` here, and the same to `end_message`."""
        if text:
            self.emit("text.delta", {"text": text}, parent, **context)

    def reasoning(self, text: str, parent: Hashable = None, **context: str) -> None:
        if text:
            self.emit("reasoning.delta", {"text": text}, parent, **context)

    def end_message(self, parent: Hashable = None, **context: str) -> None:
        self.emit("message.completed", {"role": "assistant"}, parent, **context)

    def generation(
        self,
        model: str | None,
        tokens: Mapping[str, int] | None,
        parent: Hashable = None,
        began: float | None = None,
    ) -> None:
        """Reports one call to a model. `began` is from `time.monotonic()`."""
        duration = None if began is None else _milliseconds_since(began)
        data = {"model": model, "usage": tokens, "duration_ms": duration}
        self.emit("llm.generation", data, parent)

    def _end(self, key: Hashable, output: object, error: BaseException | str | None, data: dict[str, Any]) -> None:
        with self._lock:
            span = self._open.pop(key, None)
            if span is None:
                return
            for inner in [k for k, other in self._open.items() if other.parent == key]:
                self._end(inner, None, error, {})
            ended = {**span.identity, **data, "duration_ms": _milliseconds_since(span.began)}
            if error is None:
                ended["result" if span.kind == "tool" else "output"] = output
            else:
                ended["error"] = describe_error(error)
            phase = "completed" if error is None else "failed"
            self._emit(f"{span.kind}.{phase}", ended, span.context)

    def _emit(self, type: str, fields: Mapping[str, object], context: dict[str, str]) -> None:
        data = {name: to_data(value) for name, value in fields.items() if value is not None}
        try:
            self.run.emit(type, data, context=context)
        except RunfeedError as error:
            if error.code in ("run_ended", "run_suspended", "attempt_ended", "feed_closed"):
                return
            payloads = [name for name in _PAYLOAD_FIELDS if name in data]
            _log.warning("Left out %s of a %s: %s", " and ".join(payloads) or "all", type, error)
            if payloads:
                rest = {name: value for name, value in data.items() if name not in payloads}
                self._emit(type, {**rest, f"{payloads[0]}_error": error}, context)


def _milliseconds_since(began: float) -> int:
    return round((time.monotonic() - began) * 1000)
