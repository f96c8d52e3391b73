"""Turns one invocation of a Google ADK runner into events."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field

from google.adk.agents import BaseAgent
from google.adk.events import Event
from google.adk.models.llm_response import LlmResponse
from google.adk.sessions import Session
from google.genai import types

from .answer import Answer
from .common import usage
from .spans import Spans

REQUEST_CONFIRMATION = "adk_request_confirmation"
REQUEST_INPUT = "adk_request_input"
# ADK words its own pauses as calls with these names. They are not the agent's tools.
_PAUSES = (REQUEST_CONFIRMATION, "adk_request_credential", REQUEST_INPUT)
_CODE_EXECUTION = "code_execution"

# An agent's name and its branch, since one agent may run in several branches at once.
AgentKey = tuple[str, str | None]


@dataclass
class _Generation:
    model: str | None
    began: float = field(default_factory=time.monotonic)
    duration_ms: int | None = None
    tokens: dict[str, int] | None = None


@dataclass(eq=False)
class Call:
    """A call of a tool, and the key of its span. Models repeat ids, even in one response."""

    identity: tuple[str | None, str, str | None]
    arguments: object
    # The context with which the tool runs.
    context: object = None
    # What the tool has returned, until an event gives the result as the model will see it.
    result: object = None


class Invocation:
    def __init__(self, spans: Spans, id: str, session: Session, message: types.Content | None) -> None:
        self.spans = spans
        # Whether a tool that needs a person asks while it is called.
        self.may_ask = False
        self.on_end: Callable[[], object] = lambda: None
        self._id = id
        self._session = session
        self._session_read = len(session.events)
        self._read_early: set[str] = set()
        self._calls: list[Call] = []
        self._cited: set[str] = set()
        # Answers that went on after their agent had failed, since ADK queues partial events.
        self._late: set[Answer] = set()
        self._input = _text(message) or None
        self._outputs: dict[AgentKey, str | None] = {}
        self._generations: dict[AgentKey, _Generation] = {}
        self._answers: dict[AgentKey, Answer] = {}
        self._transferred_to: str | None = None

    def start_agent(self, agent: BaseAgent, branch: str | None) -> None:
        key = (agent.name, branch)
        parent_name = agent.parent_agent and agent.parent_agent.name
        parent = next((other for other in reversed(self._outputs) if other[0] == parent_name), None)
        given, self._input = self._input, None
        if parent or self.spans.is_nested or self._transferred_to == agent.name:
            self.spans.start(key, "delegation", agent.name, given, parent=parent)
        else:
            self.spans.start(key, "step", agent.name, given, kind="agent")
        self._outputs[key] = None

    def end_agent(self, key: AgentKey, error: BaseException | None) -> None:
        self._report_generation(key)
        output = self._outputs.pop(key, None)
        if error is None:
            self.spans.complete(key, output)
        else:
            self.spans.fail(key, error)
            # A retry may use the ids of calls that will get no result.
            self._calls = [call for call in self._calls if call in self.spans or call.identity[0] != key[1]]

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
                getattr(counts, "cache_creation_input_tokens", None),
            )

    def enter_tool(self, key: AgentKey, name: str, call_id: str | None, arguments: object, context: object) -> Call:
        waiting = [call for call in self._calls if call.identity == (key[1], name, call_id) and call.context is None]
        call = max(waiting, key=lambda call: call.arguments == arguments, default=None)
        # A resumed call and a workflow's tool node have no event that starts them.
        call = call or self._start_tool(key, name, call_id, arguments)
        call.context = context
        self.spans.enter_tool(call)
        return call

    def call_of(self, context: object) -> Call | None:
        return next((call for call in self._calls if call.context is context), None)

    def take(self, event: Event, is_last_plugin: bool) -> None:
        """A later plugin may replace an event. Then only the session has the one that the caller gets."""
        if event.partial:
            self._read(event)
        elif is_last_plugin:
            self._read_early.add(event.id)
            self._read(event)

    def read_session(self) -> None:
        events = self._session.events[self._session_read :]
        self._session_read += len(events)
        for event in events:
            if event.invocation_id == self._id and event.id not in self._read_early:
                self._read(event)

    def _read(self, event: Event) -> None:
        key = (event.author, event.branch)
        if event.author == "user":
            return
        self._read_words(key, event)
        if event.partial:
            return
        generation = self._generations.get(key)
        if generation and generation.tokens is None and event.usage_metadata:
            self.count(key, event)  # An earlier plugin's answer has kept the response from this one.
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
        self.read_session()
        for call in self._calls:
            if call.result is not None:
                self.spans.complete(call, call.result)
        for key in reversed(list(self._outputs)):
            self.end_agent(key, error)
        if error is not None:
            self.spans.close(error)
            return
        for answer in self._answers.values():
            answer.end()
        self._withdraw_late()
        self.spans.withdraw_broken()

    def _read_words(self, key: AgentKey, event: Event) -> None:
        """The event that follows partial ones repeats their text, unless a callback has replaced it."""
        text, reasoning = _text(event.content), _text(event.content, thought=True)
        if event.output is not None and key not in self.spans:
            # An output moves to the branch of the node that claims it.
            key = next((other for other in self._answers if other[0] == event.author), key)
        answer = self._answers.get(key)
        if answer is None and (text or reasoning or event.grounding_metadata or event.citation_metadata):
            self._withdraw_late()
            generation = self._generations.get(key)
            model = event.model_version or (generation.model if generation else None)
            answer = self._answers[key] = Answer(self.spans, model, key)
            answer.open()
        if answer is None:
            return
        self._cite(answer, event)
        parts = event.content.parts if event.content else None
        if event.partial:
            if answer not in self.spans:
                self._late.add(answer)
            answer.write(text, reasoning)
        elif event.error_code and not text:
            self._answers.pop(key).fail(event.error_message or event.error_code)
        elif parts and all(part.thought for part in parts):
            answer.settle(answer.text, reasoning)
        elif event.content:
            self._late.discard(answer)
            if answer not in self.spans:
                answer.withdraw("It failed.")
                answer = Answer(self.spans, answer.model, key)
            del self._answers[key]
            answer.say(text, reasoning)
            if text and key in self._outputs:
                self._outputs[key] = text

    def _withdraw_late(self) -> None:
        while self._late:
            self._late.pop().withdraw("It failed.")

    def _cite(self, answer: Answer, event: Event) -> None:
        chunks = (event.grounding_metadata and event.grounding_metadata.grounding_chunks) or []
        citations = (event.citation_metadata and event.citation_metadata.citations) or []
        for source in (*chunks, *citations):
            # Later events may repeat the sources of earlier ones.
            if (dumped := source.model_dump_json()) not in self._cited:
                self._cited.add(dumped)
                vendor = source.model_dump(mode="json", exclude_none=True)
                place = next((vendor[k] for k in ("web", "retrieved_context", "maps", "image") if k in vendor), vendor)
                answer.cite(place.get("uri") or place.get("source_uri"), place.get("title"), vendor)

    def _read_tools(self, key: AgentKey, event: Event) -> None:
        for part in (event.content and event.content.parts) or []:
            if (asked := part.function_call) and asked.name not in _PAUSES:
                call = self._start_tool(key, asked.name or "tool", asked.id, asked.args or {})
                if asked.id in (event.long_running_tool_ids or ()):
                    self.spans.suspend(call)
            elif code := part.executable_code:
                arguments = code.model_dump(mode="json", include={"code", "language"}, exclude_none=True)
                self._start_tool(key, _CODE_EXECUTION, None, arguments)
            elif response := part.function_response:
                ended, result = self._take_call(key, response.name, response.id), response.response or {}
                if response.id in event.actions.requested_tool_confirmations:
                    self.spans.suspend(ended)
                elif result.keys() == {"error"} and result["error"]:
                    self.spans.fail(ended, str(result["error"]))
                else:
                    self.spans.complete(ended, result)
            elif ran := part.code_execution_result:
                ended = self._take_call(key, _CODE_EXECUTION, None)
                if ran.outcome in (types.Outcome.OUTCOME_FAILED, types.Outcome.OUTCOME_DEADLINE_EXCEEDED):
                    self.spans.fail(ended, ran.output or "The code failed.")
                else:
                    self.spans.complete(ended, ran.model_dump(mode="json", exclude={"id"}, exclude_none=True))

    def _start_tool(self, key: AgentKey, name: str, call_id: str | None, arguments: object) -> Call:
        call = Call((key[1], name, call_id), arguments)
        self._calls.append(call)
        self.spans.start(call, "tool", name, arguments, parent=key, tool_call_id=call_id or uuid.uuid4().hex)
        return call

    def _take_call(self, key: AgentKey, name: str | None, call_id: str | None) -> Call | None:
        """Results come in the order of their calls."""
        call = next((call for call in self._calls if call.identity == (key[1], name, call_id)), None)
        if call:
            self._calls.remove(call)
        return call

    def _report_generation(self, key: AgentKey) -> None:
        generation = self._generations.pop(key, None)
        if generation and generation.duration_ms is not None:
            data = {"model": generation.model, "usage": generation.tokens, "duration_ms": generation.duration_ms}
            self.spans.emit("llm.generation", data, key)


def _text(content: types.Content | None, thought: bool = False) -> str:
    parts = (content and content.parts) or []
    return "".join(part.text or "" for part in parts if bool(part.thought) == thought)
