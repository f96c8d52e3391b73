"""Dockrion's own bus, run manager and stream context drive `RunfeedBackend`."""

import asyncio
import contextlib

from dockrion_events import EventBackend, EventBus, RunManager
from native_run import publish_every_type, records
from snippets import run_framework_snippet

import runfeed
from runfeed.dockrion import RunfeedBackend


async def begin(bus, run_id):
    manager = RunManager(bus, agent_name="pilot")
    await manager.create_run(run_id)
    await manager.start_run(run_id)
    return manager, await manager.get_context(run_id)


async def collect(events):
    return [event async for event in events]


async def test_a_run_is_stored_and_reaches_a_subscriber_of_another_bus(server, feed, run_id):
    bus = EventBus(RunfeedBackend(feed))
    assert isinstance(bus.backend, EventBackend)
    subscriber = asyncio.create_task(collect(EventBus(RunfeedBackend(feed)).subscribe(run_id)))
    manager, context = await begin(bus, run_id)
    sent = [
        await context.emit_progress("plan", 0.5, "Half"),
        await context.checkpoint("half", {"port": "Oslo"}),
        await context.emit_step("plan", 3, ["in"], ["out"]),
        await context.emit("depth", {"metres": 4}),
        await context.emit_heartbeat(),
        await context.emit_token("At\u2028"),
    ]
    await asyncio.to_thread(context.sync_emit_token, "high ")
    context.sync_emit_token("noon")
    context.sync_emit_token(".")
    await manager.set_result(run_id, {"height": 2}, latency_seconds=1.5)

    stored = await bus.get_events(run_id)
    assert stored[1:7] == sent
    assert [event.sequence for event in stored] == list(range(1, 12))
    assert await asyncio.wait_for(subscriber, 30) == stored
    summary = server.summary(run_id)
    assert (summary["status"], summary["text"]) == ("completed", "At\u2028high noon.")
    assert summary["ending"]["output"] == {"height": 2}


async def test_a_replay_joins_the_live_events_with_none_missed_or_repeated(feed, run_id):
    bus = EventBus(RunfeedBackend(feed))
    manager, context = await begin(bus, run_id)
    await context.emit_token("a")
    await context.emit_token("b")
    seen = []
    async for event in bus.subscribe(run_id, from_sequence=3):
        seen.append((event.sequence, event.type))
        if event.sequence == 3:
            await context.emit_token("c")
            await manager.cancel_run(run_id, "Fog")
    assert seen == [(3, "token"), (4, "token"), (5, "cancelled")]


async def test_an_error_fails_the_run_and_clearing_deletes_it(server, run_id):
    async with runfeed.connect_async(server.url, api_key=server.api_key) as feed:
        bus = EventBus(RunfeedBackend(feed))
        assert await bus.get_events(run_id) == []
        manager, _ = await begin(bus, run_id)
        await manager.set_error(run_id, "Aground", code="DEPTH")
        await bus.close()
        assert server.summary(run_id)["ending"]["error"] == {"message": "Aground", "code": "DEPTH"}
        await bus.clear_run(run_id)
        assert not server.request("GET", f"/v1/runs/{run_id}").is_success


async def test_events_arrive_once_when_answers_are_lost_and_the_agent_never_waits(server, run_id):
    lost, reachable = 0, True

    async def copy(reader, writer, loses=False):
        nonlocal lost
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(65536):
                if loses and not reachable:
                    lost += b'"first_sequence"' in data
                    return
                writer.write(data)

    async def relay(reader, writer):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", server.port)
        await asyncio.gather(copy(reader, to_server), copy(from_server, writer, loses=True))

    proxy = await asyncio.start_server(relay, "127.0.0.1", 0)
    url = f"http://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
    with contextlib.closing(proxy):
        async with runfeed.connect_async(url, api_key=server.api_key) as feed, asyncio.timeout(60):
            reachable = False
            manager, context = await begin(EventBus(RunfeedBackend(feed)), run_id)
            for number in range(200):
                await context.emit_token(f"{number} ")
            await manager.set_result(run_id, {})
            while lost < 2:
                await asyncio.sleep(0.01)
            reachable = True

    written = records(server, run_id, "dockrion")
    assert [record.get("content") for record in written] == [None, *(f"{number} " for number in range(200)), None]


async def test_its_bus_takes_a_run_from_elsewhere(server, feed, run_id):
    publish_every_type(server, run_id)
    # The bus leaves out what its models refuse.
    events = await EventBus(RunfeedBackend(feed)).get_events(run_id)
    assert [event.type for event in events] == [record["type"] for record in records(server, run_id, "dockrion")]
    assert events[-1].output == {"output": "At noon."}


async def test_the_snippet_of_the_docs(server, feed, run_id):
    manager = run_framework_snippet("RunfeedBackend", run_id, feed=feed)["manager"]
    await manager.create_run(run_id)
    await manager.start_run(run_id)
    await manager.set_result(run_id, {"height": 2})
    feed.flush(30)
    assert server.summary(run_id)["ending"]["output"] == {"height": 2}
