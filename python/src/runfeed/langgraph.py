"""Runs a LangGraph graph to its end, with each interrupt as a question for a person."""

from __future__ import annotations

import hashlib
import json
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextlib import aclosing, closing
from types import TracebackType
from typing import TYPE_CHECKING, Any
from uuid import UUID

from ._adapters.common import requires, resolve_run, to_data
from ._adapters.pauses import OnInterrupt, is_resumed, suspends
from ._adapters.questions import Question, ask_all, is_approval, reason_of
from ._run.base_run import is_interruption
from ._run.signal import BaseSignal
from ._waiting import Operation, run_async, run_blocking

with requires("langgraph", "langgraph"):
    from langchain_core.callbacks import BaseCallbackHandler
    from langchain_core.runnables import RunnableConfig
    from langchain_core.runnables.config import ensure_config, merge_configs
    from langgraph.callbacks import GraphCallbackHandler, GraphInterruptEvent
    from langgraph.checkpoint.base import BaseCheckpointSaver
    from langgraph.types import Command, Interrupt, StateSnapshot

    from ._adapters.langgraph_progress import Progress, is_at_breakpoint
    from ._adapters.langgraph_state import StateReporter

from .langchain import RunfeedHandler

if TYPE_CHECKING:
    from . import BaseRun

__all__ = ["RunfeedHandler", "ainvoke", "astream", "invoke", "stream"]


def invoke(
    graph: Any,
    input: Any,
    config: RunnableConfig | None = None,
    *,
    run: BaseRun | None = None,
    question_timeout: float | None = None,
    on_interrupt: OnInterrupt = "wait",
    **options: Any,
) -> Any:
    """`graph.invoke()`, reported to the run and resumed with each answer."""
    with _Execution(graph, input, config, run, question_timeout, on_interrupt, options) as execution:
        if query := execution.earlier_states():
            execution.recover(list(graph.get_state_history(**query)))
        output = execution.state
        while run_blocking(execution.goes_on()):
            output = execution.graph.invoke(execution.input, execution.config, **execution.options)
        return output


async def ainvoke(
    graph: Any,
    input: Any,
    config: RunnableConfig | None = None,
    *,
    run: BaseRun | None = None,
    question_timeout: float | None = None,
    on_interrupt: OnInterrupt = "wait",
    **options: Any,
) -> Any:
    """`graph.ainvoke()`, reported to the run and resumed with each answer."""
    with _Execution(graph, input, config, run, question_timeout, on_interrupt, options) as execution:
        if query := execution.earlier_states():
            execution.recover([state async for state in graph.aget_state_history(**query)])
        output = execution.state
        while await run_async(execution.goes_on()):
            output = await execution.graph.ainvoke(execution.input, execution.config, **execution.options)
        return output


def stream(
    graph: Any,
    input: Any,
    config: RunnableConfig | None = None,
    *,
    run: BaseRun | None = None,
    question_timeout: float | None = None,
    on_interrupt: OnInterrupt = "wait",
    **options: Any,
) -> Iterator[Any]:
    """`graph.stream()`, reported to the run and resumed with each answer."""
    with _Execution(graph, input, config, run, question_timeout, on_interrupt, options) as execution:
        if query := execution.earlier_states():
            execution.recover(list(graph.get_state_history(**query)))
        while run_blocking(execution.goes_on()):
            with closing(execution.graph.stream(execution.input, execution.config, **execution.options)) as chunks:
                yield from chunks


async def astream(
    graph: Any,
    input: Any,
    config: RunnableConfig | None = None,
    *,
    run: BaseRun | None = None,
    question_timeout: float | None = None,
    on_interrupt: OnInterrupt = "wait",
    **options: Any,
) -> AsyncIterator[Any]:
    """`graph.astream()`, reported to the run and resumed with each answer."""
    with _Execution(graph, input, config, run, question_timeout, on_interrupt, options) as execution:
        if query := execution.earlier_states():
            execution.recover([state async for state in graph.aget_state_history(**query)])
        while await run_async(execution.goes_on()):
            source = execution.graph.astream(execution.input, execution.config, **execution.options)
            async with aclosing(source) as chunks:
                async for chunk in chunks:
                    yield chunk


class _Pause(GraphCallbackHandler):
    """Notes where the outermost graph stopped. A subgraph's interrupts are among that graph's."""

    run_inline = True
    event: GraphInterruptEvent | None = None
    graph_id: UUID | None = None

    def on_chain_start(self, serialized: Any, inputs: Any, *, run_id: UUID, **kwargs: Any) -> None:
        self.graph_id = self.graph_id or run_id

    def on_interrupt(self, event: GraphInterruptEvent) -> None:
        if event.run_id == self.graph_id:
            self.event = event


class _Stop(BaseCallbackHandler):
    """Stops the graph at its next node, model call, token or tool once the run is cancelled."""

    run_inline = raise_error = True

    def __init__(self, run: BaseRun) -> None:
        self._signal = BaseSignal(run._writer)

    def on_chain_start(self, *arguments: Any, **kwargs: Any) -> None:
        self._signal.raise_if_aborted()

    on_chat_model_start = on_llm_start = on_llm_new_token = on_stream_event = on_chain_start
    on_tool_start = on_retriever_start = on_chain_start


class _Execution:
    """One input's way through a graph, across its pauses and the run's attempts."""

    def __init__(
        self,
        graph: Any,
        input: Any,
        config: RunnableConfig | None,
        run: BaseRun | None,
        timeout: float | None,
        on_interrupt: OnInterrupt,
        options: dict[str, Any],
    ) -> None:
        self.graph, self.input, self.options = graph, input, options
        self.config = ensure_config(config)
        # The output if an earlier attempt's breakpoint is refused, so that the graph does not run.
        self.state: Any = None
        self._run = resolve_run(run)
        self._timeout = timeout
        self._suspend = suspends(on_interrupt)
        self._is_first = True
        # The pause that an earlier attempt left.
        self._left: dict[str, Any] | None = None
        self._pause = _Pause()
        configurable = self.config.setdefault("configurable", {})
        bound = (getattr(graph, "config", None) or {}).get("configurable", {})
        thread_id = configurable.setdefault("thread_id", bound.get("thread_id", self._run.id))
        self._progress: Progress | None = None
        has_saver = isinstance(getattr(graph, "checkpointer", None), BaseCheckpointSaver)
        if has_saver and (self._suspend or is_resumed(self._run)):
            self._progress = Progress(self._run, str(thread_id))
            self.graph = self._progress.watch(graph)
            self.config = merge_configs(self.config, {"metadata": self._progress.metadata})
            # A save in the background would let the next step's text in before this step's checkpoint.
            self.options = {**options, "durability": "sync"}
        # A graph inside a call that is reported to this run is left to that call's handler.
        inherited = getattr(self.config.get("callbacks"), "inheritable_handlers", ())
        outer = (each for each in inherited if isinstance(each, RunfeedHandler) and each._spans.run is self._run)
        self._own = RunfeedHandler(self._run, _unsaved=self._progress.unsaved if self._progress else None)
        self._handler = next(outer, self._own)
        # Of several handlers in a list, the first reports.
        handlers: list[BaseCallbackHandler] = [_Stop(self._run), self._own, self._pause]
        # A sub-agent's input and state are not the run's.
        if self._handler is self._own and not self._own._spans.is_nested:
            handlers.append(state := StateReporter(self._own._spans))
            if self._run.attempt_number == 1:
                state.report_input(input)
        self.config = merge_configs({"callbacks": handlers}, self.config)

    def __enter__(self) -> _Execution:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._own.close(error or "The graph ended first.")
        # Middleware and fallbacks take the stop for a model's error, and give an answer or an error of their own.
        reason = self._run.signal.reason
        is_stopped = self._run.cancelled or not self._run.ended
        if reason and is_stopped and reason is not error and not is_interruption(error):
            raise reason

    def earlier_states(self) -> dict[str, Any] | None:
        """The arguments of `get_state_history` that give what earlier attempts saved last, if there were any."""
        if not self._progress or self._run.attempt_number == 1:
            return None
        thread = {**self.config["configurable"], "checkpoint_ns": ""}
        thread.pop("checkpoint_id", None)
        return {"config": {"configurable": thread}, "filter": self._progress.metadata, "limit": 2}

    def recover(self, history: list[StateSnapshot]) -> None:
        """Goes on from the thread, in place of giving it the input again."""
        progress = self._progress
        assert progress
        if not history and progress.checkpoint_id:
            raise ValueError(
                "The checkpointer does not have what an earlier attempt of this run saved. "
                "Give the graph one that all workers share, such as a PostgresSaver."
            )
        # A `Command` that was already used would answer the next interrupt.
        is_answer = progress.has_begun and isinstance(self.input, Command) and self.input.resume is not None
        if history or is_answer or progress.pause:
            self._continue_with(None)
        self._left = progress.pause
        if not history:
            return
        self.state = history[0].values
        checkpoint_id = history[0].config["configurable"]["checkpoint_id"]
        if not history[0].tasks:
            # The call had finished, and later ones may have added to the thread.
            progress.is_read_only = True
            self.config["configurable"]["checkpoint_id"] = checkpoint_id
        elif not (self._left or checkpoint_id in progress.answers) and is_at_breakpoint(
            self.graph, self.options, history
        ):
            self._left = self._note_pause(checkpoint_id, ())

    def goes_on(self) -> Operation[bool]:
        """Asks what the graph waits for, and makes the answers its next input. Tells whether it is to be run."""
        is_first, self._is_first = self._is_first, False
        event, self._pause.event, self._pause.graph_id = self._pause.event, None, None
        pause = self._note_pause(event.checkpoint_id, event.interrupts) if event else self._left
        self._left = None
        if not pause:
            return is_first
        self._handler.pending_tool_calls.update(pause["tool_calls"])
        answers = self._progress.answers if self._progress else {}
        if not pause["interrupts"]:
            question = {"kind": "approval", "prompt": "The graph is at a breakpoint. Continue?"}
            [answer] = yield from ask_all(self._run, [question], self._timeout, self._suspend)
            answers[pause["checkpoint_id"]] = True
            self._continue_with(None)
            return is_approval(answer)
        interrupts = {_key(fields): Interrupt(**fields) for fields in pause["interrupts"]}
        unmatched = dict(pause["tool_calls"])
        unanswered = {key: _translate(each, unmatched) for key, each in interrupts.items() if key not in answers}
        questions = [question for asked, _ in unanswered.values() for question in asked]
        for question in questions:
            # A later attempt must ask the very same, so there a question has the model's own id.
            if (call_id := question.get("tool_call_id")) and not self._progress:
                question["tool_call_id"] = self._handler._spans.call_id(None, question["name"], call_id)
        given = iter((yield from ask_all(self._run, questions, self._timeout, self._suspend)))
        answers.update({key: take(given) for key, (_, take) in unanswered.items()})
        self._continue_with(Command(resume={each.id: answers[key] for key, each in interrupts.items()}))
        return True

    def _note_pause(self, checkpoint_id: str, interrupts: Iterable[Interrupt]) -> dict[str, Any]:
        """All that a pause's questions are made from, so that a later attempt asks the very same."""
        if not self.graph.checkpointer:
            raise ValueError(
                "The graph was interrupted, and needs a checkpointer to be resumed: "
                "compile it with checkpointer=InMemorySaver(), for example."
            )
        pause = {
            "checkpoint_id": checkpoint_id,
            "interrupts": [{"id": i.id, "value": i.value, "response_schema": i.response_schema} for i in interrupts],
            "tool_calls": self._handler.pending_tool_calls,
        }
        if self._progress:
            pause = to_data(pause)
            self._progress.checkpoint(pause=pause)
        return pause

    def _continue_with(self, input: Command[Any] | None) -> None:
        self.input = input
        # Either would make the next call start the first one over.
        self.config.pop("run_id", None)
        self.config["configurable"].pop("checkpoint_id", None)


def _key(interrupt: Mapping[str, Any]) -> str:
    """An answer is for one interrupt, and only while that says the same: a node that runs again may not."""
    return hashlib.sha256(json.dumps(to_data(interrupt), sort_keys=True, default=str).encode()).hexdigest()[:32]


def _translate(
    interrupt: Interrupt, tool_calls: dict[str, Any]
) -> tuple[list[Question], Callable[[Iterator[Any]], Any]]:
    """An interrupt's questions, and what takes their answers and gives the value to resume with."""
    value = interrupt.value
    fields = value if isinstance(value, Mapping) else {}
    if "action_requests" in fields and "review_configs" in fields:
        allowed = [review["allowed_decisions"] for review in fields["review_configs"]]
        questions = [
            _review(action, _take_call_id(action, tool_calls), decisions)
            for action, decisions in zip(fields["action_requests"], allowed, strict=True)
        ]
        return questions, lambda answers: {"decisions": [_decision(next(answers), decisions) for decisions in allowed]}
    if fields.get("type") == "tool_approval" and "tool_call_id" in fields:
        decisions = _allowed_by(interrupt.response_schema)
        question = _review(fields, fields["tool_call_id"], decisions)
        return [question], lambda answers: _decision(next(answers), decisions)
    texts = (value, *(fields.get(name) for name in ("prompt", "question", "message")))
    kind = fields.get("kind")
    question = {
        "kind": kind if kind in ("approval", "permission") else "input",
        "prompt": next((text for text in texts if isinstance(text, str)), "The agent needs input."),
        "choices": fields.get("choices"),
        "details": None if isinstance(value, str) else value,
        "schema": interrupt.response_schema,
    }
    if question["kind"] == "input":
        return [question], next
    # `{"approved": false}` would count as true in the node's `if`.
    return [question], lambda answers: is_approval(next(answers))


def _take_call_id(action: Mapping[str, Any], tool_calls: dict[str, Any]) -> str | None:
    """The middleware names a tool and its arguments, but not the call."""
    for key, call in tool_calls.items():
        if (call["name"], call["args"]) == (action["name"], action["args"]):
            del tool_calls[key]
            return str(call["id"])
    return None


def _allowed_by(schema: Any) -> list[str]:
    """The decisions in the JSON Schema of the middleware's `per_call` mode."""
    if not isinstance(schema, Mapping):
        return ["approve", "reject"]
    if "discriminator" in schema:
        return list(schema["discriminator"]["mapping"])
    return [schema["properties"]["type"]["const"]]


def _review(action: Mapping[str, Any], call_id: str | None, decisions: list[str]) -> Question:
    return {
        "kind": "input" if decisions == ["respond"] else "approval",
        "prompt": action.get("description") or f"Run {action['name']}?",
        "tool_call_id": call_id,
        "name": action["name"],
        "arguments": action["args"],
        "decisions": decisions,
    }


def _decision(answer: Any, allowed: list[str]) -> Any:
    if isinstance(answer, Mapping) and answer.get("type") in allowed:
        return answer
    if allowed == ["respond"]:
        return {"type": "respond", "message": reason_of(answer) or str(answer)}
    if is_approval(answer):
        return {"type": "approve"}
    reason = reason_of(answer)
    return {"type": "reject", "message": reason} if reason else {"type": "reject"}
