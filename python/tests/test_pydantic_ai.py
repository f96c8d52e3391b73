import asyncio

import pytest
from agent_checks import assert_spans_closed, data_of, tools_of
from attempts import finish
from conftest import until
from pydantic_ai import Agent, CallDeferred, DeferredToolRequests, ModelRetry, RunContext, Tool
from pydantic_ai.messages import ModelResponse, TextPart, ThinkingPart, ToolCallPart
from pydantic_ai.models.function import DeltaThinkingPart, DeltaToolCall, FunctionModel
from pydantic_ai.usage import RequestUsage
from reported import person
from snippets import run_framework_snippet

import runfeed
from runfeed.pydantic_ai import RunfeedCapability


def scripted(*turns, streams=True):
    """A model that gives one list of parts for each request. An exception among them is raised."""
    remaining = iter(turns)

    def whole(messages, info):
        return ModelResponse(parts=list(next(remaining)))

    async def pieces(messages, info):
        for index, part in enumerate(next(remaining)):
            if isinstance(part, Exception):
                raise part
            if isinstance(part, ToolCallPart):
                yield {index: DeltaToolCall(part.tool_name, part.args_as_json_str(), tool_call_id=part.tool_call_id)}
                continue
            for piece in (part.content[:3], part.content[3:]):
                yield piece if isinstance(part, TextPart) else {index: DeltaThinkingPart(content=piece)}

    return FunctionModel(whole, stream_function=pieces if streams else None)


def tide(port: str) -> dict:
    if port == "Bern":
        raise ModelRetry("Bern has no sea.")
    return {"high": "noon"}


def tide_agent(streams=True, **options):
    calls = [ToolCallPart("tide", {"port": "Oslo"}, "a"), ToolCallPart("tide", {"port": "Bern"}, "b")]
    model = scripted([ThinkingPart("Look it up."), *calls], [TextPart("At noon.")], streams=streams)
    return Agent(model, name="tides", tools=[tide], **options)


def counts(usage):
    return usage["input_tokens"], usage["output_tokens"]


def assert_tides(server, run_id, usage):
    summary = server.summary(run_id)
    assert (summary["text"], summary["reasoning"]) == ("At noon.", "Look it up.")
    assert tools_of(summary) == [
        ("tide", "completed", {"port": "Oslo"}, {"high": "noon"}),
        ("tide", "failed", {"port": "Bern"}, None),
    ]
    assert "Bern has no sea." in summary["tools"][1]["error"]["message"]
    assert counts(summary["usage"]) == (usage.input_tokens, usage.output_tokens)
    assert len(data_of(server, run_id, "llm.generation")) == usage.requests == 2
    assert [step["kind"] for step in data_of(server, run_id, "step.started")] == ["agent", "model", "model"]
    assert_spans_closed(server, run_id)


def test_blocking_with_a_model_that_cannot_stream(server, feed, run_id):
    with feed.run(run_id) as run:
        result = tide_agent(streams=False).run_sync("When?", capabilities=[RunfeedCapability(run)])
    assert_tides(server, run_id, result.usage)


@pytest.mark.parametrize("how", ["option", "run_stream", "run_stream_events"])
async def test_streaming_to_the_current_run(server, run_id, how):
    agent = tide_agent(capabilities=[RunfeedCapability(stream=how == "option")])
    async with runfeed.connect_async(server.url, api_key=server.api_key) as feed, feed.run(run_id):
        if how == "option":
            result = await agent.run("When?")
        elif how == "run_stream":
            async with agent.run_stream("When?") as result:
                await result.get_output()
        else:
            async with agent.run_stream_events("When?") as events:
                result = [event async for event in events][-1].result
    assert_tides(server, run_id, result.usage)
    stored = server.request("GET", f"/v1/runs/{run_id}/events", params={"coalesce": 0, "types": "text.delta"})
    assert [event["data"]["text"] for event in stored.json()["data"] if "text" in event["data"]] == ["At ", "noon."]


def test_does_nothing_outside_a_run():
    assert tide_agent(capabilities=[RunfeedCapability()]).run_sync("When?").output == "At noon."


@pytest.mark.parametrize("connected", [True, False])
def test_sub_agent(server, feed, run_id, connected):
    capabilities = [RunfeedCapability()] if connected else []
    expert = Agent(scripted([TextPart("Noon.")]), name="expert", capabilities=capabilities)

    async def consult(ctx: RunContext) -> str:
        return (await expert.run("Tide?", usage=ctx.usage)).output

    agent = Agent(scripted([ToolCallPart("consult", {}, "a")], [TextPart("Done.")]), tools=[consult])
    with feed.run(run_id) as run:
        result = agent.run_sync("When?", capabilities=[RunfeedCapability(run)])
    assert counts(server.summary(run_id)["usage"]) == (result.usage.input_tokens, result.usage.output_tokens)
    assert_spans_closed(server, run_id)
    if connected:
        events = {event["type"]: event for event in server.events(run_id)}
        assert events["delegation.started"]["data"] == {"agent": "expert", "task": "Tide?"}
        assert events["delegation.started"]["context"]["parent_span_id"] == events["tool.started"]["context"]["span_id"]
        assert events["delegation.completed"]["data"]["output"] == "Noon."


@pytest.mark.parametrize("stream", [True, False])
def test_a_rejected_answer_is_withdrawn(server, feed, run_id, stream):
    agent = Agent(scripted([TextPart("Wrong.")], [TextPart("Right.")]))

    @agent.output_validator
    def check(text: str) -> str:
        if text == "Wrong.":
            raise ModelRetry("Again.")
        return text

    with feed.run(run_id) as run:
        agent.run_sync("When?", capabilities=[RunfeedCapability(run, stream=stream)])
    assert server.summary(run_id)["text"] == "Right."


def test_approvals_become_questions(server, feed, run_id):
    sent = []

    def send(to: str) -> str:
        sent.append(to)
        return "Sent."

    calls = [ToolCallPart("send", {"to": "Ann"}, "a"), ToolCallPart("send", {"to": "Bo"}, "b")]
    agent = Agent(scripted(calls, [TextPart("Done.")]), tools=[Tool(send, requires_approval=True)])
    answers = {"a": True, "b": {"approved": False, "reason": "Not Bo."}}
    with person(server, run_id, *[lambda q: answers[q["tool_call_id"]]] * 2), feed.run(run_id) as run:
        result = agent.run_sync("Send.", capabilities=[RunfeedCapability(run)])
    assert (result.output, sent) == ("Done.", ["Ann"])
    tools = server.summary(run_id)["tools"]
    assert (tools[0]["output"], tools[1]["error"]["message"]) == ("Sent.", "Not Bo.")
    assert_spans_closed(server, run_id)


def test_a_tool_that_asks_gets_the_answer(server, feed, run_id):
    def which(question: str) -> str:
        raise CallDeferred(kind="question")

    agent = Agent(scripted([ToolCallPart("which", {"question": "Port?"}, "a")], [TextPart("Done.")]), tools=[which])
    with person(server, run_id, lambda q: "Oslo"), feed.run(run_id) as run:
        agent.run_sync("Go.", capabilities=[RunfeedCapability(run)])
    assert tools_of(server.summary(run_id)) == [("which", "completed", {"question": "Port?"}, "Oslo")]


@pytest.mark.parametrize(("options", "status"), [({"timeout": 0.05}, "failed"), ({"questions": False}, "cancelled")])
def test_a_tool_that_nobody_approves_does_not_run(server, feed, run_id, options, status):
    model = scripted([ToolCallPart("tide", {"port": "Oslo"}, "a")], [TextPart("Done.")])
    agent = Agent(model, tools=[Tool(tide, requires_approval=True)], output_type=[str, DeferredToolRequests])
    with feed.run(run_id) as run:
        agent.run_sync("Go.", capabilities=[RunfeedCapability(run, **options)])
    assert tools_of(server.summary(run_id)) == [("tide", status, {"port": "Oslo"}, None)]


def test_an_error_keeps_the_text_and_closes_every_span(server, feed, run_id):
    agent = Agent(scripted([TextPart("At noon"), OSError("Cut off.")]))
    with pytest.raises(OSError, match="Cut off"), feed.run(run_id) as run:
        agent.run_sync("When?", capabilities=[RunfeedCapability(run, stream=True)])
    assert server.summary(run_id)["text"] == "At noon"
    assert data_of(server, run_id, "step.failed")[-1]["error"]["message"] == "Cut off."
    assert_spans_closed(server, run_id)


async def test_cancelling_during_a_question_closes_every_span(server, feed, run_id):
    agent = Agent(scripted([ToolCallPart("tide", {"port": "Oslo"})]), tools=[Tool(tide, requires_approval=True)])
    with feed.run(run_id) as run:
        task = asyncio.create_task(agent.run("When?", capabilities=[RunfeedCapability(run)]))
        await asyncio.to_thread(until, lambda: data_of(server, run_id, "input.requested"))
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
    assert_spans_closed(server, run_id)


def test_a_cancelled_run_stops_the_agent(server, feed, run_id):
    def cancel() -> None:
        run.flush()
        server.request("POST", f"/v1/runs/{run_id}/cancel", json={}).raise_for_status()
        assert run.signal.wait(20)

    agent = Agent(scripted([ToolCallPart("cancel", {})]), tools=[cancel])
    run = feed.run(run_id)
    with pytest.raises(runfeed.RunEndedError), run:
        agent.run_sync("Go.", capabilities=[RunfeedCapability()])


def test_the_snippet_of_the_docs(server, feed, run_id):
    result = run_framework_snippet("RunfeedCapability", run_id, feed=feed, agent=tide_agent())["result"]
    assert_tides(server, run_id, result.usage)


@pytest.mark.parametrize("stream", [True, False])
def test_a_suspended_agent_goes_on_from_its_history(server, feed, run_id, stream):
    ran = []

    def look(to: str) -> str:
        ran.append(to)
        return "Fine."

    tools = [look, Tool(look, name="send", requires_approval=True)]
    calls = [ToolCallPart(name, {"to": to}, to) for name, to in [("look", "Al"), ("send", "Bo"), ("send", "Cy")]]
    model = scripted([TextPart("First. "), *calls], [ToolCallPart("send", {"to": "Di"}, "Di")], [TextPart("Done.")])

    def work():
        capability = RunfeedCapability(on_interrupt="suspend", stream=stream)
        return Agent(model, name="mail", tools=tools).run_sync("Send.", capabilities=[capability])

    result, suspensions = finish(server, feed, run_id, work, lambda q: q["tool_call_id"] != "Cy")
    summary = server.summary(run_id)
    assert (ran, suspensions, summary["text"]) == (["Al", "Bo", "Di"], 2, "First. Done.")
    assert [tool["status"] for tool in summary["tools"]] == ["completed", "completed", "failed", "completed"]
    assert [part.part_kind for each in result.all_messages() for part in each.parts].count("user-prompt") == 1


def test_a_capability_on_both_the_agent_and_the_call_reports_once(server, feed, run_id):
    with feed.run(run_id):
        agent = tide_agent(capabilities=[RunfeedCapability()])
        result = agent.run_sync("When?", capabilities=[RunfeedCapability(stream=True)])
    assert_tides(server, run_id, result.usage)


def test_cache_writes_count(server, feed, run_id):
    response = ModelResponse(parts=[TextPart("Noon.")], usage=RequestUsage(input_tokens=10, cache_write_tokens=7))
    with feed.run(run_id):
        Agent(FunctionModel(lambda *_: response)).run_sync("When?", capabilities=[RunfeedCapability()])
    assert server.summary(run_id)["usage"]["cache_write_tokens"] == 7
