"""Runs an agent of the OpenAI Agents SDK, and reports what it does."""

from __future__ import annotations

import asyncio
import inspect
import json
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ._adapters.common import requires, resolve_run, to_data, usage
from ._adapters.pauses import OnInterrupt, Pauses
from ._adapters.questions import Question, ask_all, is_approval, reason_of
from ._adapters.spans import Spans
from ._run.signal import BaseSignal
from ._waiting import run_async

with requires("openai-agents", "openai-agents"):
    from agents import (
        Agent,
        FunctionTool,
        ModelResponse,
        RunContextWrapper,
        RunHooks,
        Runner,
        RunResult,
        RunResultStreaming,
        RunState,
        StreamEvent,
        ToolApprovalItem,
        Usage,
        get_current_span,
    )
    from agents.tool import get_function_tool_origin

if TYPE_CHECKING:
    from . import BaseRun

__all__ = ["run_agent", "run_agent_sync", "sub_agent_hooks"]

# The SDK catches a tool's exception, and gives hooks and the model this in its place.
_TOOL_ERROR = "An error occurred while running the tool."
_CHANNELS = {
    "response.output_text.delta": "text",
    "response.refusal.delta": "text",
    "response.reasoning_text.delta": "reasoning",
    "response.reasoning_summary_text.delta": "reasoning",
}
_HOSTED_CALLS = (
    "web_search_call",
    "file_search_call",
    "code_interpreter_call",
    "image_generation_call",
    "mcp_call",
)

_current: ContextVar[_Report | None] = ContextVar("runfeed_openai_agents", default=None)
_thread = threading.local()


async def run_agent(
    agent: Agent[Any],
    input: Any,
    *,
    run: BaseRun | None = None,
    stream: bool = True,
    on_event: Callable[[StreamEvent], object] | None = None,
    question_timeout: float | None = None,
    on_interrupt: OnInterrupt = "wait",
    **options: Any,
) -> RunResult | RunResultStreaming:
    """`Runner.run()`, reported to the run, with a question for each tool that needs approval.

    `on_event` gets the SDK's stream events. Other options go to the `Runner`.
    """
    if on_event and not stream:
        raise ValueError("on_event needs stream=True.")
    report = _Report(Spans(resolve_run(run)), options.get("run_config"))
    hooks = _Hooks(report, options.pop("hooks", None))
    pauses = Pauses(report.spans.run, f"openai-agents:{agent.name}", on_interrupt)
    token = _current.set(report)
    try:
        if saved := pauses.take():
            input = await RunState.from_json(agent, saved["state"], context_override=_context_of(options))
            report.recall(saved["calls"])
            await _resolve_approvals(input, report, question_timeout, pauses.suspend)
        while True:
            result: RunResult | RunResultStreaming
            if stream:
                result = Runner.run_streamed(agent, input, hooks=hooks, **options)
                await _read(result, report, on_event)
            else:
                result = await Runner.run(agent, input, hooks=hooks, **options)
            report.count_unreported(result.context_wrapper.usage)
            if not result.interruptions:
                report.end(report.main, result.final_output)
                report.spans.close()
                return result
            input = result.to_state()
            if pauses.are_saved:
                pauses.save({"state": _without_context(input), "calls": report.unfinished_calls()})
            await _resolve_approvals(input, report, question_timeout, pauses.suspend)
    except BaseException as error:
        report.fail(error)
        raise
    finally:
        _current.reset(token)


def run_agent_sync(agent: Agent[Any], input: Any, **options: Any) -> RunResult | RunResultStreaming:
    """`run_agent()` for code that has no running event loop."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        raise RuntimeError("An event loop is running here, so use `await run_agent()`.")
    # The loop is kept, because the SDK's HTTP client holds connections that belong to it.
    if not hasattr(_thread, "loop"):
        _thread.loop = asyncio.new_event_loop()
    loop: asyncio.AbstractEventLoop = _thread.loop
    task = loop.create_task(run_agent(agent, input, **options))
    try:
        return loop.run_until_complete(task)
    finally:
        if task.cancel():
            loop.run_until_complete(asyncio.wait([task]))


async def _read(result: RunResultStreaming, report: _Report, on_event: Callable[[StreamEvent], object] | None) -> None:
    try:
        async for event in result.stream_events():
            report.signal.raise_if_aborted()
            if event.type == "raw_response_event":
                report.take_raw(event.data)
            if on_event and inspect.isawaitable(handled := on_event(event)):
                await handled
    except BaseException:
        result.cancel()
        raise


def _without_context(state: RunState[Any]) -> dict[str, Any]:
    """The app's context may hold clients and secrets, and each attempt is given it anew."""

    def strip(value: Any) -> Any:
        if isinstance(value, list):
            return [strip(item) for item in value]
        if not isinstance(value, dict):
            return value
        # An agent that is used as a tool has a state of its own inside.
        if "$schemaVersion" in value:
            value = {**value, "context": {**value["context"], "context": {}}}
        return {key: strip(item) for key, item in value.items()}

    return dict(strip(state.to_json(context_serializer=lambda _: {})))


def _context_of(options: dict[str, Any]) -> RunContextWrapper[Any]:
    context = options.get("context")
    return context if isinstance(context, RunContextWrapper) else RunContextWrapper(context)


async def _resolve_approvals(state: RunState[Any], report: _Report, timeout: float | None, suspend: bool) -> None:
    items = state.get_interruptions()
    questions = [report.start_approval(item) for item in items]
    answers = await run_async(ask_all(report.spans.run, questions, timeout, suspend))
    for item, question, answer in zip(items, questions, answers, strict=True):
        if is_approval(answer):
            state.approve(item)
        else:
            state.reject(item, rejection_message=reason_of(answer))
            report.spans.fail(question["tool_call_id"], reason_of(answer) or "It was not approved.")


@dataclass
class _Answer:
    """A model call in progress."""

    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    began: float = field(default_factory=time.monotonic)
    model: str | None = None
    said: dict[str, str] = field(default_factory=dict)


@dataclass
class _Runner:
    """One run of the SDK's loop: the outermost, or that of an agent used as a tool."""

    parent: Hashable = None
    handoff: Hashable = None
    step: Hashable = None
    answer: _Answer | None = None


class _Report:
    def __init__(self, spans: Spans, run_config: Any) -> None:
        self.spans = spans
        self.signal = BaseSignal(spans.run._writer)
        self.main = _Runner()
        self._run_config = run_config
        self._nested: dict[str, _Runner] = {}
        # Calls that a model asked for and that have not begun, by id.
        self._asked: dict[str, tuple[_Runner, dict[str, Any]]] = {}
        self._running: dict[str, dict[str, Any]] = {}
        self._usage: Usage | None = None
        self._counted: Counter[str] = Counter()

    def nested(self, context: Any) -> _Runner | None:
        return self._nested.get(getattr(context, "tool_call_id", ""))

    def unfinished_calls(self) -> dict[str, Any]:
        """For `recall` in a later attempt."""
        return {"asked": [item for _, item in self._asked.values()], "running": self._running}

    def recall(self, calls: dict[str, Any]) -> None:
        self._asked = {item["call_id"]: (self.main, item) for item in calls["asked"]}
        # The SDK does not announce again the call of an agent that paused inside it.
        for call_id, call in calls["running"].items():
            self._open_tool(self.main, call_id, **call)

    def start_model(self, runner: _Runner, agent: Agent[Any], items: list[Any]) -> None:
        self.signal.raise_if_aborted()
        self._report_skipped_tools(items)
        self.spans.complete(runner.step)
        runner.step = object()
        parent = runner.handoff or runner.parent
        self.spans.start(runner.step, "step", agent.name, parent=parent, kind="turn")
        model = _field(self._run_config, "model") or agent.model
        name = model if isinstance(model, str) else getattr(model, "model", None)
        runner.answer = _Answer(model=name)

    def take_raw(self, event: Any) -> None:
        answer = self.main.answer
        if answer and event.type in _CHANNELS:
            self._say(self.main, answer, _CHANNELS[event.type], event.delta)
        elif answer and event.type == "response.created":
            answer.model = event.response.model or answer.model

    def end_model(self, runner: _Runner, response: ModelResponse) -> None:
        answer = runner.answer = runner.answer or _Answer()
        items = to_data(response.output)
        for item in items:
            if item.get("type") in _HOSTED_CALLS:
                self._report_hosted_tool(runner, item)
            elif item.get("call_id"):
                self._asked[item["call_id"]] = (runner, item)
        for channel in ("reasoning", "text"):
            whole = "".join(text for item in items for text in _texts(item, channel))
            # All of it without streaming, and otherwise what the stream's reader has yet to see.
            streamed = answer.said.get(channel, "")
            if whole.startswith(streamed):
                self._say(runner, answer, channel, whole[len(streamed) :])
        self._end_answer(runner)
        tokens = _tokens(response.usage)
        self._counted.update(tokens)
        self.spans.generation(answer.model, tokens, runner.step, answer.began)

    def count_unreported(self, total: Usage) -> None:
        """Agents used as tools add to the run's usage even when they have no hooks."""
        if self._usage is None:
            self._counted = Counter(_tokens(total))
        self._usage = total
        if rest := Counter(_tokens(total)) - self._counted:
            self._counted.update(rest)
            self.spans.generation(None, {**usage(0, 0), **rest}, self.main.step)

    def watch_usage(self, total: Usage) -> None:
        if self._usage is None:
            self.count_unreported(total)
        self._usage = total

    def hand_off(self, runner: _Runner, to: Agent[Any]) -> None:
        # The call that asked for the handoff is not a tool's.
        self._asked = {key: asked for key, asked in self._asked.items() if asked[0] is not runner}
        self.end(runner)
        runner.handoff = object()
        self.spans.start(runner.handoff, "delegation", to.name, parent=runner.parent)

    def start_tool(self, context: Any, tool: Any) -> None:
        call_id = _call_id(context, tool)
        runner, item = self._asked.pop(call_id, (self.main, {}))
        arguments = _parse(getattr(context, "tool_arguments", None) or item.get("action"))
        origin = get_function_tool_origin(tool) if isinstance(tool, FunctionTool) else None
        self._open_tool(runner, call_id, tool.name, arguments, origin.agent_name if origin else None)

    def _open_tool(self, runner: _Runner, call_id: str, name: str, arguments: Any, agent: str | None) -> None:
        self._running[call_id] = {"name": name, "arguments": to_data(arguments), "agent": agent}
        self.spans.start(call_id, "tool", name, arguments, parent=runner.step)
        if agent and call_id not in self._nested:
            nested = self._nested[call_id] = _Runner(parent=object())
            is_plain = isinstance(arguments, dict) and list(arguments) == ["input"]
            task = arguments["input"] if is_plain else arguments
            self.spans.start(nested.parent, "delegation", agent, task, parent=call_id)

    def end_tool(self, context: Any, tool: Any, result: object) -> None:
        call_id = _call_id(context, tool)
        self._running.pop(call_id, None)
        nested = self._nested.pop(call_id, None)
        # Only a trace tells of a failure that the tool's own `failure_error_function` has worded.
        traced = get_current_span()
        has_traced_error = traced and traced.span_data.type == "function" and traced.error
        if has_traced_error or (isinstance(result, str) and result.startswith(_TOOL_ERROR)):
            if nested:
                self._end_answer(nested)
            self.spans.fail(call_id, str(result))
            return
        if nested:
            self.end(nested, result)
            self.spans.complete(nested.parent, result)
        self.spans.complete(call_id, result)

    def start_approval(self, item: ToolApprovalItem) -> Question:
        call_id, name = item.call_id or str(uuid.uuid4()), item.name or "tool"
        runner, asked = self._asked.pop(call_id, (self.main, {}))
        arguments = _parse(item.arguments or asked.get("action"))
        # Nothing would tell the outcome of a call by a sub-agent that has no hooks.
        if asked:
            self.spans.start(call_id, "tool", name, arguments, parent=runner.step)
        return {
            "kind": "approval",
            "prompt": f"Run {name}?",
            "tool_call_id": call_id,
            "name": name,
            "arguments": arguments,
        }

    def end(self, runner: _Runner, output: object = None) -> None:
        self.spans.complete(runner.step, output)
        self.spans.complete(runner.handoff, output)

    def fail(self, error: BaseException) -> None:
        for runner in (*self._nested.values(), self.main):
            self._end_answer(runner)
        if self._usage:
            self.count_unreported(self._usage)
        self.spans.close(error)

    def _say(self, runner: _Runner, answer: _Answer, channel: str, text: str) -> None:
        if text:
            answer.said[channel] = answer.said.get(channel, "") + text
            write = self.spans.text if channel == "text" else self.spans.reasoning
            write(text, runner.step, message_id=answer.id)

    def _end_answer(self, runner: _Runner) -> None:
        answer, runner.answer = runner.answer, None
        if answer and answer.said:
            self.spans.end_message(runner.step, message_id=answer.id)

    def _report_hosted_tool(self, runner: _Runner, item: dict[str, Any]) -> None:
        """Tools that OpenAI runs get no hooks."""
        key = item.get("approval_request_id") or item["id"]
        name = item.get("name") or item["type"].removesuffix("_call")
        given = _first(item, "arguments", "action", "queries", "code")
        self.spans.start(key, "tool", name, _parse(given), parent=runner.step)
        if item.get("error") or item.get("status") == "failed":
            self.spans.fail(key, str(item.get("error") or "The tool failed."))
        else:
            self.spans.complete(key, _first(item, "output", "outputs", "results", "result"))

    def _report_skipped_tools(self, items: list[Any]) -> None:
        """A call that a guardrail refuses gets no hooks, only an output in the next input."""
        for item in items:
            call_id = _field(item, "call_id")
            if call_id in self._asked and _field(item, "type") == "function_call_output":
                runner, asked = self._asked.pop(call_id)
                arguments = _parse(asked.get("arguments"))
                self.spans.start(call_id, "tool", asked["name"], arguments, parent=runner.step)
                self.spans.fail(call_id, str(_field(item, "output")))


class _Hooks(RunHooks[Any]):
    """Without a report, they are a sub-agent's, and use that of the `run_agent()` they are in."""

    def __init__(self, report: _Report | None = None, others: RunHooks[Any] | None = None) -> None:
        self._own = report
        self._others = others or RunHooks[Any]()

    def _find(self, context: Any) -> tuple[_Report, _Runner] | None:
        if self._own:
            self._own.watch_usage(context.usage)
            return self._own, self._own.main
        report = _current.get()
        runner = report.nested(context) if report else None
        return (report, runner) if report and runner else None

    async def on_agent_start(self, context: Any, agent: Any) -> None:
        await self._others.on_agent_start(context, agent)

    async def on_agent_end(self, context: Any, agent: Any, output: Any) -> None:
        await self._others.on_agent_end(context, agent, output)

    async def on_llm_start(self, context: Any, agent: Any, system_prompt: str | None, input_items: list[Any]) -> None:
        if self._own:
            self._own.count_unreported(context.usage)
        if found := self._find(context):
            found[0].start_model(found[1], agent, input_items)
        await self._others.on_llm_start(context, agent, system_prompt, input_items)

    async def on_llm_end(self, context: Any, agent: Any, response: ModelResponse) -> None:
        if found := self._find(context):
            found[0].end_model(found[1], response)
        await self._others.on_llm_end(context, agent, response)

    async def on_handoff(self, context: Any, from_agent: Any, to_agent: Any) -> None:
        if found := self._find(context):
            found[0].hand_off(found[1], to_agent)
        await self._others.on_handoff(context, from_agent, to_agent)

    async def on_tool_start(self, context: Any, agent: Any, tool: Any) -> None:
        if self._own:
            self._own.watch_usage(context.usage)
        if report := self._own or _current.get():
            report.start_tool(context, tool)
        await self._others.on_tool_start(context, agent, tool)

    async def on_tool_end(self, context: Any, agent: Any, tool: Any, result: object) -> None:
        if report := self._own or _current.get():
            report.end_tool(context, tool, result)
        await self._others.on_tool_end(context, agent, tool, result)


sub_agent_hooks: RunHooks[Any] = _Hooks()
"""For `agent.as_tool(..., hooks=sub_agent_hooks)`: the SDK does not pass a run's hooks down."""


def _call_id(context: Any, tool: Any) -> str:
    return str(getattr(context, "tool_call_id", None) or f"{tool.name}-{id(context):x}")


def _field(value: Any, name: str) -> Any:
    return value.get(name) if isinstance(value, dict) else getattr(value, name, None)


def _first(item: dict[str, Any], *names: str) -> Any:
    return next((item[name] for name in names if item.get(name) is not None), None)


def _parse(arguments: Any) -> Any:
    try:
        return json.loads(arguments) if isinstance(arguments, str) else arguments
    except ValueError:
        return arguments


def _texts(item: dict[str, Any], channel: str) -> Iterator[str]:
    if item.get("type") == ("message" if channel == "text" else "reasoning"):
        for part in (*(item.get("summary") or ()), *(item.get("content") or ())):
            yield part.get("text") or part.get("refusal") or ""


def _tokens(counts: Usage) -> dict[str, int]:
    return usage(
        counts.input_tokens,
        counts.output_tokens,
        counts.input_tokens_details.cached_tokens,
        counts.output_tokens_details.reasoning_tokens,
    )
