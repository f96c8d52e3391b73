"""Connects Pydantic AI: `agent.run(prompt, capabilities=[RunfeedCapability(run)])`."""

from __future__ import annotations

from collections import Counter
from collections.abc import AsyncIterable, Awaitable, Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any
from weakref import WeakValueDictionary

from . import BaseRun
from ._adapters.answer import Answer
from ._adapters.common import requires, to_data, usage
from ._adapters.pauses import OnInterrupt, Pauses
from ._adapters.questions import Question, ask_or_none, is_approval, reason_of, tool_question
from ._adapters.spans import Spans, find_spans
from ._adapters.tally import counting

with requires("Pydantic AI", "pydantic-ai"):
    from pydantic_ai import (
        AgentRunResult,
        CallToolsNode,
        DeferredToolRequests,
        DeferredToolResults,
        ModelRequestNode,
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

# The key of an agent run's own span. A tool's key is its call's id.
_AGENT = 0

# The agent runs that have yet to start. Both the agent and its call may have the capability.
_starting: WeakValueDictionary[object, _AgentRun] = WeakValueDictionary()


@dataclass
class RunfeedCapability(AbstractCapability[Any]):
    """Publishes an agent's work to `run`, or else to the current run. With neither it only warns.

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
        spans = find_spans(self.run, "RunfeedCapability")
        if spans is None:
            return self
        if first := _starting.get(_identity(ctx, spans)):
            first.add_options(self)
            return self
        agent_run = _starting[_identity(ctx, spans)] = _AgentRun(self, spans)
        return agent_run


@dataclass
class _Request:
    """What has become of one request to the model."""

    answer: Answer
    is_streaming: bool = False
    response: messages.ModelResponse | None = None
    # Whether every capability has let the response pass.
    is_accepted: bool = False
    native_calls: set[str] = field(default_factory=set)


class _AgentRun(AbstractCapability[Any]):
    """Follows one run of one agent."""

    def __init__(self, options: RunfeedCapability, spans: Spans) -> None:
        self._options = options
        self._spans = spans
        # A sub-agent has none, since the tool that it runs in cannot be saved.
        self._pauses: Pauses | None = None
        # The results of the last response's tools, which are not in the history while others wait.
        self._results: list[messages.ModelRequestPart] = []
        self._request = _Request(Answer(spans, None))
        self._reported: Counter[str] = Counter()

    def add_options(self, later: RunfeedCapability) -> None:
        names = ("stream", "questions", "timeout", "on_interrupt")
        given = {name: value for name in names if (value := getattr(later, name)) != getattr(RunfeedCapability, name)}
        self._options = replace(self._options, **given)

    @property
    def has_wrap_run_event_stream(self) -> bool:
        # True would turn every request into a streamed one, which some models refuse.
        return self._options.stream

    async def wrap_run(
        self, ctx: RunContext[Any], *, handler: Callable[[], Awaitable[AgentRunResult[Any]]]
    ) -> AgentRunResult[Any]:
        _starting.pop(_identity(ctx, self._spans), None)
        name = _name(ctx)
        if self._spans.is_nested:
            self._spans.start(_AGENT, "delegation", name, ctx.prompt)
        else:
            self._pauses = Pauses(self._spans.run, f"pydantic-ai:{name}", self._options.on_interrupt)
            self._spans.start(_AGENT, "step", name, ctx.prompt, kind="agent")
        try:
            with counting(ctx.usage, _tokens, self._spans, _AGENT) as self._reported:
                result = await handler()
        except BaseException as error:
            response = self._request.response
            # Only checks follow a whole response that asks for no tool.
            if isinstance(error, Exception) and response and not response.tool_calls:
                self._request.answer.withdraw("The answer was rejected.")
            self._spans.fail(_AGENT, error)
            raise
        if isinstance(result.output, str):
            self._say_output(result.output)
        if isinstance(result.output, DeferredToolRequests):
            for call in (*result.output.calls, *result.output.approvals):
                self._spans.suspend(call.tool_call_id)
        self._spans.complete(_AGENT, result.output)
        return result

    async def before_node_run(self, ctx: RunContext[Any], *, node: Any) -> Any:
        if isinstance(node, ModelRequestNode):
            if not self._request.is_accepted:
                self._request.answer.withdraw("The response was rejected.")
            self._request, self._results = _Request(Answer(self._spans, None, _AGENT)), []
        elif isinstance(node, CallToolsNode) and ctx.run_step > 0:
            # A capability around this one may have replaced the response. That of step 0 is the history's.
            self._request.is_accepted = True
            self._read_response(node.model_response)
            self._request.answer.end()
        return await self._resume(ctx, node) if isinstance(node, UserPromptNode) else node

    async def _resume(self, ctx: RunContext[Any], node: UserPromptNode[Any, Any]) -> UserPromptNode[Any, Any]:
        """Puts an earlier attempt's history and the answers to its questions in the place of the prompt."""
        saved = self._pauses.take() if self._pauses else None
        if not saved or not self._pauses:
            return node
        call_ids = saved.get("call_ids") or [question["tool_call_id"] for question in saved["questions"]]
        results = await self._ask(call_ids, saved["questions"], self._pauses.suspend)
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
        answer = self._request.answer
        answer.model, self._request.is_streaming = request_context.model.model_name, True
        answer.open()
        try:
            response = await handler(request_context)
        except BaseException as error:
            # A stream that breaks cancels the handler, so an `Exception` after some words is a hook's verdict.
            if isinstance(error, Exception):
                answer.withdraw("The response was rejected.")
            answer.fail(error)
            raise
        finally:
            self._request.is_streaming = False
        answer.model = response.model_name or answer.model
        self._read_response(response)
        tokens = _tokens(response.usage)
        self._reported.update(tokens)
        answer.count(tokens)
        answer.end()
        return response

    async def prepare_model_request(
        self, ctx: RunContext[Any], request_context: ModelRequestContext
    ) -> ModelRequestContext:
        """Comes before each retry and fallback too."""
        self._spans.signal.raise_if_aborted()
        return request_context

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
        self._spans.enter_tool(call.tool_call_id)
        return await handler(args)

    async def handle_deferred_tool_calls(
        self, ctx: RunContext[Any], *, requests: DeferredToolRequests
    ) -> DeferredToolResults | None:
        if not self._options.questions:
            return None
        calls = [*requests.approvals, *(c for c in requests.calls if requests.kind(c.tool_call_id) == "question")]
        call_ids = [call.tool_call_id for call in calls]
        questions = [_question(self._spans, call, requests) for call in calls]
        # A history can be resumed only with a result for every call, and the app has those of its own.
        if not self._pauses or not self._pauses.are_saved or len(calls) < len(requests.approvals) + len(requests.calls):
            return await self._ask(call_ids, questions, suspend=False)
        history = [*ctx.messages, messages.ModelRequest(self._results)] if self._results else ctx.messages
        saved = messages.ModelMessagesTypeAdapter.dump_json(history).decode()
        self._pauses.save({"messages": saved, "questions": to_data(questions), "call_ids": call_ids})
        return await self._ask(call_ids, questions, self._pauses.suspend)

    async def _ask(self, call_ids: list[str], questions: list[Question], suspend: bool) -> DeferredToolResults:
        answers = await ask_or_none(self._spans.run, questions, self._options.timeout, suspend)
        results = DeferredToolResults()
        for call_id, question, answer in zip(call_ids, questions, answers, strict=True):
            if question["kind"] == "input":
                results.calls[call_id] = "Nobody answered." if answer is None else answer
            else:
                results.approvals[call_id] = is_approval(answer) or ToolDenied(
                    reason_of(answer) or "It was not approved."
                )
        return results

    def _say_output(self, output: str) -> None:
        """A validator, an output function or a hook may give the caller other words than the model's."""
        answer, response = self._request.answer, self._request.response
        if output and answer.text.endswith(output):
            return
        if response and response.tool_calls:
            answer = Answer(self._spans, None, _AGENT)
        answer.say(output)

    def _read_event(self, event: messages.AgentStreamEvent) -> None:
        match event:
            case messages.FunctionToolCallEvent(part=call):
                self._start_tool(call)
            case messages.FunctionToolResultEvent(part=result):
                self._results.append(result)
                self._end_tool(result)
            case messages.ModelResponseRejectedEvent():
                self._request.answer.withdraw("The response was rejected.")
            case _ if not self._request.is_streaming:
                pass  # A cached response is streamed after it was given whole.
            case messages.PartStartEvent(part=messages.TextPart(content=text)):
                self._request.answer.write(text=text)
            case messages.PartDeltaEvent(delta=messages.TextPartDelta(content_delta=text)):
                self._request.answer.write(text=text)
            case messages.PartStartEvent(part=messages.ThinkingPart(content=text)):
                self._request.answer.write(reasoning=text)
            case messages.PartDeltaEvent(delta=messages.ThinkingPartDelta(content_delta=str(text))):
                self._request.answer.write(reasoning=text)
            case messages.PartEndEvent(part=messages.NativeToolCallPart() as part):
                self._read_native_tool(part)
            case messages.PartStartEvent(part=messages.NativeToolReturnPart() as part):
                self._read_native_tool(part)

    def _read_response(self, response: messages.ModelResponse) -> None:
        """Publishes what was not streamed."""
        text = "".join(part.content for part in response.parts if isinstance(part, messages.TextPart))
        reasoning = "".join(part.content for part in response.parts if isinstance(part, messages.ThinkingPart))
        for part in response.parts:
            if isinstance(part, (messages.NativeToolCallPart, messages.NativeToolReturnPart)):
                self._read_native_tool(part)
        self._request.answer.settle(text, reasoning)
        self._request.response = response

    def _read_native_tool(self, part: messages.NativeToolCallPart | messages.NativeToolReturnPart) -> None:
        """A tool that the provider runs shows in the stream, and again in the response."""
        if isinstance(part, messages.NativeToolReturnPart):
            self._end_tool(part)
        elif part.tool_call_id not in self._request.native_calls:
            self._request.native_calls.add(part.tool_call_id)
            self._start_tool(part)

    def _start_tool(self, call: messages.BaseToolCallPart) -> None:
        self._spans.start(call.tool_call_id, "tool", call.tool_name, _arguments(call), parent=_AGENT)

    def _end_tool(self, result: messages.BaseToolReturnPart) -> None:
        if result.outcome == "success":
            self._spans.complete(result.tool_call_id, result.content)
        else:
            self._spans.fail(result.tool_call_id, result.model_response_str(wrap_if_error=False))


def _identity(ctx: RunContext[Any], spans: Spans) -> object:
    return spans.run, ctx.run_id, id(ctx.usage)


def _name(ctx: RunContext[Any]) -> str:
    return (ctx.agent and ctx.agent.name) or "agent"


def _question(spans: Spans, call: messages.ToolCallPart, requests: DeferredToolRequests) -> dict[str, Any]:
    arguments, metadata = _arguments(call), requests.metadata.get(call.tool_call_id)
    question = tool_question(
        spans.call_id(call.tool_call_id, call.tool_name), call.tool_name, arguments, metadata=metadata
    )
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
    return usage(
        counts.input_tokens,
        counts.output_tokens,
        counts.cache_read_tokens,
        counts.output_reasoning_tokens,
        counts.cache_write_tokens,
    )
