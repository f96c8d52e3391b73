"""Turns one invocation of a Google ADK runner into events."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from google.adk.agents import BaseAgent
from google.adk.events import Event
from google.adk.models.llm_response import LlmResponse
from google.genai import types

from .common import usage
from .spans import Spans

REQUEST_CONFIRMATION = "adk_request_confirmation"
REQUEST_INPUT = "adk_request_input"
# ADK words its own pauses as calls with these names. They are not the agent's tools.
_PAUSES = (REQUEST_CONFIRMATION, "adk_request_credential", REQUEST_INPUT)

# An agent's name and its branch, since one agent may run in several branches at once.
AgentKey = tuple[str, str | None]


@dataclass
class _Generation:
    model: str | None
    began: float = field(default_factory=time.monotonic)
    duration_ms: int | None = None
    tokens: dict[str, int] | None = None


@dataclass
class _Message:
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    has_text: bool = False
    has_reasoning: bool = False


class Invocation:
    def __init__(self, spans: Spans, is_nested: bool, message: types.Content | None) -> None:
        self.spans = spans
        # Whether a tool that needs a person asks while it is called.
        self.may_ask = False
        self.on_end: Callable[[], object] = lambda: None
        # What tools have returned, until an event gives the result as the model will see it.
        self.results: dict[str | None, object] = {}
        self._is_nested = is_nested
        self._input = _text(message) or None
        self._outputs: dict[AgentKey, str | None] = {}
        self._generations: dict[AgentKey, _Generation] = {}
        self._messages: dict[AgentKey, _Message] = {}
        self._transferred_to: str | None = None

    def start_agent(self, agent: BaseAgent, branch: str | None) -> None:
        key = (agent.name, branch)
        parent_name = agent.parent_agent and agent.parent_agent.name
        parent = next((other for other in reversed(self._outputs) if other[0] == parent_name), None)
        given, self._input = self._input, None
        if parent or self._is_nested or self._transferred_to == agent.name:
            self.spans.start(key, "delegation", agent.name, given, parent=parent)
        else:
            self.spans.start(key, "step", agent.name, given, kind="agent")
        self._outputs[key] = None

    def end_agent(self, key: AgentKey, error: BaseException | None) -> None:
        self._report_generation(key)
        self._messages.pop(key, None)
        output = self._outputs.pop(key, None)
        if error is None:
            self.spans.complete(key, output)
        else:
            self.spans.fail(key, error)

    def start_generation(self, key: AgentKey, model: str | None) -> None:
        self._report_generation(key)
        self._generations[key] = _Generation(model)

    def count(self, key: AgentKey, response: LlmResponse) -> None:
        """A streamed call repeats its running totals, so only the last ones count."""
        generation = self._generations.get(key)
        if generation is None:
            return
        generation.model = response.model_version or generation.model
        generation.duration_ms = round((time.monotonic() - generation.began) * 1000)
        if counts := response.usage_metadata:
            generation.tokens = usage(
                (counts.prompt_token_count or 0) + (counts.tool_use_prompt_token_count or 0),
                (counts.candidates_token_count or 0) + (counts.thoughts_token_count or 0),
                counts.cached_content_token_count,
                counts.thoughts_token_count,
            )

    def read(self, event: Event) -> None:
        key = (event.author, event.branch)
        if event.author == "user":
            return
        self._read_words(key, event)
        if event.partial:
            return
        self._read_tools(key, event)
        self._transferred_to = event.actions.transfer_to_agent or self._transferred_to
        if event.error_code or event.error_message:
            error = {"message": event.error_message or event.error_code, "code": event.error_code}
            self.spans.emit("error.reported", {"error": error}, key)
        if event.output is not None and key not in self.spans:
            # No hook tells when a workflow's function starts, so its step begins with its output.
            self.spans.start(event.id, "step", event.node_info.name or event.author, kind="node")
            self.spans.complete(event.id, event.output)

    def end(self, error: BaseException | None) -> None:
        self.on_end()
        for call_id, result in self.results.items():
            if result is not None:
                self.spans.complete(call_id, result)
        for key in reversed(list(self._outputs)):
            self.end_agent(key, error)
        if error is not None:
            self.spans.close(error)

    def _read_words(self, key: AgentKey, event: Event) -> None:
        """The event that follows partial ones repeats their text."""
        text, reasoning = _text(event.content), _text(event.content, thought=True)
        if not text and not reasoning:
            return
        message = self._messages.setdefault(key, _Message())
        context = {"message_id": message.id, "agent": event.author}
        if event.partial or not message.has_reasoning:
            self.spans.reasoning(reasoning, key, **context)
        if event.partial or not message.has_text:
            self.spans.text(text, key, **context)
        message.has_text |= bool(text)
        message.has_reasoning |= bool(reasoning)
        if event.partial:
            return
        message.has_reasoning = False
        if text:
            del self._messages[key]
            self.spans.end_message(key, **context)
            if key in self._outputs:
                self._outputs[key] = text

    def _read_tools(self, key: AgentKey, event: Event) -> None:
        for call in event.get_function_calls():
            if call.name not in _PAUSES:
                self.spans.start(call.id, "tool", call.name or "tool", call.args or {}, parent=key)
                if call.id in (event.long_running_tool_ids or ()):
                    self.spans.suspend(call.id)
        for response in event.get_function_responses():
            self.results.pop(response.id, None)
            result: dict[str, Any] = response.response or {}
            if response.id in event.actions.requested_tool_confirmations:
                self.spans.suspend(response.id)
            elif result.keys() == {"error"} and result["error"]:
                self.spans.fail(response.id, str(result["error"]))
            else:
                self.spans.complete(response.id, result)

    def _report_generation(self, key: AgentKey) -> None:
        generation = self._generations.pop(key, None)
        if generation and generation.duration_ms is not None:
            data = {"model": generation.model, "usage": generation.tokens, "duration_ms": generation.duration_ms}
            self.spans.emit("llm.generation", data, key)


def _text(content: types.Content | None, thought: bool = False) -> str:
    parts = (content and content.parts) or []
    return "".join(part.text or "" for part in parts if bool(part.thought) == thought)
