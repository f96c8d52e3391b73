"""Real Agentflow graphs publish through `RunfeedPublisher`, and Agentflow's models read what Runfeed writes."""

import asyncio
import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

if sys.version_info < (3, 12):
    pytest.skip("Agentflow needs Python 3.12", allow_module_level=True)

from agentflow.core.graph import Agent, StateGraph, ToolNode
from agentflow.core.state import AgentState, Message, ReasoningBlock, TextBlock, TokenUsages, ToolCallBlock
from agentflow.runtime.publisher import EventModel
from agentflow.utils import END
from agentflow.utils.interrupt import interrupt
from injectq import InjectQ
from native_run import publish_every_type, records
from snippets import run_framework_snippet

import runfeed
from runfeed.agentflow import RunfeedPublisher


def tide(port: str):
    """Gives the next high tide."""
    return f"12:04 in {port}"


def ferry(port: str):
    """Gives the next ferry."""
    raise ValueError("No timetable")


async def plan(state: AgentState):
    usages = TokenUsages(prompt_tokens=10, completion_tokens=4, total_tokens=14)
    if state.context[-1].role == "tool":
        content = [ReasoningBlock(summary="High water will do."), TextBlock(text="Sail at noon.")]
        return Message(role="assistant", content=content, usages=usages)
    names = ["tide", "ferry"]
    return Message(
        role="assistant",
        content=[ToolCallBlock(id=name, name=name, args={"port": "Oslo"}) for name in names],
        tools_calls=[{"id": name, "function": {"name": name, "arguments": '{"port":"Oslo"}'}} for name in names],
        usages=usages,
    )


def graph_of(feed, node=plan, team="port", shares_container=False):
    publisher = RunfeedPublisher(feed, labels={"team": team})
    graph = StateGraph(publisher=publisher, container=None if shares_container else InjectQ())
    graph.add_node("PLAN", node)
    graph.add_node("TOOLS", ToolNode([tide, ferry]))
    graph.add_conditional_edges(
        "PLAN", lambda state: "TOOLS" if state.context[-1].tools_calls else END, {"TOOLS": "TOOLS", END: END}
    )
    graph.add_edge("TOOLS", "PLAN")
    graph.set_entry_point("PLAN")
    return graph.compile()


def question(text="When?"):
    return {"messages": [Message.text_message(text)]}


def config(run_id):
    return {"run_id": run_id, "thread_id": run_id, "token": "secret-token"}


def invoke(app, given, run_id):
    app.invoke(given, config(run_id))


def stream(app, given, run_id):
    async def read():
        async for _ in app.astream(given, config(run_id)):
            pass

    asyncio.run(read())


def named(events, prefix):
    return [
        (e["type"], e["data"]["name"]) for e in events if e["type"].startswith(prefix) and "output" not in e["type"]
    ]


@pytest.mark.parametrize("execute", [invoke, stream])
@pytest.mark.parametrize("text", ["When?", "When? " * 50_000], ids=["short", "long"])
def test_a_graph_gives_each_step_tool_and_text_once(server, feed, run_id, execute, text):
    execute(graph_of(feed), question(text), run_id)
    feed.flush(30)

    summary, events = server.summary(run_id), server.events(run_id)
    assert (summary["status"], summary["labels"]) == ("completed", {"team": "port"})
    assert (summary["text"], summary["reasoning"]) == ("Sail at noon.", "High water will do.")
    assert (summary["usage"]["input_tokens"], summary["usage"]["output_tokens"]) == (20, 8)
    assert [e["type"] for e in events if e["type"].startswith("run.")] == ["run.started", "run.completed"]
    nodes = ["__start__", "PLAN", "TOOLS", "PLAN"]
    assert named(events, "step.") == [(f"step.{phase}", node) for node in nodes for phase in ("started", "completed")]
    assert sorted(named(events, "tool.")) == [
        ("tool.completed", "tide"),
        ("tool.failed", "ferry"),
        ("tool.started", "ferry"),
        ("tool.started", "tide"),
    ]
    assert {tool["name"]: tool["status"] for tool in summary["tools"]} == {"tide": "completed", "ferry": "failed"}
    latest = {event["type"]: event["data"] for event in events}
    assert latest["tool.started"]["arguments"] == {"port": "Oslo"}
    assert latest["tool.completed"]["result"] == "12:04 in Oslo"
    assert "No timetable" in latest["tool.failed"]["error"]["message"]
    assert "secret-token" not in json.dumps(events)
    for record in records(server, run_id, "agentflow"):
        EventModel.model_validate(record)


@pytest.mark.parametrize("execute", [invoke, stream])
def test_a_node_that_raises_fails_the_run(server, feed, run_id, execute):
    async def broken(state: AgentState):
        raise RuntimeError("Aground")

    with pytest.raises(Exception, match="Aground"):
        execute(graph_of(feed, broken), question(), run_id)
    feed.flush(30)

    summary = server.summary(run_id)
    assert summary["status"] == "failed"
    assert "Aground" in summary["ending"]["error"]["message"]
    assert named(server.events(run_id), "step.")[2:] == [("step.started", "PLAN"), ("step.failed", "PLAN")]


@pytest.mark.parametrize("execute", [invoke, stream])
def test_a_pause_is_a_question_and_the_run_goes_on_after_it(server, feed, run_id, execute):
    async def ask(state: AgentState):
        return Message.text_message(f"Sailing to {interrupt(message='Where to?')}.", role="assistant")

    app = graph_of(feed, ask)
    execute(app, question(), run_id)
    feed.flush(30)
    assert server.summary(run_id)["status"] == "running"
    [asked] = [event["data"] for event in server.events(run_id) if event["type"] == "input.requested"]
    assert asked["prompt"] == "Where to?"

    feed.answer(run_id, asked["request_id"], "Oslo")
    answer = next(event for event in feed.events(run_id) if event.type == "input.provided")
    execute(app, {"resume": answer.data["value"]}, run_id)
    feed.flush(30)
    summary = server.summary(run_id)
    assert (summary["status"], summary["text"]) == ("completed", "Sailing to Oslo.")


@pytest.mark.parametrize("closes_graph", [False, True])
@pytest.mark.parametrize("streams", [False, True])
async def test_runs_at_the_same_time_keep_their_endings_when_all_closes_at_once(server, run_id, streams, closes_graph):
    async def execute(id):
        if streams:
            return [chunk async for chunk in app.astream(question(), config(id))]
        return await app.ainvoke(question(), config(id))

    ids = [f"{run_id}_{number}" for number in range(3)]
    async with runfeed.connect_async(server.url, api_key=server.api_key) as feed:
        app = graph_of(feed)
        await asyncio.gather(*map(execute, ids[:-1]))
        await execute(ids[-1])
        if closes_graph:
            await app.aclose()
    assert [(s["status"], s["text"]) for s in map(server.summary, ids)] == [("completed", "Sail at noon.")] * 3


def test_its_own_agent_gives_the_model_and_the_usage(server, feed, run_id, monkeypatch):
    class Model(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            choice = {"index": 0, "finish_reason": "stop", "message": {"role": "assistant", "content": "At noon."}}
            usage = {"prompt_tokens": 9, "completion_tokens": 3, "total_tokens": 12}
            self.send_response(200)
            self.send_header("content-type", "application/json")
            self.end_headers()
            body = {"id": "c", "created": 1, "model": "scripted", "choices": [choice], "usage": usage}
            self.wfile.write(json.dumps(body).encode())

    monkeypatch.setenv("OPENAI_API_KEY", "unused")
    with HTTPServer(("127.0.0.1", 0), Model) as model:
        threading.Thread(target=model.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{model.server_port}/v1"
        try:
            invoke(graph_of(feed, Agent(model="scripted", provider="openai", base_url=url)), question(), run_id)
        finally:
            model.shutdown()
    feed.flush(30)

    summary, events = server.summary(run_id), server.events(run_id)
    assert (summary["text"], summary["usage"]["input_tokens"], summary["usage"]["output_tokens"]) == ("At noon.", 9, 3)
    assert [event["data"]["model"] for event in events if event["type"] == "llm.generation"] == ["scripted"]
    assert named(events, "step.")[2:] == [("step.started", "PLAN"), ("step.completed", "PLAN")]


def test_its_model_takes_a_run_from_elsewhere(server, run_id):
    publish_every_type(server, run_id)
    events = [EventModel.model_validate(record) for record in records(server, run_id, "agentflow")]
    assert (events[0].event_type, events[-1].event_type) == ("start", "end")
    assert max(len(event.content_blocks or []) for event in events) == 7


def test_the_snippet_of_the_docs(server, feed, run_id):
    # The snippet uses the active container, which still has the publisher of the test before.
    InjectQ().activate()
    graph = run_framework_snippet("RunfeedPublisher", run_id, feed=feed)["graph"]
    graph.add_node("PLAN", lambda state: Message.text_message("Sail at noon.", role="assistant"))
    graph.add_edge("PLAN", END)
    graph.set_entry_point("PLAN")
    invoke(graph.compile(), question(), run_id)
    feed.flush(30)
    assert server.summary(run_id)["text"] == "Sail at noon."


@pytest.mark.parametrize("execute", [invoke, stream])
def test_graphs_that_share_a_container_keep_their_own_labels(server, feed, run_id, execute):
    with InjectQ().context():
        first = graph_of(feed, team="first", shares_container=True)
        execute(first, question(), f"{run_id}-0")
        second = graph_of(feed, team="second", shares_container=True)
        execute(second, question(), f"{run_id}-1")
        execute(first, question(), f"{run_id}-2")
    feed.flush()
    runs = [server.summary(f"{run_id}-{n}") for n in range(3)]
    assert [(run["labels"]["team"], run["status"], len(run["tools"])) for run in runs] == [
        (team, "completed", 2) for team in ("first", "second", "first")
    ]
