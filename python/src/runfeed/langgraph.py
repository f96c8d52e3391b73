"""Runs a LangGraph graph to its end, with each interrupt as a question for a person."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import aclosing, closing
from types import TracebackType
from typing import TYPE_CHECKING, Any
from uuid import UUID

from ._adapters.common import requires, resolve_run
from ._adapters.questions import Question, ask_all, ask_all_async, is_approval, reason_of
from ._run.signal import BaseSignal

with requires("langgraph", "langgraph"):
    from langchain_core.callbacks import BaseCallbackHandler
    from langchain_core.runnables import RunnableConfig
    from langchain_core.runnables.config import ensure_config, merge_configs
    from langgraph.callbacks import GraphCallbackHandler, GraphInterruptEvent
    from langgraph.types import Command, Interrupt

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
    **options: Any,
) -> Any:
    """`graph.invoke()`, reported to the run and resumed with each answer."""
    with _Execution(graph, input, config, run) as execution:
        while True:
            output = graph.invoke(execution.input, execution.config, **options)
            if not execution.resume(ask_all(execution.run, execution.questions(), question_timeout)):
                return output


async def ainvoke(
    graph: Any,
    input: Any,
    config: RunnableConfig | None = None,
    *,
    run: BaseRun | None = None,
    question_timeout: float | None = None,
    **options: Any,
) -> Any:
    """`graph.ainvoke()`, reported to the run and resumed with each answer."""
    with _Execution(graph, input, config, run) as execution:
        while True:
            output = await graph.ainvoke(execution.input, execution.config, **options)
            answers = await ask_all_async(execution.run, execution.questions(), question_timeout)
            if not execution.resume(answers):
                return output


def stream(
    graph: Any,
    input: Any,
    config: RunnableConfig | None = None,
    *,
    run: BaseRun | None = None,
    question_timeout: float | None = None,
    **options: Any,
) -> Iterator[Any]:
    """`graph.stream()`, reported to the run and resumed with each answer."""
    with _Execution(graph, input, config, run) as execution:
        while True:
            with closing(graph.stream(execution.input, execution.config, **options)) as chunks:
                yield from chunks
            if not execution.resume(ask_all(execution.run, execution.questions(), question_timeout)):
                return


async def astream(
    graph: Any,
    input: Any,
    config: RunnableConfig | None = None,
    *,
    run: BaseRun | None = None,
    question_timeout: float | None = None,
    **options: Any,
) -> AsyncIterator[Any]:
    """`graph.astream()`, reported to the run and resumed with each answer."""
    with _Execution(graph, input, config, run) as execution:
        while True:
            source = graph.astream(execution.input, execution.config, **options)
            async with aclosing(source) as chunks:
                async for chunk in chunks:
                    yield chunk
            answers = await ask_all_async(execution.run, execution.questions(), question_timeout)
            if not execution.resume(answers):
                return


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
    """Stops the graph at its next node or token once the run is cancelled."""

    run_inline = raise_error = True

    def __init__(self, run: BaseRun) -> None:
        self._signal = BaseSignal(run._writer)

    def on_chain_start(self, *arguments: Any, **kwargs: Any) -> None:
        self._signal.raise_if_aborted()

    on_llm_new_token = on_stream_event = on_chain_start


class _Execution:
    """One input's way through a graph, across its pauses."""

    def __init__(self, graph: Any, input: Any, config: RunnableConfig | None, run: BaseRun | None) -> None:
        self.run = resolve_run(run)
        self.input = input
        self._graph = graph
        self._handler = RunfeedHandler(self.run)
        self._pause = _Pause()
        self._resumers: dict[str, Callable[[Iterator[Any]], Any]] = {}
        self.config = merge_configs(ensure_config(config), {"callbacks": [_Stop(self.run), self._handler, self._pause]})
        bound = (getattr(graph, "config", None) or {}).get("configurable", {})
        if "thread_id" not in bound:
            self.config.setdefault("configurable", {}).setdefault("thread_id", self.run.id)

    def __enter__(self) -> _Execution:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._handler.close(error or "The graph ended first.")

    def questions(self) -> list[Question]:
        """What the graph waits for. Nothing if it has ended."""
        event = self._pause.event
        if event is None:
            return []
        if not self._graph.checkpointer:
            raise ValueError(
                "The graph was interrupted, and needs a checkpointer to be resumed: "
                "compile it with checkpointer=InMemorySaver(), for example."
            )
        if not event.interrupts:
            return [{"kind": "approval", "prompt": "The graph is at a breakpoint. Continue?"}]
        unmatched = dict(self._handler.pending_tool_calls)
        questions: list[Question] = []
        self._resumers = {}
        for interrupt in event.interrupts:
            asked, self._resumers[interrupt.id] = _translate(interrupt, unmatched)
            questions += asked
        return questions

    def resume(self, answers: list[Any]) -> bool:
        """Makes the answers the next input. Tells whether the graph goes on."""
        event, self._pause.event, self._pause.graph_id = self._pause.event, None, None
        if event is None:
            return False
        # Either would make the next call start the first one over.
        self.config.pop("run_id", None)
        self.config.get("configurable", {}).pop("checkpoint_id", None)
        if not event.interrupts:
            self.input = None
            return is_approval(answers[0])
        rest = iter(answers)
        self.input = Command(resume={key: take(rest) for key, take in self._resumers.items()})
        return True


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
    for call_id, call in tool_calls.items():
        if (call["name"], call["args"]) == (action["name"], action["args"]):
            del tool_calls[call_id]
            return call_id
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
