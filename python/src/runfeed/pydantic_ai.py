"""Connects Pydantic AI: `agent.run(prompt, capabilities=[RunfeedCapability(run)])`."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import AsyncIterable, Awaitable, Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from . import BaseRun, current_run
from ._adapters.common import requires, to_data, usage
from ._adapters.pauses import OnInterrupt, Pauses
from ._adapters.questions import Question, ask_or_none, is_approval, reason_of, tool_question
from ._adapters.spans import Spans

with requires("Pydantic AI", "pydantic-ai"):
    from pydantic_ai import (
        AgentRunResult,
        DeferredToolRequests,
        DeferredToolResults,
        RunContext,
        ToolDenied,
        UserPromptNode,
        messages,
    )
    from pydantic_ai.capabilities import AbstractCapability
    from pydantic_ai.models import ModelRequestContext
    from pydantic_ai.tools import ToolDefinition
    from pydantic_ai.usage import RequestUsage, RunUsage

__all__ = ["RunfeedCapability"]

# The keys of an agent run's own spans. A tool's key is its call's id.
_AGENT, _MODEL = 0, 1

# An agent that runs inside a tool is a sub-agent.
_calling_tool: ContextVar[tuple[Spans, str] | None] = ContextVar("runfeed_pydantic_ai_tool", default=None)


@dataclass
class RunfeedCapability(AbstractCapability[Any]):
    """Publishes an agent's work to `run`, or else to the current run. With neither it does nothing.

    `stream` makes even `agent.run()` stream from the model. With `questions`, a tool that needs a
    person asks on the run, and is denied after `timeout` seconds without an answer. With
    `on_interrupt="suspend"` the run is suspended meanwhile.
    """

    run: BaseRun | None = None
    _: KW_ONLY
    stream: bool = False
    questions: bool = True
    timeout: float | None = None
    on_interrupt: OnInterrupt = "wait"

    async def for_run(self, ctx: RunContext[Any]) -> AbstractCapability[Any]:
        outer, call_id = _calling_tool.get() or (None, None)
        run = self.run or (outer.run if outer else current_run())
        if run is None:
            return self
        if outer and outer.run is run:
            return _AgentRun(self, Spans(run, outer.context(call_id)), None)
        return _AgentRun(self, Spans(run), Pauses(run, f"pydantic-ai:{_name(ctx)}", self.on_interrupt))


@dataclass
class _Tally:
    """The tokens accounted for in one `RunUsage`, which an agent may share with its sub-agents."""

    tokens: Counter[str]
    agents: int = 0


_tallies: dict[int, _Tally] = {}


@dataclass
class _Response:
    """What has been published of one model response."""

    context: dict[str, str] = field(default_factory=dict)
    text: str = ""
    reasoning: str = ""
    is_whole: bool = False


class _AgentRun(AbstractCapability[Any]):
    """Follows one run of one agent. A sub-agent has no `pauses`, since the tool that it runs in cannot be saved."""

    def __init__(self, options: RunfeedCapability, spans: Spans, pauses: Pauses | None) -> None:
        self._options = options
        self._spans = spans
        self._pauses = pauses
        # The results of the last response's tools, which are not in the history while others wait.
        self._results: list[messages.ModelRequestPart] = []
        self._response = _Response()
        self._tally = _Tally(Counter())
        self._native_calls: set[str] = set()

    @property
    def has_wrap_run_event_stream(self) -> bool:
        # True would turn every request into a streamed one, which some models refuse.
        return self._options.stream

    async def wrap_run(
        self, ctx: RunContext[Any], *, handler: Callable[[], Awaitable[AgentRunResult[Any]]]
    ) -> AgentRunResult[Any]:
        name = _name(ctx)
        if self._pauses is None:
            self._spans.start(_AGENT, "delegation", name, ctx.prompt)
        else:
            self._spans.start(_AGENT, "step", name, ctx.prompt, kind="agent")
        try:
            with self._counting(ctx.usage):
                result = await handler()
        except BaseException as error:
            self._spans.fail(_AGENT, error)
            raise
        if isinstance(result.output, DeferredToolRequests):
            for call in (*result.output.calls, *result.output.approvals):
                self._spans.suspend(call.tool_call_id)
        self._spans.complete(_AGENT, result.output)
        return result

    async def before_node_run(self, ctx: RunContext[Any], *, node: Any) -> Any:
        """Puts an earlier attempt's history and the answers to its questions in the place of the prompt."""
        saved = self._pauses.take() if self._pauses and isinstance(node, UserPromptNode) else None
        if not saved or not self._pauses:
            return node
        results = await self._ask(saved["questions"], self._pauses.suspend)
        ctx.messages[:] = messages.ModelMessagesTypeAdapter.validate_json(saved["messages"])
        return replace(node, user_prompt=None, deferred_tool_results=results)

    async def wrap_model_request(
        self,
        ctx: RunContext[Any],
        *,
        request_context: ModelRequestContext,
        handler: Callable[[ModelRequestContext], Awaitable[messages.ModelResponse]],
    ) -> messages.ModelResponse:
        self._spans.signal.raise_if_aborted()
        self._results = []
        self._spans.start(_MODEL, "step", request_context.model.model_name, parent=_AGENT, kind="model")
        context = self._spans.context(_MODEL)
        self._response = _Response({**context, "message_id": context["span_id"]})
        began = time.monotonic()
        try:
            response = await handler(request_context)
        except BaseException as error:
            self._spans.fail(_MODEL, error)
            raise
        self._read_response(response)
        tokens = _tokens(response.usage)
        self._tally.tokens.update(tokens)
        self._spans.generation(response.model_name, tokens, _MODEL, began)
        self._spans.complete(_MODEL)
        return response

    async def wrap_run_event_stream(
        self, ctx: RunContext[Any], *, stream: AsyncIterable[messages.AgentStreamEvent]
    ) -> AsyncIterable[messages.AgentStreamEvent]:
        async for event in stream:
            self._spans.signal.raise_if_aborted()
            self._read_event(event)
            yield event

    async def wrap_tool_execute(
        self,
        ctx: RunContext[Any],
        *,
        call: messages.ToolCallPart,
        tool_def: ToolDefinition,
        args: dict[str, Any],
        handler: Callable[[dict[str, Any]], Awaitable[Any]],
    ) -> Any:
        token = _calling_tool.set((self._spans, call.tool_call_id))
        try:
            return await handler(args)
        finally:
            _calling_tool.reset(token)

    async def handle_deferred_tool_calls(
        self, ctx: RunContext[Any], *, requests: DeferredToolRequests
    ) -> DeferredToolResults | None:
        if not self._options.questions:
            return None
        calls = [*requests.approvals, *(c for c in requests.calls if requests.kind(c.tool_call_id) == "question")]
        questions = [_question(call, requests) for call in calls]
        # A history can be resumed only with a result for every call, and the app has those of its own.
        if not self._pauses or not self._pauses.are_saved or len(calls) < len(requests.approvals) + len(requests.calls):
            return await self._ask(questions, suspend=False)
        history = [*ctx.messages, messages.ModelRequest(self._results)] if self._results else ctx.messages
        saved = messages.ModelMessagesTypeAdapter.dump_json(history).decode()
        self._pauses.save({"messages": saved, "questions": to_data(questions)})
        return await self._ask(questions, self._pauses.suspend)

    async def _ask(self, questions: list[Question], suspend: bool) -> DeferredToolResults:
        answers = await ask_or_none(self._spans.run, questions, self._options.timeout, suspend)
        results = DeferredToolResults()
        for question, answer in zip(questions, answers, strict=True):
            call_id = question["tool_call_id"]
            if question["kind"] == "input":
                results.calls[call_id] = "Nobody answered." if answer is None else answer
            else:
                results.approvals[call_id] = is_approval(answer) or ToolDenied(
                    reason_of(answer) or "It was not approved."
                )
        return results

    @contextmanager
    def _counting(self, total: RunUsage) -> Iterator[None]:
        """At the end, reports the tokens that no response showed: a rejected attempt's, or an unconnected agent's."""
        tally = self._tally = _tallies.setdefault(id(total), _Tally(Counter(_tokens(total))))
        tally.agents += 1
        try:
            yield
        finally:
            tally.agents -= 1
            if tally.agents == 0:
                del _tallies[id(total)]
                if rest := Counter(_tokens(total)) - tally.tokens:
                    self._spans.generation(None, {**usage(0, 0), **rest}, _AGENT)

    def _read_event(self, event: messages.AgentStreamEvent) -> None:
        match event:
            case messages.FunctionToolCallEvent(part=call):
                self._start_tool(call)
            case messages.FunctionToolResultEvent(part=result):
                self._results.append(result)
                self._end_tool(result)
            case messages.ModelResponseRejectedEvent():
                self._retract("The response was rejected.")
            case _ if self._response.is_whole:
                pass  # A cached response is streamed after it was given whole.
            case messages.PartStartEvent(part=messages.TextPart(content=text)):
                self._write(text=text)
            case messages.PartDeltaEvent(delta=messages.TextPartDelta(content_delta=text)):
                self._write(text=text)
            case messages.PartStartEvent(part=messages.ThinkingPart(content=text)):
                self._write(reasoning=text)
            case messages.PartDeltaEvent(delta=messages.ThinkingPartDelta(content_delta=str(text))):
                self._write(reasoning=text)
            case messages.PartEndEvent(part=messages.NativeToolCallPart() as part):
                self._read_native_tool(part)
            case messages.PartStartEvent(part=messages.NativeToolReturnPart() as part):
                self._read_native_tool(part)

    def _read_response(self, response: messages.ModelResponse) -> None:
        """Publishes what was not streamed."""
        text = "".join(part.content for part in response.parts if isinstance(part, messages.TextPart))
        reasoning = "".join(part.content for part in response.parts if isinstance(part, messages.ThinkingPart))
        written = self._response
        if not text.startswith(written.text):
            self._retract("The response was replaced.")
        if reasoning.startswith(written.reasoning):
            self._write(reasoning=reasoning[len(written.reasoning) :])
        for part in response.parts:
            if isinstance(part, (messages.NativeToolCallPart, messages.NativeToolReturnPart)):
                self._read_native_tool(part)
        self._write(text=text[len(written.text) :])
        written.is_whole = True
        if text:
            self._spans.end_message(**written.context)

    def _write(self, text: str = "", reasoning: str = "") -> None:
        response = self._response
        response.text += text
        response.reasoning += reasoning
        self._spans.reasoning(reasoning, **response.context)
        self._spans.text(text, **response.context)

    def _retract(self, reason: str) -> None:
        response = self._response
        response.text = response.reasoning = ""
        self._spans.emit("step.retracted", {"name": response.context.get("node"), "reason": reason}, **response.context)

    def _read_native_tool(self, part: messages.NativeToolCallPart | messages.NativeToolReturnPart) -> None:
        """A tool that the provider runs shows in the stream, and again in the response."""
        if isinstance(part, messages.NativeToolReturnPart):
            self._end_tool(part)
        elif part.tool_call_id not in self._native_calls:
            self._native_calls.add(part.tool_call_id)
            self._start_tool(part)

    def _start_tool(self, call: messages.BaseToolCallPart) -> None:
        self._spans.start(call.tool_call_id, "tool", call.tool_name, _arguments(call), parent=_AGENT)

    def _end_tool(self, result: messages.BaseToolReturnPart) -> None:
        if result.outcome == "success":
            self._spans.complete(result.tool_call_id, result.content)
        else:
            self._spans.fail(result.tool_call_id, result.model_response_str(wrap_if_error=False))


def _name(ctx: RunContext[Any]) -> str:
    return (ctx.agent and ctx.agent.name) or "agent"


def _question(call: messages.ToolCallPart, requests: DeferredToolRequests) -> dict[str, Any]:
    arguments, metadata = _arguments(call), requests.metadata.get(call.tool_call_id)
    question = tool_question(call.tool_call_id, call.tool_name, arguments, metadata=metadata)
    if requests.kind(call.tool_call_id) == "approval":
        return question
    words = arguments.get("question") if isinstance(arguments, dict) else None
    return {**question, "kind": "input", "prompt": words if isinstance(words, str) else call.tool_name}


def _arguments(call: messages.BaseToolCallPart) -> object:
    try:
        return call.args_as_dict(raise_if_invalid=True)
    except (ValueError, AssertionError):
        return call.args


def _tokens(counts: RequestUsage | RunUsage) -> dict[str, int]:
    return usage(counts.input_tokens, counts.output_tokens, counts.cache_read_tokens, counts.output_reasoning_tokens)
