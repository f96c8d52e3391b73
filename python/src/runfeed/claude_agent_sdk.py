"""Connects the Claude Agent SDK: `async for message in observe(query(...))`."""

from __future__ import annotations

import logging
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Coroutine
from typing import Any

from . import BaseRun, RunfeedError
from ._adapters.common import requires, resolve_run
from ._adapters.questions import ask_or_none, is_approval, reason_of, tool_question
from ._adapters.spans import Spans
from ._pipe.pipe import Pipe
from ._pipe.source import opened_async
from ._waiting import run_async

with requires("the Claude Agent SDK", "claude-agent-sdk"):
    from claude_agent_sdk import types

    from ._adapters.claude_records import record_of

__all__ = ["ask_permission", "observe"]

_log = logging.getLogger("runfeed")

# The key of a turn's step. A delegation's key is the id of the call that began it.
_TURN = 0
_SUB_AGENT_TOOLS = ("Agent", "Task")


async def observe(
    messages: AsyncIterable[types.Message], run: BaseRun | None = None
) -> AsyncGenerator[types.Message, None]:
    """Gives each message on unchanged, after publishing it to `run`, or else to the current run."""
    run = resolve_run(run)
    session = _Session(run)
    try:
        async with opened_async(messages):
            async for message in messages:
                await run_async(run._writer.ready())
                session.read(message)
                yield message
    except BaseException as error:
        session.end(error)
        raise
    session.end("The messages ended before its result.")


def ask_permission(
    run: BaseRun | None = None, *, timeout: float | None = None
) -> Callable[[str, dict[str, Any], types.ToolPermissionContext], Coroutine[Any, Any, types.PermissionResult]]:
    """Gives a `can_use_tool` that asks on `run`, or else on the current run, and denies after `timeout` seconds."""

    async def can_use_tool(
        name: str, arguments: dict[str, Any], context: types.ToolPermissionContext
    ) -> types.PermissionResult:
        if name == "AskUserQuestion":
            return await _answer_questions(resolve_run(run), arguments, context.tool_use_id, timeout)
        question = tool_question(context.tool_use_id, name, arguments, kind="permission", prompt=context.title)
        [answer] = await ask_or_none(resolve_run(run), [question], timeout)
        if is_approval(answer):
            return types.PermissionResultAllow()
        return types.PermissionResultDeny(message=reason_of(answer) or "It was not approved.")

    return can_use_tool


async def _answer_questions(
    run: BaseRun, arguments: dict[str, Any], call_id: str | None, timeout: float | None
) -> types.PermissionResult:
    """Claude's own questions come as a request for permission, and their answers go back in the tool's input."""
    questions = [
        {
            "kind": "input",
            "prompt": each["question"],
            "tool_call_id": call_id,
            "choices": [option["label"] for option in each.get("options", [])],
            "multiple": each.get("multiSelect"),
        }
        for each in arguments.get("questions", [])
    ]
    values = await ask_or_none(run, questions, timeout)
    if None in values:
        return types.PermissionResultDeny(message="Nobody answered.")
    answers = {
        question["prompt"]: ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        for question, value in zip(questions, values, strict=True)
    }
    return types.PermissionResultAllow(updated_input={**arguments, "answers": answers})


class _Session:
    """Sends each turn to the server as a `claude-code` stream, and adds what that format lacks: its spans."""

    def __init__(self, run: BaseRun) -> None:
        self._spans = Spans(run)
        self._pipe: Pipe | None = None
        # For each call that has no result yet, the call of the sub-agent that made it.
        self._open_calls: dict[str, str | None] = {}
        # The calls that have begun in pieces, and have yet to come whole.
        self._partial_calls: set[str] = set()
        self._has_answered = False
        # The call that began each task.
        self._tasks: dict[str, str | None] = {}
        self._in_background: set[str] = set()

    def read(self, message: types.Message) -> None:
        self._spans.signal.raise_if_aborted()
        record = record_of(message)
        if record is None:
            return
        if not isinstance(message, (types.SystemMessage, types.RateLimitEvent)) or record.get("subtype") == "init":
            self._begin_turn(record)
        if isinstance(message, types.UserMessage):
            self._read_results(message)
            # The SDK drops `isSynthetic`. A prompt is echoed before its answer, and a skill's body comes after a call.
            if self._has_answered and message.origin is None:
                record["isSynthetic"] = True
        self._send(record)
        match message:
            case types.AssistantMessage():
                self._read_calls(message)
            case types.StreamEvent(event={"content_block": {"type": "tool_use", "id": call_id}}):
                self._open_calls[call_id] = message.parent_tool_use_id
                self._partial_calls.add(call_id)
            case types.StreamEvent(event={"type": "message_start" | "message_stop"}, parent_tool_use_id=None):
                self._forget_partial_calls()
            case types.TaskStartedMessage():
                self._tasks[message.task_id] = message.tool_use_id
            case types.TaskNotificationMessage():
                self._end_task(message)
            case types.ResultMessage():
                self._end_turn(message)

    def end(self, error: BaseException | str) -> None:
        """Fails whatever is still open."""
        reason = str(error) or type(error).__name__
        for call_id, parent in reversed(self._open_calls.items()):
            content = [types.ToolResultBlock(call_id, reason, is_error=True)]
            self._send(record_of(types.UserMessage(list(content), parent_tool_use_id=parent)) or {})
        self._end_stream(reason if _TURN in self._spans else None)
        self._spans.close(error)

    def _forget_partial_calls(self) -> None:
        """Claude Code has abandoned them, and the server withdraws them."""
        while self._partial_calls:
            self._open_calls.pop(self._partial_calls.pop(), None)

    def _begin_turn(self, record: dict[str, Any]) -> None:
        if _TURN not in self._spans and record.get("parent_tool_use_id") is None:
            self._end_stream()
            self._spans.start(_TURN, "step", "claude", kind="agent")

    def _end_turn(self, result: types.ResultMessage) -> None:
        self._end_stream()
        self._has_answered = False
        if result.is_error:
            self._spans.fail(_TURN, "\n".join(result.errors or []) or result.result or result.subtype)
        else:
            self._spans.complete(_TURN, result.result if result.structured_output is None else result.structured_output)
        if result.deferred_tool_use:
            self._open_calls.pop(result.deferred_tool_use.id, None)

    def _read_calls(self, message: types.AssistantMessage) -> None:
        parent = message.parent_tool_use_id
        self._has_answered |= parent is None
        for call in message.content:
            if not isinstance(call, types.ToolUseBlock):
                continue
            self._open_calls[call.id] = parent
            self._partial_calls.discard(call.id)
            if call.name in _SUB_AGENT_TOOLS:
                agent, task = call.input.get("subagent_type") or "general-purpose", call.input.get("prompt")
                # The server names the call as the parent span of the sub-agent's events.
                self._spans.start(call.id, "delegation", agent, task, parent=parent or _TURN, span_id=call.id)

    def _read_results(self, message: types.UserMessage) -> None:
        details = message.tool_use_result
        for result in message.content:
            if not isinstance(result, types.ToolResultBlock):
                continue
            call_id = result.tool_use_id
            self._open_calls.pop(call_id, None)
            if isinstance(details, dict) and details.get("status") == "async_launched":
                self._in_background.add(call_id)
                self._spans.suspend(call_id)
            elif result.is_error:
                self._spans.fail(call_id, _text(result.content))
            else:
                self._spans.complete(call_id, _text(result.content))

    def _end_task(self, task: types.TaskNotificationMessage) -> None:
        """A sub-agent in the background ends here. Any other ends with its call, which has its answer."""
        call_id = self._tasks.pop(task.task_id, None) or task.tool_use_id
        if call_id not in self._in_background:
            return
        if task.status == "completed":
            self._spans.complete(call_id, task.summary)
        else:
            self._spans.fail(call_id, task.summary or task.status)

    def _send(self, record: dict[str, Any]) -> None:
        if (parent := record.get("parent_tool_use_id")) in self._spans:
            record["subagent_type"] = self._spans.context(parent)["agent"]
        if self._pipe is None:
            self._pipe = Pipe(self._spans.run._writer, "claude-code", context=self._spans.context(_TURN))
        try:
            self._pipe.push(record)
        except RunfeedError as error:
            if error.code == "event_too_large" and (shorter := _without_results(record, error)) != record:
                self._send(shorter)
            elif error.code not in ("run_ended", "feed_closed"):
                _log.warning("Left out a message of type %s: %s", record["type"], error)

    def _end_stream(self, error: str | None = None) -> None:
        pipe, self._pipe = self._pipe, None
        if pipe:
            pipe.end(error)


def _without_results(record: dict[str, Any], error: RunfeedError) -> dict[str, Any]:
    """The same message with a note in place of each tool's result, so that its calls still end."""
    if record["type"] != "user" or isinstance(record["message"]["content"], str):
        return record
    note = {"content": f"The result was left out ({error.code})."}
    content = [block | note for block in record["message"]["content"] if block["type"] == "tool_result"]
    return {**record, "tool_use_result": None, "message": {"role": "user", "content": content}}


def _text(content: str | list[dict[str, Any]] | None) -> str:
    return content if isinstance(content, str) else "".join(block.get("text", "") for block in content or [])
