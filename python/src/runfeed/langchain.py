"""Reports what LangChain and LangGraph do, through a callback handler."""

from __future__ import annotations

import re
import threading
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any
from uuid import UUID

from ._adapters.answer import Answer
from ._adapters.common import requires, resolve_run, to_data
from ._adapters.langchain_calls import AskedCalls, Call
from ._adapters.spans import Spans
from ._adapters.unsaved_text import UnsavedText

with requires("langchain-core", "langchain"):
    from langchain_core.callbacks import BaseCallbackHandler
    from langchain_core.messages import AIMessage, BaseMessage, RemoveMessage, ToolMessage
    from langchain_core.outputs import LLMResult

    from ._adapters.langchain_messages import last_text, messages_of, usage_of, words_of

if TYPE_CHECKING:
    from . import BaseRun

__all__ = ["RunfeedHandler"]

_GRAPHS = ("langgraph", "langchain_create_agent")


class RunfeedHandler(BaseCallbackHandler):
    """Pass it in `config={"callbacks": [...]}`. `run` is the current run by default."""

    # It never waits, and LangChain's thread pool would cost more for each token than it does.
    run_inline = True

    def __init__(self, run: BaseRun | None = None, *, _unsaved: UnsavedText | None = None) -> None:
        self._spans = Spans(resolve_run(run))
        self._calls: dict[UUID, Call] = {}
        self._asked = AskedCalls()
        self._paused_tools: dict[tuple[str | None, str], Hashable] = {}
        # What was said, by the id of its message, which a later node may replace.
        self._said: dict[str, Answer] = {}
        # What a task had said when it was interrupted, and will say again.
        self._interrupted: dict[str, list[Answer]] = {}
        self._unsaved = _unsaved
        self._lock = _unsaved.lock if _unsaved else threading.RLock()

    @property
    def pending_tool_calls(self) -> dict[str, Any]:
        """Tool calls that a model asked for and that have not ended."""
        return self._asked.calls

    def close(self, error: BaseException | str = "The call was not finished.") -> None:
        """Fails whatever is still open, such as a tool whose interrupt will not be resumed."""
        with self._lock:
            self._calls.clear()
            self._spans.close(error)

    def on_chain_start(self, serialized: Any, inputs: Any, **kwargs: Any) -> None:
        tags, metadata = kwargs.get("tags") or (), kwargs.get("metadata") or {}
        with self._lock:
            call = self._begin(serialized, inputs, kwargs)
            if not call or "langsmith:hidden" in tags:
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
                self._take_output(call, outputs)
                self._spans.complete(call.key, outputs if call.task else last_text(outputs))

    def on_chain_error(self, error: BaseException, *, run_id: UUID, **kwargs: Any) -> None:
        # By name, since LangGraph need not be installed.
        classes = {each.__name__ for each in type(error).__mro__}
        with self._lock:
            if "GraphBubbleUp" not in classes:
                if call := self._finish(run_id, error):
                    self._fail(call, error)
            elif call := self._finish(run_id):
                # LangGraph raises to pause, and to jump to a node of the parent graph.
                if "ParentCommand" in classes:
                    self._take_output(call, error.args[0])
                    self._spans.complete(call.key, error.args[0])
                else:
                    self._interrupt(call)

    def on_chat_model_start(self, serialized: Any, messages: Any, **kwargs: Any) -> None:
        metadata = kwargs.get("metadata") or {}
        self._stop_if_cancelled()
        with self._lock:
            if call := self._begin(serialized, None, kwargs):
                # Middleware marks the calls that it makes for itself, as to summarize.
                is_quiet = "nostream" in (kwargs.get("tags") or ()) or "lc_internal_call" in metadata
                model = metadata.get("ls_model_name") or call.name
                call.answer = Answer(self._spans, model, self._span(call))
                call.is_quiet = is_quiet

    def on_llm_start(self, serialized: Any, prompts: Any, **kwargs: Any) -> None:
        self.on_chat_model_start(serialized, prompts, **kwargs)

    def on_llm_new_token(self, token: Any, *, run_id: UUID, **kwargs: Any) -> None:
        self._write(run_id, *words_of(getattr(kwargs.get("chunk"), "message", None) or token))

    def on_stream_event(self, event: Any, *, run_id: UUID, **kwargs: Any) -> None:
        """Takes the place of `on_llm_new_token` under `stream_events(version="v3")`."""
        delta = event.get("delta") or {}
        if delta.get("type") in ("text-delta", "reasoning-delta"):
            self._write(run_id, delta.get("text", ""), delta.get("reasoning", ""))

    def on_llm_end(self, response: LLMResult, *, run_id: UUID, **kwargs: Any) -> None:
        with self._lock:
            call = self._finish(run_id)
            if not call or not (answer := call.answer):
                return
            first = next((each for batch in response.generations for each in batch), None)
            message = getattr(first, "message", None) or AIMessage(first.text if first else "")
            self._report_server_tools(call, message)
            if not call.is_quiet:
                self._settle(call, answer, message)
            for asked in getattr(message, "tool_calls", ()):
                self._asked.add(asked)
            about = message.response_metadata
            answer.model = about.get("model_name") or about.get("model") or answer.model
            answer.count(usage_of(message, response))
            answer.end()
            self._hand_up(call)

    def on_llm_error(self, error: BaseException, *, run_id: UUID, **kwargs: Any) -> None:
        self.on_chain_error(error, run_id=run_id)

    def on_tool_start(self, serialized: Any, input_str: str, **kwargs: Any) -> None:
        inputs = kwargs.get("inputs")
        self._stop_if_cancelled()
        with self._lock:
            if call := self._begin(serialized, None, kwargs):
                call.is_tool, call.tool_call_id = True, kwargs.get("tool_call_id")
                call.key = self._paused_tools.pop((call.tool_call_id, call.name), call.key)
                given = input_str if inputs is None else inputs
                parent = self._span(call.parent)
                self._spans.start(call.key, "tool", call.name, given, parent=parent, tool_call_id=call.tool_call_id)
                self._spans.mark_tool(call.key)
                if node := next((each for each in call.lineage() if each.task), None):
                    node.tools_run.add(call.tool_call_id)

    def on_tool_end(self, output: Any, *, run_id: UUID, **kwargs: Any) -> None:
        with self._lock:
            if call := self._finish(run_id):
                self._asked.take(call.tool_call_id, call.name)
                replies = (each for each in messages_of(output) if isinstance(each, ToolMessage))
                own = (each for each in replies if each.tool_call_id == call.tool_call_id)
                self._end_tool(call.key, next(own, output))

    def on_tool_error(self, error: BaseException, *, run_id: UUID, **kwargs: Any) -> None:
        self.on_chain_error(error, run_id=run_id)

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
            if call := self._calls.get(run_id):
                self._spans.emit(f"custom:{allowed}", fields, self._span(call))

    def _stop_if_cancelled(self) -> None:
        if self._spans.run.cancelled:
            # Otherwise LangChain only logs what a handler raises.
            self.raise_error = True
            self._spans.signal.raise_if_aborted()

    def _begin(self, serialized: Any, inputs: Any, about: Mapping[str, Any]) -> Call | None:
        """None if another handler reports the call to this run."""
        if not self._spans.claim(about["run_id"], part_of=about.get("parent_run_id")):
            return None
        name = about.get("name") or (serialized or {}).get("name") or "unnamed"
        parent = self._calls.get(about["parent_run_id"]) if about.get("parent_run_id") else None
        call = self._calls[about["run_id"]] = Call(about["run_id"], parent, name, inputs)
        return call

    def _finish(self, run_id: UUID, error: BaseException | None = None) -> Call | None:
        """Forgets a call and those inside it, which get no callback when a task is cancelled."""
        if call := self._calls.pop(run_id, None):
            self._spans.release(run_id)
            for inner_id in [key for key, inner in self._calls.items() if inner.parent is call]:
                if inner := self._finish(inner_id, error):
                    self._spans.fail(inner.answer or inner.key, error or "Its caller ended first.")
        return call

    def _fail(self, call: Call, error: BaseException) -> None:
        if call.is_tool:
            self._asked.take(call.tool_call_id, call.name)
        if call.task and call.parent:
            call.parent.failed[call.task] = (self._spans.context(call.key), call.answers)
        elif not call.has_graph:
            # A graph keeps what its finished nodes said, but a chain that is tried again starts over.
            for answer in call.answers:
                self._spans.add_broken(answer)
        self._spans.fail(call.answer or call.key, error)
        self._hand_up(call)
        # Not by its parent: the attempts of `with_fallbacks` may name none.
        if not self._calls:
            self._spans.keep_broken()

    def _interrupt(self, call: Call) -> None:
        if call.task:
            self._interrupted[call.task] = call.answers
        elif not call.has_graph:
            self._hand_up(call)
        if call.tool_call_id:
            self._paused_tools[call.tool_call_id, call.name] = call.key
            self._spans.suspend(call.key)
        else:
            self._spans.complete(call.key, interrupted=True)

    def _take_output(self, call: Call, outputs: Any) -> None:
        if call.task:
            self._report_update(call, outputs)
        elif call.is_graph:
            call.relayed.update(message.id for message in messages_of(outputs) if message.id)
        self._hand_up(call)
        if not self._calls:
            self._spans.withdraw_broken()

    def _hand_up(self, call: Call) -> None:
        """What is said in a tool stays there."""
        if call.parent and not call.is_tool:
            call.parent.answers += call.answers
            if call.task:
                call.parent.returned |= call.returned
            else:
                call.parent.relayed |= call.relayed

    def _owner(self, call: Call | None) -> Call | None:
        """The innermost of a call and those around it that is reported as a span."""
        return next((each for each in call.lineage() if each.key in self._spans), None) if call else None

    def _span(self, call: Call | None) -> Hashable:
        owner = self._owner(call)
        return owner.key if owner else None

    def _start_node(self, node: Call, graph: Call) -> None:
        # Nothing marks a chain as a graph until its first node begins.
        graph.is_graph = True
        if caller := self._owner(graph.parent):
            name = caller.name if graph.name == "LangGraph" else graph.name
            self._spans.start(graph.key, "delegation", name, last_text(graph.input), parent=caller.key)
        task = node.task or ""
        unsaved = self._take_unsaved(task, graph)
        failed, answers = graph.failed.pop(task, (None, self._interrupted.pop(task, [])))
        for answer in answers:
            answer.withdraw("Its node is run again.")
        if step := failed or unsaved:
            self._spans.retract(step, "It failed and is tried again." if failed else "It is run again.")
        self._spans.start(node.key, "step", node.name, parent=self._span(graph), kind="node")

    def _take_unsaved(self, task: str, graph: Call) -> dict[str, str] | None:
        """The step in which this task has already spoken."""
        # Retracting a node would take its subgraph's finished nodes too, which do not run again.
        for outer in graph.lineage():
            outer.has_graph = True
            if self._unsaved:
                self._unsaved.steps.pop(outer.task or "", None)
        return self._unsaved.steps.pop(task, None) if self._unsaved else None

    def _note_unsaved(self, call: Call) -> None:
        node = next((each for each in call.lineage() if each.task), None)
        if self._unsaved and node and node.task and not node.has_graph and node.task not in self._unsaved.steps:
            self._unsaved.steps[node.task] = self._spans.context(node.key)

    def _write(self, run_id: UUID, text: str, reasoning: str) -> None:
        with self._lock:
            call = self._calls.get(run_id)
            if call and call.answer and not call.is_quiet and (text or reasoning):
                self._note_unsaved(call)
                call.answer.write(text, reasoning)

    def _settle(self, call: Call, answer: Answer, message: BaseMessage) -> None:
        answer.settle(*words_of(message))
        if answer.is_shown:
            self._note_unsaved(call)
        call.answers.append(answer)
        if message.id and not answer.is_aside:
            self._said[message.id] = answer

    def _end_tool(self, key: Hashable, output: Any) -> None:
        if not isinstance(output, ToolMessage):
            self._spans.complete(key, output)
        elif output.status == "error":
            self._spans.fail(key, str(output.text))
        else:
            self._spans.complete(key, output.content)

    def _report_server_tools(self, call: Call, message: BaseMessage) -> None:
        """Tools that the model's provider runs get no callbacks."""
        for block in message.content_blocks:
            if block["type"] == "server_tool_call":
                name, arguments = block["name"], block.get("args")
                self._spans.start(block["id"], "tool", name, arguments, parent=self._span(call))
            elif block["type"] == "server_tool_result" and block.get("status") == "error":
                self._spans.fail(block["tool_call_id"], str(block.get("output", "The tool failed.")))
            elif block["type"] == "server_tool_result":
                self._spans.complete(block["tool_call_id"], block.get("output"))

    def _report_update(self, node: Call, update: Any) -> None:
        """A node's messages are what the caller gets. It may word, replace or drop an answer, or a tool's result."""
        history = messages_of(node.input)
        given = {message.id or id(message) for message in history}
        has_spoken = False
        for message in messages_of(update):
            is_given = (message.id or id(message)) in given
            said = self._said.get(message.id or "")
            if isinstance(message, RemoveMessage):
                # Removing an older one only shortens what the model reads.
                if said and history and history[-1].id == message.id:
                    said.withdraw("The answer was removed.")
            elif isinstance(message, ToolMessage):
                if not is_given and message.id not in node.relayed:
                    self._report_written_result(node, message)
            elif isinstance(message, AIMessage) and (said or not is_given):
                has_spoken |= not is_given
                self._report_message(node, message, said)
        dropped = [answer for answer in node.answers if has_spoken and answer.is_shown and answer not in node.returned]
        if dropped:
            # The state may have an answer under another key, as a draft.
            fields = update.items() if isinstance(update, Mapping) else ()
            others = [to_data(value) for name, value in fields if name != "messages"]
            for answer in dropped:
                if answer.text not in others:
                    answer.withdraw("Its node gave another answer.")

    def _report_message(self, node: Call, message: AIMessage, said: Answer | None) -> None:
        text, _ = words_of(message)
        if said and said.text != text:
            said.withdraw("The answer was replaced.")
            said = None
        elif not said:
            # A node may put what it or an earlier node had from a model into a message of its own.
            graph = node.parent or node
            earlier = (each for each in graph.answers if each not in graph.returned)
            said = next((a for a in (*node.answers, *earlier) if a.text == text and a not in node.returned), None)
            if not said and message.id in node.relayed:
                return
        if not said:
            said = Answer(self._spans, None, node.key)
            self._settle(node, said, message)
            said.end()
        elif message.id and not said.is_aside:
            self._said[message.id] = said
        node.returned.add(said)

    def _report_written_result(self, node: Call, message: ToolMessage) -> None:
        """Middleware may answer a call without running the tool."""
        if message.tool_call_id not in node.tools_run and (
            asked := self._asked.take(message.tool_call_id, message.name)
        ):
            key = self._paused_tools.pop((asked["id"], asked["name"]), object())
            self._spans.start(key, "tool", asked["name"], asked["args"], parent=node.key, tool_call_id=asked["id"])
            self._end_tool(key, message)
