"""Reports what LangChain and LangGraph do, through a callback handler."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from uuid import UUID

from ._adapters.common import requires, resolve_run, usage
from ._adapters.spans import Spans
from ._adapters.unsaved_text import UnsavedText

with requires("langchain-core", "langchain"):
    from langchain_core.callbacks import BaseCallbackHandler
    from langchain_core.messages import AIMessage, BaseMessage, ToolCall, ToolMessage
    from langchain_core.outputs import LLMResult

if TYPE_CHECKING:
    from . import BaseRun

__all__ = ["RunfeedHandler"]

_GRAPHS = ("langgraph", "langchain_create_agent")


@dataclass
class _Call:
    """A chain, model call or tool call that has begun. Only some are reported as spans."""

    key: Hashable
    parent: _Call | None
    name: str
    input: Any = None
    began: float = field(default_factory=time.monotonic)
    tool_call_id: str | None = None
    # A graph's task, which a retry of the node shares. None for anything but a node.
    task: str | None = None
    is_quiet: bool = False
    # What a model has streamed, as "text" and "reasoning".
    said: dict[str, str] = field(default_factory=dict)
    # How many model calls, tool calls and nodes have begun inside it.
    activity: int = 0
    has_broken_answer: bool = False
    has_subgraph: bool = False
    # The contexts of a graph's failed nodes, by task.
    failed: dict[str, dict[str, str]] = field(default_factory=dict)

    def lineage(self) -> Iterator[_Call]:
        call: _Call | None = self
        while call:
            yield call
            call = call.parent


class RunfeedHandler(BaseCallbackHandler):
    """Pass it in `config={"callbacks": [...]}`. `run` is the current run by default."""

    # It never waits, and LangChain's thread pool would cost more for each token than it does.
    run_inline = True

    def __init__(self, run: BaseRun | None = None, *, _unsaved: UnsavedText | None = None) -> None:
        self._spans = Spans(resolve_run(run))
        self._calls: dict[UUID, _Call] = {}
        # Tool calls that a model asked for and that have not ended, by id.
        self.pending_tool_calls: dict[str, ToolCall] = {}
        self._paused_tools: dict[str, Hashable] = {}
        # Hashes of what models have said, which a later node may hand on as its own message.
        self._answers: set[int] = set()
        self._unsaved = _unsaved
        self._lock = _unsaved.lock if _unsaved else threading.RLock()

    def close(self, error: BaseException | str = "The call was not finished.") -> None:
        """Fails whatever is still open, such as a tool whose interrupt will not be resumed."""
        with self._lock:
            self._calls.clear()
            self._spans.close(error)

    def on_chain_start(self, serialized: Any, inputs: Any, **kwargs: Any) -> None:
        tags, metadata = kwargs.get("tags") or (), kwargs.get("metadata") or {}
        with self._lock:
            call = self._begin(serialized, inputs, kwargs)
            if "langsmith:hidden" in tags:
                return
            is_in_graph = metadata.get("ls_integration") in _GRAPHS or "langgraph_node" in metadata
            is_node = call.name == metadata.get("langgraph_node")
            if is_node and call.parent and any(tag.startswith("graph:step:") for tag in tags):
                call.task = metadata.get("langgraph_checkpoint_ns", call.name)
                self._start_node(call, call.parent)
            elif not is_in_graph and not (call.parent and call.parent.parent):
                # Anything deeper in a chain is mostly LangChain's own wrapping.
                self._spans.start(call.key, "step", call.name, parent=self._span(call), kind="chain")

    def on_chain_end(self, outputs: Any, *, run_id: UUID, **kwargs: Any) -> None:
        with self._lock:
            if call := self._finish(run_id):
                if call.task:
                    self._report_written_messages(call, outputs)
                self._spans.complete(call.key, outputs if call.task else _last_text(outputs))

    def on_chain_error(self, error: BaseException, *, run_id: UUID, **kwargs: Any) -> None:
        # By name, since LangGraph need not be installed.
        classes = {each.__name__ for each in type(error).__mro__}
        with self._lock:
            if "GraphBubbleUp" not in classes:
                if call := self._finish(run_id, error):
                    if call.task and call.parent:
                        call.parent.failed[call.task] = self._spans.context(call.key)
                    self._spans.fail(call.key, error)
            elif call := self._finish(run_id):
                # LangGraph raises to pause, and to jump to a node of the parent graph.
                if "ParentCommand" in classes:
                    self._spans.complete(call.key, error.args[0])
                elif call.tool_call_id:
                    self._paused_tools[call.tool_call_id] = call.key
                    self._spans.suspend(call.key)
                else:
                    self._spans.complete(call.key, interrupted=True)

    def on_chat_model_start(self, serialized: Any, messages: Any, **kwargs: Any) -> None:
        with self._lock:
            call = self._begin(serialized, None, kwargs)
            call.name = (kwargs.get("metadata") or {}).get("ls_model_name") or call.name
            call.is_quiet = "nostream" in (kwargs.get("tags") or ())
            if call.is_quiet:
                return
            owner = self._owner(call)
            if owner and owner.has_broken_answer:
                owner.has_broken_answer, owner.activity = False, 0
                self._spans.emit("step.retracted", _retry(owner), owner.key)
            self._note_activity(call)

    def on_llm_start(self, serialized: Any, prompts: Any, **kwargs: Any) -> None:
        self.on_chat_model_start(serialized, prompts, **kwargs)

    def on_llm_new_token(self, token: Any, *, run_id: UUID, **kwargs: Any) -> None:
        message = getattr(kwargs.get("chunk"), "message", None)
        with self._lock:
            if call := self._calls.get(run_id):
                for channel, text in _pieces(message or token):
                    self._say(call, channel, text)

    def on_stream_event(self, event: Any, *, run_id: UUID, **kwargs: Any) -> None:
        """Takes the place of `on_llm_new_token` under `stream_events(version="v3")`."""
        delta = event.get("delta") or {}
        with self._lock:
            for channel in ("reasoning", "text"):
                if delta.get("type") == f"{channel}-delta" and run_id in self._calls:
                    self._say(self._calls[run_id], channel, delta.get(channel, ""))

    def on_llm_end(self, response: LLMResult, *, run_id: UUID, **kwargs: Any) -> None:
        with self._lock:
            call = self._calls.pop(run_id, None)
            if not call:
                return
            first = next((each for batch in response.generations for each in batch), None)
            message = getattr(first, "message", None) or AIMessage(first.text if first else "")
            self._report_server_tools(call, message)
            self._say_whole(call, message)
            if call.said:
                self._answers.add(hash(call.said.get("text")))
            for asked in getattr(message, "tool_calls", ()):
                self.pending_tool_calls[asked["id"]] = asked
            about = message.response_metadata
            model = about.get("model_name") or about.get("model") or call.name
            self._spans.generation(model, _usage(message, response), self._span(call), call.began)

    def on_llm_error(self, error: BaseException, *, run_id: UUID, **kwargs: Any) -> None:
        with self._lock:
            if call := self._calls.pop(run_id, None):
                self._end_message(call)
                owner = self._owner(call)
                # A retraction takes all of a node's output, so it must have had no other.
                if call.said and owner and owner.task and owner.activity == 1:
                    owner.has_broken_answer = True

    def on_tool_start(self, serialized: Any, input_str: str, **kwargs: Any) -> None:
        inputs = kwargs.get("inputs")
        with self._lock:
            call = self._begin(serialized, None, kwargs)
            call.tool_call_id = kwargs.get("tool_call_id")
            call.key = self._paused_tools.pop(call.tool_call_id or "", call.key)
            self._note_activity(call)
            self._spans.start(
                call.key,
                "tool",
                call.name,
                input_str if inputs is None else inputs,
                parent=self._span(call),
                tool_call_id=call.tool_call_id,
            )

    def on_tool_end(self, output: Any, *, run_id: UUID, **kwargs: Any) -> None:
        with self._lock:
            if call := self._finish(run_id):
                self.pending_tool_calls.pop(call.tool_call_id or "", None)
                replies = (each for each in _messages(output) if isinstance(each, ToolMessage))
                own = (each for each in replies if each.tool_call_id == call.tool_call_id)
                self._end_tool(call.key, next(own, output))

    def on_tool_error(self, error: BaseException, *, run_id: UUID, **kwargs: Any) -> None:
        with self._lock:
            call = self._calls.get(run_id)
            self.on_chain_error(error, run_id=run_id)
            if call and call.tool_call_id and call.tool_call_id not in self._paused_tools:
                self.pending_tool_calls.pop(call.tool_call_id, None)

    def on_retriever_start(self, serialized: Any, query: str, **kwargs: Any) -> None:
        self.on_tool_start(serialized, query, **{**kwargs, "inputs": {"query": query}})

    def on_retriever_end(self, documents: Any, *, run_id: UUID, **kwargs: Any) -> None:
        self.on_tool_end(documents, run_id=run_id)

    def on_retriever_error(self, error: BaseException, *, run_id: UUID, **kwargs: Any) -> None:
        self.on_tool_error(error, run_id=run_id)

    def on_custom_event(self, name: str, data: Any, *, run_id: UUID, **kwargs: Any) -> None:
        fields = data if isinstance(data, Mapping) else {"data": data}
        allowed = re.sub(r"[^A-Za-z0-9_]|^(?=[0-9])", "_", name)
        with self._lock:
            self._spans.emit(f"custom:{allowed}", fields, self._span(self._calls.get(run_id)))

    def _begin(self, serialized: Any, inputs: Any, about: Mapping[str, Any]) -> _Call:
        name = about.get("name") or (serialized or {}).get("name") or "unnamed"
        parent = self._calls.get(about["parent_run_id"]) if about.get("parent_run_id") else None
        call = self._calls[about["run_id"]] = _Call(about["run_id"], parent, name, inputs)
        return call

    def _finish(self, run_id: UUID, error: BaseException | None = None) -> _Call | None:
        """Forgets a call and those inside it, which get no callback when a task is cancelled."""
        call = self._calls.pop(run_id, None)
        for inner_id in [key for key, inner in self._calls.items() if inner.parent is call and call]:
            if inner := self._finish(inner_id, error):
                self._end_message(inner)
                self._spans.fail(inner.key, error or "Its caller ended first.")
        return call

    def _owner(self, call: _Call | None) -> _Call | None:
        """The innermost of a call and those around it that is reported as a span."""
        return next((each for each in call.lineage() if each.key in self._spans), None) if call else None

    def _span(self, call: _Call | None) -> Hashable:
        owner = self._owner(call)
        return owner.key if owner else None

    def _note_activity(self, call: _Call) -> None:
        for outer in call.parent.lineage() if call.parent else ():
            outer.activity += 1

    def _start_node(self, node: _Call, graph: _Call) -> None:
        # Nothing marks a chain as a graph until its first node begins.
        if caller := self._owner(graph.parent):
            name = caller.name if graph.name == "LangGraph" else graph.name
            self._spans.start(graph.key, "delegation", name, _last_text(graph.input), parent=caller.key)
        unsaved = self._take_unsaved(node, graph)
        if failed := graph.failed.pop(node.task or "", None):
            self._spans.emit("step.retracted", _retry(node), None, **failed)
        elif unsaved:
            self._spans.emit("step.retracted", {"name": node.name, "reason": "It is run again."}, None, **unsaved)
        self._note_activity(node)
        self._spans.start(node.key, "step", node.name, parent=self._span(graph), kind="node")

    def _take_unsaved(self, node: _Call, graph: _Call) -> dict[str, str] | None:
        """The step in which this task has already spoken."""
        if not self._unsaved:
            return None
        # Retracting a node would take its subgraph's finished nodes too, which do not run again.
        for outer in graph.lineage():
            outer.has_subgraph = True
            self._unsaved.steps.pop(outer.task or "", None)
        return self._unsaved.steps.pop(node.task or "", None)

    def _note_unsaved(self, call: _Call) -> None:
        node = next((each for each in call.lineage() if each.task), None)
        if self._unsaved and node and node.task and not node.has_subgraph:
            self._unsaved.steps[node.task] = self._spans.context(node.key)

    def _say(self, call: _Call, channel: str, text: str) -> None:
        if text and not call.is_quiet:
            if not call.said:
                self._note_unsaved(call)
            call.said[channel] = call.said.get(channel, "") + text
            write = self._spans.text if channel == "text" else self._spans.reasoning
            write(text, self._span(call), message_id=str(call.key))

    def _say_whole(self, call: _Call, message: BaseMessage) -> None:
        streamed = set(call.said)
        for channel, text in _pieces(message):
            if channel not in streamed:
                self._say(call, channel, text)
        self._end_message(call)

    def _end_message(self, call: _Call) -> None:
        if call.said:
            self._spans.end_message(self._span(call), message_id=str(call.key))

    def _end_tool(self, key: Hashable, output: Any) -> None:
        if not isinstance(output, ToolMessage):
            self._spans.complete(key, output)
        elif output.status == "error":
            self._spans.fail(key, str(output.text))
        else:
            self._spans.complete(key, output.content)

    def _report_server_tools(self, call: _Call, message: BaseMessage) -> None:
        """Tools that the model's provider runs get no callbacks."""
        for block in message.content_blocks:
            if block["type"] == "server_tool_call":
                name, arguments = block["name"], block.get("args")
                self._spans.start(block["id"], "tool", name, arguments, parent=self._span(call))
            elif block["type"] == "server_tool_result" and block.get("status") == "error":
                self._spans.fail(block["tool_call_id"], str(block.get("output", "The tool failed.")))
            elif block["type"] == "server_tool_result":
                self._spans.complete(block["tool_call_id"], block.get("output"))

    def _report_written_messages(self, node: _Call, outputs: Any) -> None:
        """A node may write an answer without a model, or a tool's result without the tool."""
        given = {message.id or id(message) for message in _messages(node.input)}
        for at, message in enumerate(_messages(outputs)):
            if (message.id or id(message)) in given:
                continue
            if isinstance(message, ToolMessage):
                call_id = message.tool_call_id
                if asked := self.pending_tool_calls.pop(call_id, None):
                    key = self._paused_tools.pop(call_id, call_id)
                    self._spans.start(key, "tool", asked["name"], asked["args"], parent=node.key)
                    self._end_tool(key, message)
            elif isinstance(message, AIMessage) and not node.activity and hash(str(message.text)) not in self._answers:
                self._say_whole(_Call(f"{node.key}-{at}", node, node.name), message)


def _retry(call: _Call) -> dict[str, str]:
    return {"name": call.name, "reason": "It failed and is tried again."}


def _pieces(message: BaseMessage | str) -> Iterator[tuple[str, str]]:
    """The text and reasoning in a message, whichever provider wrote it."""
    if isinstance(message, str):
        yield "text", message
        return
    for block in message.content_blocks:
        if block["type"] == "text":
            yield "text", block.get("text", "")
        elif block["type"] == "reasoning":
            yield "reasoning", block.get("reasoning", "")


def _messages(value: Any) -> list[BaseMessage]:
    """The messages in a graph's state, an update of it, or a `Command`."""
    if isinstance(value, BaseMessage):
        return [value]
    if isinstance(value, Mapping):
        if value.get("role") == "assistant" and isinstance(value.get("content"), str):
            return [AIMessage(value["content"], id=value.get("id"))]
        return _messages(value.get("messages"))
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str):
        return [AIMessage(value[1])] if value[0] in ("ai", "assistant") else []
    if isinstance(value, Sequence) and not isinstance(value, (str, bytes)):
        return [message for item in value for message in _messages(item)]
    inner = getattr(value, "update" if hasattr(value, "goto") else "messages", None)
    return [] if inner is None else _messages(inner)


def _last_text(state: Any) -> Any:
    """A conversation is stood for by its last message, as the whole grows with every step."""
    messages = state.get("messages") if isinstance(state, Mapping) else None
    last = messages[-1] if isinstance(messages, list) and messages else state
    return str(last.text) if isinstance(last, BaseMessage) else last


def _usage(message: BaseMessage, response: LLMResult) -> dict[str, int] | None:
    if counts := getattr(message, "usage_metadata", None):
        return usage(
            counts.get("input_tokens"),
            counts.get("output_tokens"),
            counts.get("input_token_details", {}).get("cache_read"),
            counts.get("output_token_details", {}).get("reasoning"),
        )
    if counts := (response.llm_output or {}).get("token_usage"):
        return usage(counts.get("prompt_tokens"), counts.get("completion_tokens"))
    return None
