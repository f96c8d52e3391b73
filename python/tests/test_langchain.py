"""LangChain and LangGraph, with a scripted model."""

import asyncio
import json
import operator
import os
import threading
from typing import Annotated, TypedDict

import pytest

os.environ["LANGSMITH_TRACING"] = os.environ["LANGCHAIN_TRACING_V2"] = "false"
pytest.importorskip("langchain")

from attempts import finish
from langchain.agents import create_agent
from langchain.agents.middleware import HumanInTheLoopMiddleware, SummarizationMiddleware
from langchain_core.callbacks import dispatch_custom_event
from langchain_core.language_models import BaseChatModel, FakeListLLM
from langchain_core.messages import AIMessage, AIMessageChunk
from langchain_core.output_parsers import StrOutputParser
from langchain_core.outputs import ChatGeneration, ChatGenerationChunk, ChatResult
from langchain_core.prompts import ChatPromptTemplate
from langchain_core.tools import ToolException, tool
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import Command, RetryPolicy, interrupt
from reported import data_of, person, reported, tools_of
from snippets import run_framework_snippet

import runfeed
from runfeed.langchain import RunfeedHandler
from runfeed.langgraph import ainvoke, astream, invoke, stream

USAGE = {
    "input_tokens": 10,
    "output_tokens": 5,
    "total_tokens": 15,
    "input_token_details": {"cache_read": 4},
    "output_token_details": {"reasoning": 2},
}
HELLO = {"messages": [("user", "Hello")]}


class Scripted(BaseChatModel):
    script: list

    @property
    def _llm_type(self):
        return "scripted"

    def bind_tools(self, tools, **options):
        return self

    def _generate(self, messages, stop=None, run_manager=None, **options):
        return ChatResult(generations=[ChatGeneration(message=self.script.pop(0))])

    def _stream(self, messages, stop=None, run_manager=None, **options):
        message = self.script.pop(0)
        for at, block in enumerate(message.content):
            for letter in block[block["type"]]:
                if letter == "💥":
                    raise ConnectionError("The stream broke")
                piece = {"type": block["type"], block["type"]: letter, "index": at}
                yield ChatGenerationChunk(message=AIMessageChunk([piece]))
        calls = [
            {"name": call["name"], "id": call["id"], "args": json.dumps(call["args"]), "index": 10 + at}
            for at, call in enumerate(message.tool_calls)
        ]
        yield ChatGenerationChunk(message=AIMessageChunk([], tool_call_chunks=calls, usage_metadata=USAGE))


def says(text="", *calls, thought=""):
    blocks = [{"type": "reasoning", "reasoning": thought}, {"type": "text", "text": text}]
    tool_calls = [{"name": name, "args": args, "id": f"{name}-{at}"} for at, (name, args) in enumerate(calls)]
    return AIMessage([b for b in blocks if b[b["type"]]], tool_calls=tool_calls, usage_metadata=USAGE)


def model(*script):
    return Scripted(script=list(script))


def graph_of(*nodes, state=MessagesState, **options):
    return StateGraph(state).add_sequence(nodes).add_edge(START, nodes[0][0]).compile(**options)


def steps_of(summary):
    return [(step["name"], step["status"]) for step in summary["steps"] if step["name"] != "Scripted"]


def usage_of(calls):
    counts = {
        "input_tokens": 10,
        "output_tokens": 5,
        "cached_input_tokens": 4,
        "reasoning_tokens": 2,
        "cache_write_tokens": 0,
    }
    return {name: count * calls for name, count in counts.items()}


@tool
def weather(city: str) -> str:
    """Tells the weather."""
    if city == "Atlantis":
        raise ToolException("No such city")
    return f"Sun in {city}"


weather.handle_tool_error = True


@pytest.mark.parametrize("how", ["invoke", "stream", "ainvoke", "astream", "events"])
@pytest.mark.filterwarnings("ignore:.*stream_events")
async def test_an_agent_is_reported_once_however_it_is_called(server, feed, run_id, how):
    calls = [("weather", {"city": "Oslo"}), ("weather", {"city": "Atlantis"})]
    agent = create_agent(model(says("Looking. ", *calls, thought="Hm"), says("Sunny")), [weather])
    with feed.run(run_id):
        config = {"callbacks": [RunfeedHandler()]}
        if how == "invoke":
            agent.invoke(HELLO, config)
        elif how == "stream":
            list(agent.stream(HELLO, config, stream_mode="messages"))
        elif how == "ainvoke":
            await agent.ainvoke(HELLO, config)
        elif how == "astream":
            [chunk async for chunk in agent.astream(HELLO, config, stream_mode="messages")]
        else:
            list(agent.stream_events(HELLO, config, version="v3"))

    summary = reported(server, run_id)
    assert (summary["text"], summary["reasoning"], summary["usage"]) == ("Looking. Sunny", "Hm", usage_of(2))
    assert tools_of(summary)[1] == ("weather", "failed", {"city": "Atlantis"}, None)
    assert tools_of(summary)[:1] == [("weather", "completed", {"city": "Oslo"}, "Sun in Oslo")]
    assert data_of(summary, "tool.failed")[0]["error"] == {"message": "No such city"}
    assert steps_of(summary) == [(name, "completed") for name in ("model", "tools", "tools", "model")]
    deltas = server.request("GET", f"/v1/runs/{run_id}/events?coalesce=0").json()["data"]
    assert sum(event["type"] == "text.delta" for event in deltas) == (2 if "invoke" in how else 14)


def test_a_plain_chain_and_a_text_model(server, feed, run_id):
    chain = ChatPromptTemplate([("user", "{q}")]) | model(says("One. ")) | StrOutputParser()
    with feed.run(run_id) as run:
        config = {"callbacks": [RunfeedHandler(run)]}
        assert "".join(chain.stream({"q": "?"}, config)) == "One. "
        FakeListLLM(responses=["Two."]).invoke("?", config)
    summary = reported(server, run_id)
    assert (summary["text"], summary["usage"]) == ("One. Two.", usage_of(1))
    assert [name for name, _ in steps_of(summary)] == [
        "RunnableSequence",
        "ChatPromptTemplate",
        "StrOutputParser",
        "FakeListLLM",
    ]


def test_subgraphs_and_agents_in_tools_are_sub_agents(server, feed, run_id):
    expert = create_agent(model(says("Deep. ")), name="expert")

    @tool
    def consult(topic: str) -> str:
        """Asks the expert."""
        return expert.invoke({"messages": [("user", topic)]})["messages"][-1].text

    lead = create_agent(model(says("", ("consult", {"topic": "tides"})), says("Done. ")), [consult], name="lead")
    closing = graph_of(("sign", lambda state: {"messages": [AIMessage("Bye.")]}))
    with feed.run(run_id):
        invoke(graph_of(("work", lead), ("closing", closing)), HELLO)

    summary = reported(server, run_id)
    assert (summary["text"], summary["usage"]) == ("Done. Bye.", usage_of(3))
    assert [(each["agent"], each["output"]) for each in data_of(summary, "delegation.completed")] == [
        ("expert", "Deep. "),
        ("lead", "Done. "),
        ("closing", "Bye."),
    ]
    writers = [event["context"]["agent"] for event in summary["events"] if event["type"] == "text.delta"]
    assert writers == ["lead", "closing"]


def test_a_jump_to_the_parent_graph_is_no_failure(server, feed, run_id):
    inner = graph_of(("leave", lambda state: Command(goto="after", graph=Command.PARENT)))
    builder = StateGraph(MessagesState).add_node("inner", inner).add_node("after", lambda state: {})
    with feed.run(run_id):
        invoke(builder.add_edge(START, "inner").compile(), HELLO)
    assert {status for _, status in steps_of(reported(server, run_id))} == {"completed"}


@pytest.mark.parametrize("retried", ["node", "model"])
def test_a_retry_withdraws_the_broken_answer(server, feed, run_id, retried):
    flaky = model(says("Wro💥"), says("Right"))
    chat = flaky.with_retry(wait_exponential_jitter=False) if retried == "model" else flaky
    builder = StateGraph(MessagesState).add_edge(START, "answer")
    policy = RetryPolicy(initial_interval=0, jitter=False)
    builder.add_node("answer", lambda state: {"messages": [chat.invoke("?")]}, retry_policy=policy)
    with feed.run(run_id):
        list(stream(builder.compile(), HELLO, stream_mode="messages"))
    assert reported(server, run_id)["text"] == "Right"


def test_a_fallback_outside_a_graph_withdraws_the_broken_answer(server, feed, run_id):
    chat = model(says("The ferry💥")).with_fallbacks([model(says("At noon."))])
    with feed.run(run_id):
        chat.invoke("?", {"callbacks": [RunfeedHandler()]}, stream=True)
    assert reported(server, run_id)["text"] == "At noon."


def test_an_answer_stays_if_its_error_reaches_the_caller(server, feed, run_id):
    with feed.run(run_id):
        config = {"callbacks": [RunfeedHandler()]}
        with pytest.raises(ConnectionError):
            list(create_agent(model(says("Half💥"))).stream(HELLO, config, stream_mode="messages"))
        model(says(" Next")).invoke("?", config)
    assert reported(server, run_id)["text"] == "Half Next"


def test_an_interrupted_node_speaks_once(server, feed, run_id):
    def ask(state):
        message = model(says("Sure?")).invoke("?")
        interrupt("?")
        return {"messages": [message]}

    inner = graph_of(("greet", lambda state: {"messages": [model(says("Hi. ")).invoke("?")]}), ("ask", ask))
    with person(server, run_id, "Yes"), feed.run(run_id):
        invoke(graph_of(("inner", inner), checkpointer=InMemorySaver()), HELLO)
    assert reported(server, run_id)["text"] == "Hi. Sure?"


def test_a_summary_is_not_the_answer(server, feed, run_id):
    shorten = SummarizationMiddleware(model(says("Summary")), trigger=("messages", 2), keep=("messages", 1))
    history = [("user", "One"), ("assistant", "Two"), ("user", "Three")]
    with feed.run(run_id):
        invoke(create_agent(model(says("Four")), middleware=[shorten]), {"messages": history})
    summary = reported(server, run_id)
    assert (summary["text"], summary["usage"]) == ("Four", usage_of(2))


def test_a_question_names_its_call_when_ids_repeat(server, feed, run_id):
    script = model(*(says("", ("weather", {"city": city})) for city in ("Oslo", "Lima")), says("Done"))
    review = HumanInTheLoopMiddleware({"weather": True})
    with person(server, run_id, True, False), feed.run(run_id):
        invoke(create_agent(script, [weather], middleware=[review], checkpointer=InMemorySaver()), HELLO)
    summary = reported(server, run_id)
    calls = {each["id"]: (each["status"], each["input"]["city"]) for each in summary["tools"]}
    asked = [calls[each["tool_call_id"]] for each in data_of(summary, "input.requested")]
    assert asked == [("completed", "Oslo"), ("failed", "Lima")]


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ({"cache_read": 4, "cache_creation": 3}, {"reasoning": 2}),
        ({"flex": 3, "flex_cache_read": 4, "flex_cache_creation": 3}, {"flex": 3, "flex_reasoning": 2}),
        ({"priority_cache_read": 4, "priority_cache_creation": 3}, {"priority_reasoning": 2}),
        ({"cache_read": 4, "ephemeral_5m_input_tokens": 1, "ephemeral_1h_input_tokens": 2}, {"reasoning": 2}),
        ({"cache_read": 4, "cache_creation": 3, "ephemeral_5m_input_tokens": 3}, {"reasoning": 2}),
    ],
)
def test_service_tiers_and_cache_writes_count(server, feed, run_id, inputs, outputs):
    counts = {**USAGE, "input_token_details": inputs, "output_token_details": outputs}
    with feed.run(run_id):
        model(AIMessage("Hi", usage_metadata=counts)).invoke("?", {"callbacks": [RunfeedHandler()]})
    assert reported(server, run_id)["usage"] == {**usage_of(1), "cache_write_tokens": 3}


def test_odd_values_never_fail_the_graph(server, feed, run_id):
    class State(TypedDict):
        value: object

    def quiet(state):
        dispatch_custom_event("1 found", {"rows": 1})
        model(says("Secret")).with_config(tags=["nostream"]).invoke("?")
        return {"value": threading.Lock()}

    with feed.run(run_id):
        invoke(
            graph_of(("quiet", quiet), ("big", lambda state: {"value": "x" * 20_000_000}), state=State), {"value": 1}
        )
    summary = reported(server, run_id)
    first, second = data_of(summary, "step.completed")
    assert (first["output"], second["output_error"]["code"]) == ({"value": "<lock>"}, "event_too_large")
    assert (summary["text"], summary["usage"]) == ("", usage_of(1))
    assert data_of(summary, "custom:_1_found") == [{"rows": 1}]


@pytest.mark.parametrize("error", [ValueError, asyncio.CancelledError])
async def test_an_error_or_a_cancel_leaves_no_span_open(server, feed, run_id, error):
    @tool
    async def work() -> str:
        """Goes wrong."""
        if error is ValueError:
            raise ValueError("Broken")
        task.cancel()
        await asyncio.Event().wait()

    agent = create_agent(model(says("", ("work", {}))), [work])
    with feed.run(run_id), pytest.raises(error):
        task = asyncio.create_task(agent.ainvoke(HELLO, {"callbacks": [RunfeedHandler()]}))
        await task
    summary = reported(server, run_id)
    assert steps_of(summary) == [("model", "completed"), ("tools", "failed")]
    assert [each["error"]["name"] for each in data_of(summary, "tool.failed")] == [error.__name__]


class Answers(TypedDict):
    answers: Annotated[list, operator.add]


@pytest.mark.parametrize("how", [invoke, stream, ainvoke, astream])
async def test_interrupts_are_questions(server, run_id, how):
    inner = graph_of(("city", lambda state: {"answers": [interrupt("City?"), interrupt("Day?")]}), state=Answers)
    builder = StateGraph(Answers).add_edge(START, "inner").add_edge(START, "pay").add_node("inner", inner)
    builder.add_node("pay", lambda state: {"answers": [interrupt({"kind": "approval", "question": "Pay?", "sum": 3})]})
    graph = builder.compile(checkpointer=InMemorySaver())

    def reply(question):
        return {"City?": "Oslo", "Day?": "Friday", "Pay?": {"approved": False}}[question["prompt"]]

    with person(server, run_id, reply, reply, reply):
        if how in (invoke, stream):
            with runfeed.connect(server.url, api_key=server.api_key) as feed, feed.run(run_id):
                output = how(graph, {"answers": []}, stream_mode="values")
                output = output if how is invoke else list(output)[-1]
        else:
            async with runfeed.connect_async(server.url, api_key=server.api_key) as feed, feed.run(run_id):
                output = how(graph, {"answers": []}, stream_mode="values")
                output = await output if how is ainvoke else [chunk async for chunk in output][-1]

    assert output == {"answers": ["Oslo", "Friday", False]}
    summary = reported(server, run_id)
    assert [each["details"]["sum"] for each in data_of(summary, "input.requested") if "details" in each] == [3]
    assert {status for _, status in steps_of(summary)} == {"completed"}


@pytest.mark.parametrize("mode", ["batched", "per_call"])
def test_the_human_in_the_loop_middleware(server, feed, run_id, mode):
    calls = [("weather", {"city": city}) for city in ("Oslo", "Lima", "Rome")]
    review = HumanInTheLoopMiddleware({"weather": True}, interrupt_mode=mode)
    agent = create_agent(
        model(says("", *calls), says("Done")), [weather], middleware=[review], checkpointer=InMemorySaver()
    )
    edit = {"type": "edit", "edited_action": {"name": "weather", "args": {"city": "Bern"}}}

    def reply(question):
        return {"Oslo": True, "Lima": {"approved": False, "reason": "Too far"}, "Rome": edit}[
            question["arguments"]["city"]
        ]

    with person(server, run_id, reply, reply, reply), feed.run(run_id):
        invoke(agent, HELLO)

    summary = reported(server, run_id)
    assert {tool["id"]: (tool["status"], tool["input"]["city"]) for tool in summary["tools"]} == {
        "weather-0": ("completed", "Oslo"),
        "weather-1": ("failed", "Lima"),
        "weather-2": ("completed", "Bern"),
    }
    assert "Too far" in data_of(summary, "tool.failed")[0]["error"]["message"]
    asked = sorted((each["kind"], each["tool_call_id"]) for each in data_of(summary, "input.requested"))
    assert asked == [("approval", f"weather-{at}") for at in range(3)]
    assert (summary["text"], summary["usage"]) == ("Done", usage_of(2))


def test_a_tool_that_interrupts_is_one_call(server, feed, run_id):
    @tool
    def ask(prompt: str) -> str:
        """Asks the user."""
        return interrupt(prompt)

    agent = create_agent(model(says("", ("ask", {"prompt": "Name?"})), says("Hi")), [ask], checkpointer=InMemorySaver())
    with person(server, run_id, "Ada"), feed.run(run_id):
        invoke(agent, HELLO)
    assert tools_of(reported(server, run_id)) == [("ask", "completed", {"prompt": "Name?"}, "Ada")]


@pytest.mark.parametrize("goes_on", [True, False])
def test_a_breakpoint_asks_whether_to_go_on(server, feed, run_id, goes_on):
    node = ("pay", lambda state: {"answers": ["paid"]})
    graph = graph_of(node, state=Answers, checkpointer=InMemorySaver(), interrupt_before=["pay"])
    with person(server, run_id, goes_on), feed.run(run_id):
        assert invoke(graph, {"answers": []}) == {"answers": ["paid"] if goes_on else []}


def test_what_cannot_be_resumed_says_why(feed, run_id):
    node = ("ask", lambda state: interrupt("?"))
    with pytest.raises(runfeed.RunfeedError, match="run="):
        RunfeedHandler()
    with feed.run(run_id):
        with pytest.raises(ValueError, match="needs a checkpointer"):
            invoke(graph_of(node), HELLO)
        with pytest.raises(runfeed.QuestionTimeoutError):
            invoke(graph_of(node, checkpointer=InMemorySaver()), HELLO, question_timeout=0.05)


def test_cancelling_the_run_stops_the_graph(server, feed, run_id):
    def first(state):
        run.flush()
        server.request("POST", f"/v1/runs/{run_id}/cancel").raise_for_status()
        run.signal.wait(20)

    reached = []
    with pytest.raises(runfeed.RunEndedError), feed.run(run_id) as run:
        invoke(graph_of(("first", first), ("second", reached.append)), HELLO)
    assert reached == []


@pytest.mark.parametrize("marker", ["RunfeedHandler", "runfeed.langgraph"])
def test_the_snippets_of_the_docs(server, feed, run_id, marker):
    agent = create_agent(model(says("Sunny")), [weather])
    run_framework_snippet(marker, run_id, feed=feed, agent=agent, graph=agent)
    assert reported(server, run_id)["text"] == "Sunny"


def test_the_middleware_suspends_the_run(server, feed, run_id):
    @tool
    def refund(amount: int) -> str:
        """Pays back."""
        return f"Paid {amount}"

    script = model(says("First. ", ("refund", {"amount": 1}), ("refund", {"amount": 900})), says("Done."))
    middleware = [HumanInTheLoopMiddleware({"refund": True})]
    agent = create_agent(script, [refund], middleware=middleware, checkpointer=InMemorySaver())
    _, suspensions = finish(
        server,
        feed,
        run_id,
        lambda: invoke(agent, HELLO, on_interrupt="suspend"),
        lambda q: q["arguments"]["amount"] == 1,
    )
    summary = server.summary(run_id)
    assert (suspensions, summary["text"]) == (1, "First. Done.")
    assert sorted((each["status"], each["input"]["amount"]) for each in summary["tools"]) == [
        ("completed", 1),
        ("failed", 900),
    ]
