"""Follows a framework's steps, tools and delegations. Nothing here lets an event's fault fail the agent."""

from __future__ import annotations

import abc
import dataclasses
import logging
import secrets
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar, Token
from typing import Any, Literal
from weakref import WeakKeyDictionary, WeakValueDictionary

from .._errors import RunfeedError
from .._run.base_run import BaseRun, current_run
from .._run.signal import BaseSignal
from .call_ids import CallIds
from .common import describe_error, to_data
from .pauses import is_resumed

Kind = Literal["step", "tool", "delegation"]

_log = logging.getLogger("runfeed")

_INPUT_FIELD = {"step": "input", "tool": "arguments", "delegation": "task"}
# The fields that hold a framework's own values, and so may be too large for an event.
_PAYLOAD_FIELDS = ("input", "arguments", "task", "output", "result", "state", "data")


class Withdrawable(abc.ABC):
    """The key of a step that holds only a model's words, and leaves the `node` of their context as it is."""

    # Whether any of them are in the run's text or reasoning.
    is_shown = False
    # The spans around its step.
    lineage: frozenset[Hashable] = frozenset()

    @abc.abstractmethod
    def withdraw(self, reason: str) -> None: ...

    @abc.abstractmethod
    def on_end(self) -> object:
        """Called as the step ends, whoever ends it. Gives its output."""


@dataclasses.dataclass(eq=False)
class _Span:
    kind: Kind
    identity: dict[str, Any]
    context: dict[str, str]
    parent: Hashable
    began: float
    # The spans around it when it began, and itself.
    lineage: frozenset[Hashable]
    is_in_tool: bool
    # The framework's own id of a tool call.
    given_id: str = ""
    is_suspended: bool = False


@dataclasses.dataclass
class _Shared:
    """What all the adapters that report to one run have in common."""

    call_ids: CallIds
    claims: WeakValueDictionary[Hashable, Spans] = dataclasses.field(default_factory=WeakValueDictionary)
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)


_shared: WeakKeyDictionary[object, _Shared] = WeakKeyDictionary()
# The tool calls that the code has entered, outermost first. Some may have ended.
_entered: ContextVar[tuple[tuple[Spans, Callable[[], Hashable]], ...]] = ContextVar("runfeed_tools", default=())


def find_spans(run: BaseRun | None, adapter: str) -> Spans | None:
    """For an adapter that lets the agent work without a run: the given run, the calling tool's, or the current one."""
    tools, current = _calling_tools(), current_run()
    # A tool may have opened a run of its own.
    if tools and current in (None, tools[-1][0]._made_in):
        current = tools[-1][0].run
    if found := run or current:
        return Spans(found)
    _log.warning("%s found no run, and reports nothing. Use it inside `with feed.run()`, or give it the run.", adapter)
    return None


def _enter(spans: Spans, find_key: Callable[[], Hashable]) -> Token[Any]:
    def known(key: Hashable) -> Callable[[], Hashable]:
        return lambda: key

    return _entered.set((*((outer, known(key)) for outer, key in _calling_tools()), (spans, find_key)))


def _calling_tools() -> list[tuple[Spans, Hashable]]:
    keys = [(spans, find_key()) for spans, find_key in _entered.get()]
    return [(spans, key) for spans, key in keys if (span := spans._open.get(key)) and not span.is_suspended]


class Spans:
    """A run's open steps, tools and delegations, each under a key of the framework's.

    Any thread may call it. `parent` is the key of an open span; any other value means the scope
    in which this object was made, or `context` if that is given. Made inside a tool call, it is a sub-agent's.
    """

    def __init__(self, run: BaseRun, context: Mapping[str, str] | None = None) -> None:
        self.run = run
        self.signal = BaseSignal(run._writer)
        callers = [spans.context(key) for spans, key in _calling_tools() if spans.run._writer is run._writer]
        self.is_nested = bool(callers)
        self._made_in = current_run()
        context = context or (callers[-1] if callers else None)
        # A framework's threads may not inherit the caller's context variables.
        self._root: dict[str, str] = {"trace_id": run._writer.trace_id, **(context or run._writer.context.fields)}
        self._open: dict[Hashable, _Span] = {}
        # The answers that broke off, and are withdrawn if the work goes on.
        self._broken: list[Withdrawable] = []
        self._lock = threading.RLock()
        self._shared = _shared.setdefault(run._writer, _Shared(CallIds(is_resumed(run))))

    def __contains__(self, key: Hashable) -> bool:
        return key in self._open

    def claim(self, work: Hashable, part_of: Hashable = None) -> bool:
        """Whether this object is the one to report some work. An adapter that is registered twice hears of it twice."""
        claims = self._shared.claims
        with self._shared.lock:
            return claims.get(part_of, self) is self and claims.setdefault(work, self) is self

    def release(self, work: Hashable) -> None:
        with self._shared.lock:
            self._shared.claims.pop(work, None)

    def is_in_tool(self, key: Hashable) -> bool:
        """Whether an agent that speaks inside this span is a sub-agent, whose words its caller does not get."""
        span = self._open.get(key)
        return span.is_in_tool if span else self.is_nested

    def enter_tool(self, key: Hashable) -> None:
        """Call it where a tool is about to run. Raises if it must not, and makes agents inside it sub-agents."""
        self.signal.raise_if_aborted()
        self.mark_tool(key)

    def mark_tool(self, key: Hashable) -> None:
        if span := self._open.get(key):
            span.is_suspended = False
        _enter(self, lambda: key)

    @contextmanager
    def find_tool(self, find_key: Callable[[], Hashable]) -> Iterator[None]:
        """For a framework with no hook in a tool's own context. An agent in this block asks `find_key` for its tool."""
        token = _enter(self, find_key)
        try:
            yield
        finally:
            _entered.reset(token)

    def call_id(self, key: Hashable, name: str, tool_call_id: str | None = None) -> str:
        """The id that a tool call has in the run, or will have when it starts."""
        if span := self._open.get(key):
            return str(span.identity["tool_call_id"])
        return self._shared.call_ids.reserve(str(tool_call_id or key), name)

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
            around = self._open.get(parent)
            lineage = frozenset({key, *(around.lineage if around else ())})
            is_in_tool = kind == "tool" or self.is_in_tool(parent)
            span = self._open[key] = _Span(kind, identity, context, parent, time.monotonic(), lineage, is_in_tool)
            if kind == "tool":
                span.given_id = str(data.pop("tool_call_id", None) or key)
                identity["tool_call_id"] = self._shared.call_ids.take(span.given_id, name)
            elif isinstance(key, Withdrawable):
                key.lineage = lineage
            else:
                context["node" if kind == "step" else "agent"] = name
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
            if error is None:
                self.withdraw_broken()
            self.keep_broken()

    def retract(self, context: Mapping[str, str], reason: str, name: str | None = None) -> None:
        """Withdraws the output of the step that has this context, be it open or not."""
        self._emit("step.retracted", {"name": name or context.get("node"), "reason": reason}, dict(context))

    def withdraw_broken(self, inside: Hashable = None) -> None:
        """The work goes on, so the caller will not get the answers that broke off. A cancelled run keeps them."""
        with self._lock:
            for answer in [each for each in self._broken if inside is None or inside in each.lineage]:
                self._broken.remove(answer)
                if not self.signal.aborted:
                    answer.withdraw("It failed.")

    def add_broken(self, answer: Withdrawable) -> None:
        """Also for a whole answer whose work then failed, as in a parser."""
        with self._lock:
            if answer.is_shown:
                self._broken.append(answer)

    def keep_broken(self) -> None:
        """The error has reached the caller, so what was said until then stays."""
        with self._lock:
            self._broken.clear()

    def suspend(self, key: Hashable) -> None:
        """Keeps a span open when the one around it ends, as for a tool that waits for a person."""
        with self._lock:
            if span := self._open.get(key):
                span.parent, span.is_suspended = None, True
                if span.kind == "tool":
                    self._shared.call_ids.hold(span.given_id, span.identity["name"], span.identity["tool_call_id"])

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
            if isinstance(key, Withdrawable):
                output = key.on_end()
                if error is not None:
                    self.add_broken(key)
            elif error is None:
                self.withdraw_broken(key)
            if span.kind == "tool":
                self._shared.call_ids.end(span.identity["tool_call_id"], has_failed=error is not None)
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
