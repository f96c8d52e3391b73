"""Runs an agent of the OpenAI Agents SDK, and reports what it does."""

from __future__ import annotations

import asyncio
import inspect
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from ._adapters.common import requires, resolve_run
from ._adapters.pauses import OnInterrupt, Pauses
from ._adapters.questions import ask_all, is_approval, reason_of
from ._adapters.spans import Spans
from ._adapters.tally import counting
from ._run.signal import AsyncSignal
from ._waiting import run_async

with requires("openai-agents", "openai-agents"):
    from agents import (
        Agent,
        ModelResponse,
        RunContextWrapper,
        RunHooks,
        Runner,
        RunResult,
        RunResultStreaming,
        RunState,
        StreamEvent,
    )

    from ._adapters.openai_items import tokens_of
    from ._adapters.openai_report import Loop, Report

if TYPE_CHECKING:
    from . import BaseRun

__all__ = ["run_agent", "run_agent_sync", "sub_agent_hooks"]

_current: ContextVar[Report | None] = ContextVar("runfeed_openai_agents", default=None)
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
    spans = Spans(resolve_run(run))
    report = Report(spans, options.get("run_config"), stream)
    options["hooks"] = _Hooks(report, options.get("hooks"))
    pauses = Pauses(spans.run, f"openai-agents:{agent.name}", on_interrupt)
    outer = _current.get()
    # An input guardrail may run an agent before there is any span.
    spans.is_nested |= bool(outer and outer.is_running and outer.spans.run is spans.run)
    if spans.is_nested:
        spans.start(report.main, "delegation", agent.name, input if isinstance(input, str) else None)
    token = _current.set(report)
    try:
        if saved := pauses.take():
            input = await RunState.from_json(agent, saved["state"], context_override=_context_of(options))
            report.recall(saved["calls"])
            await _resolve_approvals(input, report, question_timeout, pauses.suspend)
        while (result := await _run(agent, input, report, stream, on_event, options)).interruptions:
            input = result.to_state()
            if pauses.are_saved:
                pauses.save({"state": _without_context(input), "calls": report.unfinished_calls()})
            await _resolve_approvals(input, report, question_timeout, pauses.suspend)
        if isinstance(result.final_output, str) and result.last_agent.output_type in (None, str):
            report.say_output(result.final_output)
        report.end(report.main, result.final_output)
        spans.close()
        return result
    except BaseException as error:
        report.fail(error)
        raise
    finally:
        report.is_running = False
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


async def _run(
    agent: Agent[Any],
    input: Any,
    report: Report,
    stream: bool,
    on_event: Callable[[StreamEvent], object] | None,
    options: dict[str, Any],
) -> RunResult | RunResultStreaming:
    """Runs the SDK until it ends or pauses."""
    if isinstance(input, RunState):
        context = input._context or _context_of(options)
    else:
        context = _context_of(options)
        options = {**options, "context": context}
    spans, signal = report.spans, AsyncSignal(report.spans.run._writer)
    result: RunResult | RunResultStreaming
    try:
        with (
            counting(context.usage, tokens_of, spans, report.main) as report.reported,
            spans.find_tool(report.calling_span),
        ):
            # No hook would stop a retry, or a sub-agent that has no hooks.
            async with signal.cancel_scope():
                if stream:
                    result = Runner.run_streamed(agent, input, **options)
                    await _read(result, report, on_event)
                else:
                    result = await Runner.run(agent, input, **options)
    except Exception:
        # The SDK wraps what a tool's hook raises.
        signal.raise_if_aborted()
        raise
    signal.raise_if_aborted()
    return result


async def _read(result: RunResultStreaming, report: Report, on_event: Callable[[StreamEvent], object] | None) -> None:
    try:
        async for event in result.stream_events():
            report.spans.signal.raise_if_aborted()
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


async def _resolve_approvals(state: RunState[Any], report: Report, timeout: float | None, suspend: bool) -> None:
    items = state.get_interruptions()
    approvals = [report.start_approval(item) for item in items]
    answers = await run_async(ask_all(report.spans.run, [question for question, _ in approvals], timeout, suspend))
    for item, (_, call), answer in zip(items, approvals, answers, strict=True):
        if is_approval(answer):
            state.approve(item)
            continue
        state.reject(item, rejection_message=reason_of(answer))
        if call:
            report.refuse(call, reason_of(answer) or "It was not approved.")


class _Hooks(RunHooks[Any]):
    """Without a report, they are a sub-agent's, and use that of the `run_agent()` they are in."""

    def __init__(self, report: Report | None = None, others: RunHooks[Any] | None = None) -> None:
        self._own = report
        self._others = RunHooks[Any]() if others is None or isinstance(others, _Hooks) else others

    def _find(self, context: Any) -> tuple[Report, Loop] | None:
        if self._own:
            return self._own, self._own.main
        report = _current.get()
        loop = report.inner_loop(context) if report else None
        return (report, loop) if report and loop else None

    async def on_agent_start(self, context: Any, agent: Any) -> None:
        await self._others.on_agent_start(context, agent)

    async def on_agent_end(self, context: Any, agent: Any, output: Any) -> None:
        await self._others.on_agent_end(context, agent, output)

    async def on_llm_start(self, context: Any, agent: Any, system_prompt: str | None, input_items: list[Any]) -> None:
        if found := self._find(context):
            found[0].start_model(found[1], agent, input_items)
        await self._others.on_llm_start(context, agent, system_prompt, input_items)

    async def on_llm_end(self, context: Any, agent: Any, response: ModelResponse) -> None:
        if found := self._find(context):
            found[0].end_model(found[1], agent, response)
        await self._others.on_llm_end(context, agent, response)

    async def on_handoff(self, context: Any, from_agent: Any, to_agent: Any) -> None:
        if found := self._find(context):
            found[0].hand_off(found[1], to_agent)
        await self._others.on_handoff(context, from_agent, to_agent)

    async def on_tool_start(self, context: Any, agent: Any, tool: Any) -> None:
        if report := self._own or _current.get():
            report.start_tool(context, tool)
        await self._others.on_tool_start(context, agent, tool)

    async def on_tool_end(self, context: Any, agent: Any, tool: Any, result: object) -> None:
        if report := self._own or _current.get():
            report.end_tool(context, tool, result)
        await self._others.on_tool_end(context, agent, tool, result)


sub_agent_hooks: RunHooks[Any] = _Hooks()
"""For `agent.as_tool(..., hooks=sub_agent_hooks)`: the SDK does not pass a run's hooks down."""
