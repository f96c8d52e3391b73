"""LangGraph in a run that outlives its worker."""

import asyncio
import itertools
import operator
import os
from typing import Annotated, TypedDict

import pytest

os.environ["LANGSMITH_TRACING"] = os.environ["LANGCHAIN_TRACING_V2"] = "false"
pytest.importorskip("langgraph")

from attempts import answer_all, attempt, finish, questions_of
from langchain_core.language_models import FakeListChatModel
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from langgraph.types import interrupt

import runfeed
from runfeed.langgraph import ainvoke, astream, invoke, stream


class State(TypedDict):
    log: Annotated[list, operator.add]


class Killed(Exception):
    pass


class DyingSaver(InMemorySaver):
    """Dies just before or after its nth save, and saves nothing more until it is revived."""

    def __init__(self, moment=None):
        super().__init__()
        # Shared with the copies that are made of a saver.
        self.life = {"moment": moment, "clock": itertools.count(), "dead": False}

    def pass_moment(self):
        self.life["dead"] |= next(self.life["clock"]) == self.life["moment"]
        if self.life["dead"]:
            raise Killed

    def put(self, *arguments):
        self.pass_moment()
        saved = super().put(*arguments)
        self.pass_moment()
        return saved

    def put_writes(self, config, writes, task_id, task_path=""):
        self.pass_moment()
        super().put_writes(config, writes, task_id, task_path)
        self.pass_moment()


def says(text):
    return lambda state: {"log": [FakeListChatModel(responses=[text]).invoke("Go").text]}


def asks_twice(state):
    FakeListChatModel(responses=["Q"]).invoke("Go")
    return {"log": [f"{interrupt('Sure?')}, then {interrupt('Sure?')}"]}


def chain(*nodes, **options):
    named = [(f"n{at}", node) for at, node in enumerate(nodes)]
    return StateGraph(State).add_sequence(named).add_edge(START, "n0").compile(**options)


def branches(saver):
    """A subgraph that asks the same thing twice in one node, beside a node that only speaks."""
    builder = StateGraph(State).add_node("inner", chain(says("A"), asks_twice)).add_node("beside", says("B"))
    builder.add_node("last", says("C")).add_edge(START, "inner").add_edge(START, "beside")
    return builder.add_edge(["inner", "beside"], "last").compile(checkpointer=saver)


def numbered():
    numbers = itertools.count(1)
    return lambda question: next(numbers)


def survive(server, feed, run_id, saver, work, reply):
    """Like `finish`, with one death. Gives the result, and whether the saver lived to see its moment."""
    has_died = False
    for _ in range(8):
        try:
            return attempt(feed, run_id, work), has_died
        except runfeed.RunSuspendedError:
            answer_all(server, run_id, reply)
        except Killed:
            has_died, saver.life["dead"] = True, False
    raise AssertionError("The run does not end.")


async def drain(chunks):
    return [chunk async for chunk in chunks][-1]


CALLS = {
    "invoke": invoke,
    "ainvoke": lambda *given, **options: asyncio.run(ainvoke(*given, **options)),
    "stream": lambda *given, **options: list(stream(*given, stream_mode="values", **options))[-1],
    "astream": lambda *given, **options: asyncio.run(drain(astream(*given, stream_mode="values", **options))),
}


@pytest.mark.parametrize("call", CALLS)
def test_each_interrupt_suspends_and_gets_its_own_answer(server, feed, run_id, call):
    graph = chain(says("A"), asks_twice, checkpointer=InMemorySaver())
    state, suspensions = finish(
        server, feed, run_id, lambda: CALLS[call](graph, {"log": ["in"]}, on_interrupt="suspend"), numbered()
    )
    assert (state["log"], suspensions) == (["in", "A", "1, then 2"], 2)
    assert server.summary(run_id)["text"] == "AQ"


@pytest.mark.parametrize(
    ("call", "moments"),
    [
        ("invoke", [1, 25]),
        pytest.param("invoke", itertools.count(), marks=pytest.mark.slow),
        pytest.param("ainvoke", itertools.count(), marks=pytest.mark.slow),
    ],
)
def test_a_death_at_any_save_repeats_no_text_and_no_question(server, feed, run_id, call, moments):
    for moment in moments:
        saver, own_id = DyingSaver(moment), f"{run_id}_{moment}"

        def work(graph=branches(saver)):  # noqa: B008
            return CALLS[call](graph, {"log": []}, on_interrupt="suspend")

        state, has_died = survive(server, feed, own_id, saver, work, numbered())
        assert sorted(state["log"]) == ["1, then 2", "A", "B", "C"], moment
        assert sorted(server.summary(own_id)["text"]) == list("ABCQ"), moment
        assert len(questions_of(server, own_id)) == 2, moment
        if not has_died:
            assert moment > 25
            break


@pytest.mark.slow
@pytest.mark.parametrize("where", [{"interrupt_before": ["n1"]}, {"interrupt_after": ["n0"]}])
def test_a_death_does_not_get_a_graph_past_a_breakpoint(server, feed, run_id, where):
    for moment in range(14):
        saver, own_id = DyingSaver(moment), f"{run_id}_{moment}"

        def work(graph=chain(says("A"), says("B"), checkpointer=saver, **where)):  # noqa: B008
            return invoke(graph, {"log": []}, on_interrupt="suspend")

        state, _ = survive(server, feed, own_id, saver, work, lambda question: True)
        assert (state["log"], server.summary(own_id)["text"]) == (["A", "B"], "AB"), moment
        assert len(questions_of(server, own_id)) == 1, moment


def test_parallel_interrupts_are_all_asked_before_the_run_suspends(server, feed, run_id):
    builder = StateGraph(State)
    for name in "ab":
        builder.add_node(name, lambda state, name=name: {"log": [name + interrupt(name)]}).add_edge(START, name)
    graph = builder.compile(checkpointer=InMemorySaver())
    state, suspensions = finish(
        server, feed, run_id, lambda: invoke(graph, {"log": []}, on_interrupt="suspend"), lambda q: q["prompt"].upper()
    )
    assert (sorted(state["log"]), suspensions) == (["aA", "bB"], 1)


def test_a_thread_takes_each_input_once(server, feed, run_id):
    graph, config = chain(says("A"), checkpointer=InMemorySaver()), {"configurable": {"thread_id": "chat"}}
    graph.invoke({"log": ["earlier"]}, config)

    def work():
        states = [invoke(graph, {"log": [turn]}, config) for turn in ("one", "two")]
        if runfeed.current_run().attempt_number == 1:
            raise Killed
        return [state["log"] for state in states]

    with pytest.raises(Killed):
        attempt(feed, run_id, work)
    first, second = attempt(feed, run_id, work)
    assert (first, second) == (["earlier", "A", "one", "A"], [*first, "two", "A"])
    assert (graph.get_state(config).values["log"], server.summary(run_id)["text"]) == (second, "AA")


def test_a_checkpointer_that_lost_the_thread_is_named(server, feed, run_id):
    def work():
        return invoke(chain(asks_twice, checkpointer=InMemorySaver()), {"log": []}, on_interrupt="suspend")

    with pytest.raises(ValueError, match="one that all workers share"):
        finish(server, feed, run_id, work, numbered())


def test_an_unknown_on_interrupt_is_refused(feed, run_id):
    with pytest.raises(ValueError, match='"wait" or "suspend"'), feed.run(run_id):
        invoke(chain(says("A")), {"log": []}, on_interrupt="pause")
