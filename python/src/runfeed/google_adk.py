"""Connects Google's Agent Development Kit: `App(..., plugins=[RunfeedPlugin()])`."""

from __future__ import annotations

import asyncio
import sys
import uuid
from collections.abc import AsyncIterator
from contextlib import aclosing
from contextvars import ContextVar
from typing import Any

from . import BaseRun
from ._adapters.common import requires, resolve_run
from ._adapters.pauses import OnInterrupt, Pauses
from ._adapters.questions import Question, ask_or_none, is_approval, tool_question
from ._adapters.spans import Spans, find_spans

with requires("Google ADK", "google-adk"):
    from google.adk.agents import BaseAgent
    from google.adk.agents.context import Context
    from google.adk.agents.invocation_context import InvocationContext
    from google.adk.events import Event
    from google.adk.models.llm_request import LlmRequest
    from google.adk.models.llm_response import LlmResponse
    from google.adk.plugins import BasePlugin
    from google.adk.runners import Runner
    from google.adk.sessions import InMemorySessionService, Session
    from google.adk.tools.base_tool import BaseTool
    from google.adk.tools.tool_confirmation import ToolConfirmation
    from google.genai import types

    from ._adapters.adk_invocation import REQUEST_CONFIRMATION, REQUEST_INPUT, Call, Invocation

__all__ = ["RunfeedPlugin", "run_workflow"]

# Set where `run_workflow` asks, after ADK has paused and can be saved.
_leaves_questions: ContextVar[bool] = ContextVar("runfeed_google_adk_leaves_questions", default=False)


class RunfeedPlugin(BasePlugin):
    """Publishes each invocation to `run`, or else to the current run. With neither it only warns.

    With `questions`, a tool that needs a person asks on the run, and is refused after `timeout`
    seconds without an answer.
    """

    def __init__(self, run: BaseRun | None = None, *, questions: bool = True, timeout: float | None = None) -> None:
        super().__init__(name="runfeed")
        self._run = run
        self._questions = questions
        self._timeout = timeout
        self._invocations: dict[str, Invocation] = {}

    async def before_run_callback(self, *, invocation_context: InvocationContext) -> None:
        key, spans = invocation_context.invocation_id, find_spans(self._run, "RunfeedPlugin")
        if spans is None or not spans.claim(key):
            return
        invocation = Invocation(spans, key, invocation_context.session, invocation_context.user_content)
        invocation.may_ask = self._questions and (spans.is_nested or not _leaves_questions.get())
        self._invocations[key] = invocation
        # ADK calls no hook for an invocation whose task is cancelled.
        if task := asyncio.current_task():

            def end(_: object) -> None:
                self._end(key, asyncio.CancelledError())

            task.add_done_callback(end)
            invocation.on_end = lambda: task.remove_done_callback(end)

    async def after_run_callback(self, *, invocation_context: InvocationContext) -> None:
        self._end(invocation_context.invocation_id, _cancellation())

    async def on_run_error_callback(self, *, invocation_context: InvocationContext, error: Exception) -> None:
        self._end(invocation_context.invocation_id, error)

    async def on_event_callback(self, *, invocation_context: InvocationContext, event: Event) -> None:
        if invocation := self._find(invocation_context.invocation_id):
            invocation.take(event, invocation_context.plugin_manager.plugins[-1] is self)

    async def before_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        if invocation := self._find(callback_context.invocation_id):
            invocation.start_agent(agent, callback_context.branch)

    async def after_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        if invocation := self._find(callback_context.invocation_id):
            invocation.end_agent((agent.name, callback_context.branch), _cancellation())

    async def on_agent_error_callback(self, *, agent: BaseAgent, callback_context: Context, error: Exception) -> None:
        if invocation := self._find(callback_context.invocation_id):
            invocation.end_agent((agent.name, callback_context.branch), error)

    async def before_model_callback(self, *, callback_context: Context, llm_request: LlmRequest) -> None:
        if invocation := self._find(callback_context.invocation_id):
            invocation.spans.signal.raise_if_aborted()
            invocation.start_generation((callback_context.agent_name, callback_context.branch), llm_request.model)

    async def after_model_callback(self, *, callback_context: Context, llm_response: LlmResponse) -> None:
        if invocation := self._find(callback_context.invocation_id):
            invocation.count((callback_context.agent_name, callback_context.branch), llm_response)
            invocation.spans.signal.raise_if_aborted()

    async def before_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context
    ) -> dict[str, Any] | None:
        invocation = self._find(tool_context.invocation_id)
        if invocation is None:
            return None
        spans, call_id = invocation.spans, tool_context.function_call_id or uuid.uuid4().hex
        if tool.name == REQUEST_INPUT:
            if not invocation.may_ask:
                return None
            [answer] = await ask_or_none(spans.run, [_input_question(call_id, tool_args)], self._timeout)
            return _input_response(answer)
        agent = (tool_context.agent_name, tool_context.branch)
        call = invocation.enter_tool(agent, tool.name, tool_context.function_call_id, tool_args, tool_context)
        may_ask = invocation.may_ask and tool_context.tool_confirmation is None
        if may_ask and await tool.check_require_confirmation(tool_args, tool_context):
            await self._confirm(spans, call, tool, tool_args, tool_context, ToolConfirmation())
        return None

    async def after_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, result: dict[str, Any]
    ) -> dict[str, Any] | None:
        invocation = self._find(tool_context.invocation_id)
        if invocation is None:
            return None
        requests, call_id = tool_context.actions.requested_tool_confirmations, tool_context.function_call_id
        call, replacement = invocation.call_of(tool_context), None
        if invocation.may_ask and call_id in requests:
            # The tool asked by itself. As when ADK resumes it, it is called again with the answer.
            await self._confirm(invocation.spans, call, tool, tool_args, tool_context, requests.pop(call_id))
            tool_context.actions.skip_summarization = None
            second = await tool.run_async(args=tool_args, tool_context=tool_context)
            replacement = dict(second) if isinstance(second, dict) else {"result": second}
            if isinstance(result, dict):
                # Returning a result would skip the callbacks after this one.
                result.clear()
                result.update(replacement)
                replacement = None
        if call:
            call.result = result if replacement is None else replacement
        return replacement

    async def on_tool_error_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, error: Exception
    ) -> None:
        if invocation := self._find(tool_context.invocation_id):
            invocation.spans.fail(invocation.call_of(tool_context), error)

    async def _confirm(
        self,
        spans: Spans,
        call: Call | None,
        tool: BaseTool,
        arguments: dict[str, Any],
        context: Context,
        request: ToolConfirmation,
    ) -> None:
        call_id = spans.call_id(call, tool.name, context.function_call_id)
        question = tool_question(call_id, tool.name, arguments, prompt=request.hint, payload=request.payload)
        [answer] = await ask_or_none(spans.run, [question], self._timeout)
        context.tool_confirmation = _confirmation(request, answer)

    def _find(self, key: str) -> Invocation | None:
        if invocation := self._invocations.get(key):
            invocation.read_session()
        return invocation

    def _end(self, key: str, error: BaseException | None) -> None:
        if invocation := self._invocations.pop(key, None):
            invocation.spans.release(key)
            invocation.end(error)


async def run_workflow(
    runner: Runner, *, timeout: float | None = None, on_interrupt: OnInterrupt = "wait", **arguments: Any
) -> AsyncIterator[Event]:
    """`runner.run_async(**arguments)`, which asks on the current run whenever ADK pauses for a person, and resumes."""
    run = resolve_run(None)
    pauses = Pauses(run, f"google-adk:{runner.app_name}", on_interrupt)
    session = {"app_name": runner.app_name, "user_id": arguments["user_id"], "session_id": arguments["session_id"]}
    requests: list[types.FunctionCall] = []
    if saved := pauses.take():
        await _restore_session(runner, session, saved["session"])
        requests = [types.FunctionCall.model_validate(request) for request in saved["requests"]]
    while True:
        if requests:
            answers = await ask_or_none(run, [_question(request) for request in requests], timeout, pauses.suspend)
            parts = [_response(request, answer) for request, answer in zip(requests, answers, strict=True)]
            arguments = {**arguments, "new_message": types.Content(role="user", parts=parts), "state_delta": None}
        waiting: dict[str | None, types.FunctionCall] = {}
        names = (REQUEST_INPUT, REQUEST_CONFIRMATION) if pauses.are_saved else (REQUEST_INPUT,)
        _leaves_questions.set(pauses.are_saved)
        try:
            async with aclosing(runner.run_async(**arguments)) as events:
                async for event in events:
                    waiting.update({call.id: call for call in event.get_function_calls() if call.name in names})
                    for response in event.get_function_responses():
                        waiting.pop(response.id, None)
                    yield event
        finally:
            _leaves_questions.set(False)
        if not (requests := list(waiting.values())):
            return
        if pauses.are_saved:
            dumped = [request.model_dump(mode="json", exclude_none=True) for request in requests]
            pauses.save({"requests": dumped, "session": await _dump_session(runner, session)})


async def _dump_session(runner: Runner, key: dict[str, Any]) -> str | None:
    """Only a session that would end with the process."""
    is_in_memory = isinstance(runner.session_service, InMemorySessionService)
    session = await runner.session_service.get_session(**key) if is_in_memory else None
    return session.model_dump_json(exclude_none=True) if session else None


async def _restore_session(runner: Runner, key: dict[str, Any], dumped: str | None) -> None:
    if dumped is None:
        return
    service, saved = runner.session_service, Session.model_validate_json(dumped)
    # The app may have made the session anew, or this process may be the one that paused.
    session = await service.get_session(**key) or await service.create_session(**key, state=saved.state)
    known = {event.id for event in session.events}
    for event in saved.events:
        if event.id not in known:
            await service.append_event(session, event)


def _question(request: types.FunctionCall) -> Question:
    fields = request.args or {}
    if request.name == REQUEST_INPUT:
        return _input_question(request.id, fields)
    call, asked = fields["originalFunctionCall"], ToolConfirmation.model_validate(fields["toolConfirmation"])
    # ADK's own hint is written for a programmer.
    prompt = None if "FunctionResponse" in asked.hint else asked.hint
    return tool_question(call["id"], call["name"], call.get("args", {}), prompt=prompt, payload=asked.payload)


def _response(request: types.FunctionCall, answer: Any) -> types.Part:
    if request.name == REQUEST_INPUT:
        response = _input_response(answer)
    else:
        asked = ToolConfirmation.model_validate((request.args or {})["toolConfirmation"])
        response = _confirmation(asked, answer).model_dump()
    return types.Part(function_response=types.FunctionResponse(id=request.id, name=request.name, response=response))


def _confirmation(request: ToolConfirmation, answer: Any) -> ToolConfirmation:
    payload = answer.get("payload", request.payload) if isinstance(answer, dict) else request.payload
    return ToolConfirmation(hint=request.hint, confirmed=is_approval(answer), payload=payload)


def _input_question(call_id: str | None, request: dict[str, Any]) -> Question:
    return tool_question(
        call_id,
        REQUEST_INPUT,
        None,
        kind="input",
        prompt=request.get("message") or "The agent needs your input.",
        schema=request.get("response_schema"),
        payload=request.get("payload"),
    )


def _input_response(value: Any) -> dict[str, Any]:
    if value is None:
        return {"error": "Nobody answered."}
    return value if isinstance(value, dict) and value else {"result": value}


def _cancellation() -> BaseException | None:
    """ADK calls its ordinary closing hooks while it handles a cancellation, and gives them no other sign of it."""
    error = sys.exc_info()[1]
    return error if isinstance(error, (asyncio.CancelledError, GeneratorExit)) else None
