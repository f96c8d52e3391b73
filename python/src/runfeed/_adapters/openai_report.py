"""Turns what the hooks and the stream of the OpenAI Agents SDK tell into events."""

from __future__ import annotations

import time
import uuid
from collections import Counter, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

from agents import (
    Agent,
    FunctionTool,
    InputGuardrailTripwireTriggered,
    ModelResponse,
    OutputGuardrailTripwireTriggered,
    ToolApprovalItem,
    get_current_span,
)
from agents.tool import default_tool_timeout_error_message, get_function_tool_origin

from .answer import Answer
from .common import to_data
from .openai_items import (
    CALL_TYPES,
    Item,
    arguments_of,
    field_of,
    is_local_call,
    parts_of,
    report_hosted_tool,
    tokens_of,
    words_of,
)
from .questions import Question, tool_question
from .spans import Spans

# The SDK catches a tool's exception, and gives hooks and the model this in its place.
_TOOL_ERROR = "An error occurred while running the tool."


@dataclass(eq=False)
class Loop:
    """One run of the SDK's loop: the outermost, or that of an agent used as a tool. It is the key of its delegation."""

    handoff: Hashable = None
    step: Hashable = None
    answers: list[Answer] = field(default_factory=list)
    call_ids: set[str] = field(default_factory=set)
    # Whether the last response asked for no tool, and whether output guardrails check its agent.
    is_final: bool = False
    is_guarded: bool = False
    # A final answer that was not streamed, until the guardrails have passed it.
    unchecked: str = ""

    @property
    def scope(self) -> Hashable:
        return self.handoff or self


@dataclass(eq=False)
class Call:
    """A call of a tool, from the model's asking to its result. It is the key of its span."""

    loop: Loop
    item: Item
    # The SDK's own object. Unlike the id, no call of another agent has it.
    raw: object = None
    began: float | None = None
    trace_span: object = None
    # For an agent used as a tool.
    agent: str | None = None
    inner: Loop | None = None

    @property
    def id(self) -> str:
        return str(self.item["call_id"])


class Report:
    def __init__(self, spans: Spans, run_config: Any, streams: bool) -> None:
        self.spans = spans
        self.main = Loop()
        self.is_running = True
        self.reported: Counter[str] = Counter()
        self._run_config = run_config
        self._streams = streams
        self._calls: list[Call] = []
        # The stream's reader may be some responses behind the hooks.
        self._unread: deque[Answer] = deque()
        self._writing: Answer | None = None

    def inner_loop(self, context: Any) -> Loop | None:
        call = _match((call for call in self._calls if call.inner), getattr(context, "tool_call", None))
        return call.inner if call else None

    def calling_span(self) -> Hashable:
        """Hooks have a context of their own, but share their trace's span with the tool, even with tracing off."""
        traced = get_current_span()
        return next((call for call in self._calls if traced and call.trace_span is traced), self.main.step)

    def unfinished_calls(self) -> dict[str, Any]:
        """For `recall` in a later attempt."""
        running = {self.spans.call_id(call, ""): call for call in self._calls if call.began is not None}
        return {
            "asked": [call.item for call in self._calls if call.began is None],
            "running": {
                key: {"name": call.item["name"], "arguments": arguments_of(call.item), "agent": call.agent}
                for key, call in running.items()
            },
            "call_ids": {key: call.id for key, call in running.items()},
        }

    def recall(self, calls: dict[str, Any]) -> None:
        self._calls = [Call(self.main, item) for item in calls["asked"]]
        # The SDK does not announce again the call of an agent that paused inside it.
        for key, saved in calls["running"].items():
            call = Call(self.main, {**saved, "call_id": calls.get("call_ids", {}).get(key, key)})
            self._calls.append(call)
            self._begin(call, saved["agent"], key)

    def start_model(self, loop: Loop, agent: Agent[Any], items: list[Any]) -> None:
        self.spans.signal.raise_if_aborted()
        self._report_skipped_tools(loop, items)
        self._end_step(loop)
        loop.step, loop.is_final = object(), False
        loop.is_guarded = bool(agent.output_guardrails or field_of(self._run_config, "output_guardrails"))
        self.spans.start(loop.step, "step", agent.name, parent=loop.scope, kind="turn")
        model = field_of(self._run_config, "model") or agent.model
        name = model if isinstance(model, str) else getattr(model, "model", None)
        loop.answers.append(Answer(self.spans, name, loop.step))
        if self._streams and loop is self.main:
            self._writing = loop.answers[-1]
            self._unread.append(self._writing)

    def take_raw(self, event: Any) -> None:
        if not self._unread:
            return
        answer = self._unread[0]
        match event.type:
            case "response.completed":
                self._unread.popleft()
            case _ if answer is not self._writing:
                pass  # The hooks have given it whole.
            case "response.created":
                answer.model = event.response.model or answer.model
            case "response.output_text.delta" | "response.refusal.delta":
                answer.write(text=event.delta)
            case "response.reasoning_text.delta" | "response.reasoning_summary_text.delta":
                answer.write(reasoning=event.delta)

    def end_model(self, loop: Loop, agent: Agent[Any], response: ModelResponse) -> None:
        if not loop.answers:
            loop.answers.append(Answer(self.spans, None, loop.scope))
        answer, items = loop.answers[-1], to_data(response.output)
        if answer is self._writing:
            self._writing = None
        loop.is_final = not any(is_local_call(item, agent) for item in items)
        for raw, item in zip(response.output, items, strict=True):
            if not is_local_call(item, agent):
                report_hosted_tool(self.spans, item, loop.scope)
            elif item.get("call_id") and item["call_id"] not in loop.call_ids:  # The SDK runs a repeated call once.
                loop.call_ids.add(item["call_id"])
                self._calls.append(Call(loop, item, raw))
        text = words_of(items, "message")
        if loop.is_final and loop.is_guarded and not (self._streams and loop is self.main):
            loop.unchecked, text = text, ""
        answer.settle(text, words_of(items, "reasoning"))
        for source in (each for part in parts_of(items, "message") for each in part.get("annotations") or ()):
            answer.cite(source.get("url"), source.get("title") or source.get("filename"), source)
        tokens = tokens_of(response.usage)
        self.reported.update(tokens)
        answer.count(tokens)
        if not loop.unchecked:
            answer.end()

    def hand_off(self, loop: Loop, to: Agent[Any]) -> None:
        # The call that asked for the handoff is not a tool's.
        self._calls = [call for call in self._calls if call.loop is not loop or call.began is not None]
        self._end_step(loop)
        self.spans.complete(loop.handoff)
        loop.handoff = object()
        self.spans.start(loop.handoff, "delegation", to.name, parent=loop)

    def start_tool(self, context: Any, tool: Any) -> None:
        self.spans.signal.raise_if_aborted()
        call = self._find(context, tool, has_begun=False)
        if call is None:
            given = {
                "call_id": field_of(context, "tool_call_id") or uuid.uuid4().hex,
                "type": CALL_TYPES.get(type(tool)),
            }
            call = Call(self.main, {**given, "arguments": field_of(context, "tool_arguments")})
            self._calls.append(call)
        call.item["name"], call.raw, call.trace_span = tool.name, field_of(context, "tool_call"), get_current_span()
        origin = get_function_tool_origin(tool) if isinstance(tool, FunctionTool) else None
        self._begin(call, origin.agent_name if origin else None)

    def end_tool(self, context: Any, tool: Any, result: object) -> None:
        call = self._find(context, tool, has_begun=True)
        if call is None:
            return
        self._calls.remove(call)
        if _has_failed(call, tool, result):
            self.spans.fail(call, str(result))
            return
        if call.inner:
            self.end(call.inner, result)
        self.spans.complete(call, result)

    def start_approval(self, item: ToolApprovalItem) -> tuple[Question, Call | None]:
        call_id, name = item.call_id or str(uuid.uuid4()), item.name or "tool"
        # Nothing would tell the outcome of a call by a sub-agent that has no hooks, so it has no span.
        if call := _match((call for call in self._calls if call.began is None), item.raw_item):
            self._open(call, name)
            call_id = self.spans.call_id(call, name)
        arguments = arguments_of(call.item if call else {"arguments": item.arguments})
        return tool_question(call_id, name, arguments), call

    def refuse(self, call: Call, reason: str) -> None:
        self._calls.remove(call)
        self._open(call, call.item.get("name", "tool"))
        self.spans.fail(call, reason)

    def say_output(self, output: str) -> None:
        """The output is not the model's answer if it is a tool's result, or an error handler's."""
        loop = self.main
        last = loop.answers[-1] if loop.is_final else None
        if last and output and (loop.unchecked or last.text).endswith(output):
            return
        if last:
            loop.unchecked = ""
            last.withdraw("The answer was replaced.")
        Answer(self.spans, None, loop.step if loop.step in self.spans else loop.scope).say(output)

    def end(self, loop: Loop, output: object) -> None:
        self._end_step(loop, output)
        self.spans.complete(loop.handoff, output)
        self.spans.complete(loop, output)

    def fail(self, error: BaseException) -> None:
        loop, reason = self.main, "A guardrail blocked it."
        if isinstance(error, InputGuardrailTripwireTriggered):
            for answer in loop.answers:
                answer.withdraw(reason)
        elif loop.is_guarded and loop.is_final:
            loop.answers[-1].withdraw(reason)
        elif loop.is_guarded and isinstance(error, OutputGuardrailTripwireTriggered) and loop.step in self.spans:
            # The blocked output is a tool's result.
            self.spans.retract(self.spans.context(loop.step), reason)
        self.spans.close(error)

    def _end_step(self, loop: Loop, output: object = None) -> None:
        if loop.unchecked:
            loop.answers[-1].say(loop.unchecked)
            loop.unchecked = ""
        self.spans.complete(loop.step, output)

    def _find(self, context: Any, tool: Any, has_begun: bool) -> Call | None:
        calls = (call for call in self._calls if (call.began is not None) == has_begun)
        if kind := next((kind for cls, kind in CALL_TYPES.items() if isinstance(tool, cls)), None):
            return next((call for call in calls if call.item.get("type") == kind), None)
        return _match(calls, field_of(context, "tool_call") or {"call_id": field_of(context, "tool_call_id")})

    def _open(self, call: Call, name: str, call_id: str | None = None) -> None:
        arguments = arguments_of(call.item)
        self.spans.start(call, "tool", name, arguments, parent=call.loop.step, tool_call_id=call_id or call.id)

    def _begin(self, call: Call, agent: str | None, call_id: str | None = None) -> None:
        call.began, call.agent = time.monotonic(), agent
        self._open(call, call.item["name"], call_id)
        if agent:
            call.inner, task = Loop(), arguments_of(call.item)
            is_plain = isinstance(task, dict) and list(task) == ["input"]
            self.spans.start(call.inner, "delegation", agent, task["input"] if is_plain else task, parent=call)

    def _report_skipped_tools(self, loop: Loop, items: list[Any]) -> None:
        """A call that a guardrail refuses gets no hooks, only an output in the next input."""
        outputs = {
            field_of(item, "call_id"): item for item in items if field_of(item, "type") == "function_call_output"
        }
        for call in [call for call in self._calls if call.loop is loop and call.began is None and call.id in outputs]:
            self.refuse(call, str(field_of(outputs[call.id], "output")))


def _match(calls: Iterable[Call], raw: object) -> Call | None:
    """Several agents' calls may have one id. After a pause, the SDK has only copies of its own objects."""
    same_id = [call for call in calls if call.id == field_of(raw, "call_id")]
    name, arguments = field_of(raw, "name"), arguments_of({"arguments": field_of(raw, "arguments")})

    def likeness(call: Call) -> tuple[bool, ...]:
        return call.raw is raw, call.item.get("name") == name, arguments_of(call.item) == arguments

    return max(same_id, key=likeness, default=None)


def _has_failed(call: Call, tool: Any, result: object) -> bool:
    """Hooks get a failure as a result. Only a trace tells of one that `failure_error_function` has worded."""
    traced = get_current_span()
    if traced and traced.span_data.type == "function" and traced.error:
        return True
    if isinstance(tool, FunctionTool) and (seconds := tool.timeout_seconds):
        if tool.timeout_error_function and time.monotonic() - (call.began or 0) >= seconds:
            return True
        if str(result) == default_tool_timeout_error_message(tool_name=tool.name, timeout_seconds=seconds):
            return True
    return isinstance(result, str) and result.startswith(_TOOL_ERROR)
