"""The real Everruns SDK reads Runfeed's runs and sessions."""

import ast
import asyncio

import everruns_sdk as everruns
import pytest
from native_run import publish_every_type
from snippets import snippets_of


@pytest.fixture
async def client(server):
    async with everruns.Everruns(api_key=server.api_key, base_url=server.url) as connected:
        yield connected


async def read_turn(stream):
    events = []
    async for event in stream:
        events.append(event)
        if event.type == "turn.completed":
            stream.stop()
            break
    await stream.aclose()
    return events


async def test_it_follows_a_session_and_resumes_after_any_event(client, feed, run_id):
    with feed.session(run_id) as session:
        reading = asyncio.create_task(read_turn(client.events.stream(run_id)))
        with session.turn("When?"):
            with session.tool("tide", {"port": "Oslo"}):
                pass
            session.text("At ")
            session.text("noon.")
        first = await asyncio.wait_for(reading, 30)
        with session.turn("Sure?"):
            session.text("Yes.")

    assert [event.type for event in first] == [
        "session.started",
        "turn.started",
        "tool.started",
        "tool.completed",
        "output.message.delta",
        "output.message.delta",
        "output.message.completed",
        "turn.completed",
    ]
    assert first[5].data["accumulated"] == "At noon."
    assert everruns.Message(**first[6].data["message"]).content[0].text == "At noon."
    for at, event in enumerate(first[:-1]):
        rest = await asyncio.wait_for(read_turn(client.events.stream(run_id, since_id=event.id)), 30)
        assert [later.id for later in rest] == [later.id for later in first[at + 1 :]]
    stream = client.events.stream(run_id, since_id=first[-1].id, exclude=["output.message.delta"])
    second = await asyncio.wait_for(read_turn(stream), 30)
    assert [event.type for event in second] == ["turn.started", "output.message.completed", "turn.completed"]


async def test_it_lists_a_run_from_elsewhere_and_its_models_take_the_messages(client, server, run_id):
    publish_every_type(server, run_id)
    events = await client.events.list(run_id)
    assert [event.type for event in events[-2:]] == ["turn.completed", "session.idled"]
    said = [event for event in events if event.type in ("input.message", "output.message.completed")]
    messages = [everruns.Message(**event.data["message"]) for event in said]
    assert [(message.role, message.content[0].text) for message in messages] == [
        ("user", "When?"),
        ("agent", "At noon."),
    ]
    assert [(call.name, call.arguments) for call in said[1].tool_calls()] == [("tide", {"port": "Oslo"})]
    assert [event.type for event in await client.events.list(run_id, tool_name="tide")] == [
        "tool.started",
        "tool.completed",
    ]


@pytest.mark.parametrize("ending", ["complete", "cancel"])
async def test_the_documented_loop_returns_when_the_run_has_ended(server, feed, run_id, ending):
    run = feed.start(run_id)
    run.text("At noon.")
    getattr(run, ending)()
    [code] = [code for code in snippets_of("docs/reference/formats.md") if "Everruns(" in code]
    printed = []
    names = {"Everruns": everruns.Everruns, "key": server.api_key, "runfeed_url": server.url}
    names["print"] = lambda type, data: printed.append(type)
    program = compile(code.replace("run_42", run_id), "formats.md", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    await asyncio.wait_for(eval(program, names), 30)
    assert printed[-1] == "session.idled"
