"""Every test here runs against the blocking feed and against the asyncio one."""

import asyncio
import inspect
from decimal import Decimal

import httpx
import pytest
from breakable_proxy import BreakableProxy
from conftest import until

import runfeed
from runfeed._reading.event_stream import EventStream

DONE = {"type": "run.completed"}


def delta(text):
    return {"type": "text.delta", "data": {"text": text}}


def publish(server, run_id, *events):
    answer = server.request("POST", "/v1/events", json=[{"run_id": run_id, **event} for event in events]).json()
    assert "error" not in answer["runs"][run_id]


async def call(method, *args, **options):
    if inspect.iscoroutinefunction(method):
        return await method(*args, **options)
    return await asyncio.to_thread(method, *args, **options)


async def take(events):
    """The next event, or None at the end."""
    if inspect.isasyncgen(events):
        return await anext(events, None)
    return await asyncio.to_thread(next, events, None)


async def rest(events):
    return [event async for event in events] if inspect.isasyncgen(events) else await asyncio.to_thread(list, events)


async def code_of(awaitable):
    with pytest.raises(runfeed.RunfeedError) as caught:
        await awaitable
    return caught.value.code


@pytest.fixture
def proxy(server):
    started = BreakableProxy(server.port)
    yield started
    started.close()


@pytest.fixture(params=["blocking", "asyncio"])
async def reader(request, server, proxy):
    if request.param == "blocking":
        with runfeed.connect(proxy.url, api_key=server.api_key) as feed:
            yield feed
    else:
        async with runfeed.connect_async(proxy.url, api_key=server.api_key) as feed:
            yield feed


async def test_gives_events_as_they_were_sent(server, reader, run_id):
    run_id += "/../é ?#%"
    data = {"text": "a\u2028b\x85\n\r\x00😀" * 20_000, "id": 2**70}
    first = asyncio.ensure_future(take(events := reader.events(run_id)))
    publish(server, run_id, {"type": "note", "data": data, "context": {"node": "n"}, "metadata": {"m": 1}}, DONE)
    event = await first
    assert (event.sequence, event.type, event.run_id, event.data) == (1, "note", run_id, data)
    assert (event.context, event.metadata) == ({"node": "n"}, {"m": 1})
    assert [event.type for event in await rest(events)] == ["run.completed"]


async def test_takes_a_cursor_and_filters(server, reader, run_id):
    publish(server, run_id, delta("a"), {"type": "tool.started"}, {"type": "tool.failed"}, DONE)

    async def sequences(**options):
        return [event.sequence for event in await rest(reader.events(run_id, **options))]

    assert await sequences(after=2) == [3, 4]
    assert await sequences(after=4) == []
    assert await sequences(types="tool.*", exclude=["tool.failed"]) == [2, 4]
    assert await code_of(sequences(after=9)) == "cursor_ahead"
    assert await code_of(sequences(preset="nonsense")) == "invalid_request"


async def test_without_following_gives_every_stored_page(server, reader, run_id):
    assert await code_of(rest(reader.events(run_id, follow=False))) == "run_not_found"
    publish(server, run_id, *(delta(str(n)) for n in range(1200)))
    events = await rest(reader.events(run_id, follow=False))
    assert [event.data["text"] for event in events] == [str(n) for n in range(1200)]
    [joined] = await rest(reader.events(run_id, follow=False, after=1198, coalesce=0.1))
    assert (joined.sequence, joined.data) == (1200, {"text": "11981199"})


async def test_resumes_after_cuts(server, proxy, reader, run_id):
    events = reader.events(run_id)
    for text in "abc":
        publish(server, run_id, delta(text))
        assert (await take(events)).data == {"text": text}
        proxy.restore()
    publish(server, run_id, DONE)
    assert [event.sequence for event in await rest(events)] == [4]


@pytest.mark.slow
async def test_resumes_after_a_restart(server, run_id):
    with runfeed.connect(server.url, api_key=server.api_key) as blocking:
        async with runfeed.connect_async(server.url, api_key=server.api_key) as awaited:
            publish(server, run_id, delta("a"))
            streams = [blocking.events(run_id), awaited.events(run_id)]
            assert [(await take(events)).sequence for events in streams] == [1, 1]
            later = asyncio.gather(*map(rest, streams))
            await asyncio.to_thread(server.stop)
            await asyncio.to_thread(server.start)
            publish(server, run_id, delta("b"), DONE)
            assert [[event.sequence for event in events] for events in await later] == [[2, 3], [2, 3]]


def test_a_frame_may_be_split_or_cut_anywhere():
    envelope = '{"sequence":1,"id":"i","type":"a","run_id":"r","timestamp":"2026-01-15T10:30:05.120Z","data":"é"}'
    frame = f": keepalive\n\nid: 1\r\ndata: {envelope}\r\n\r\n".encode()
    for place in range(len(frame)):
        split, cut = EventStream(0), EventStream(0)
        assert [event.data for part in (frame[:place], frame[place:]) for event in split.read(part)] == ["é"]
        assert list(cut.read(frame[:place])) == []
        cut.reconnect()
        assert [event.data for event in cut.read(frame)] == ["é"]


async def test_gives_up_after_the_timeout(proxy, reader, run_id):
    proxy.go_down()
    assert await code_of(call(reader.summary, run_id, timeout=0.2)) == "unavailable"
    assert await code_of(rest(reader.events(run_id, timeout=0.2))) == "unavailable"


async def test_a_closed_feed_stops_reading(server, reader, run_id):
    publish(server, run_id, delta("a"))
    await take(events := reader.events(run_id))
    await call(reader.close)
    publish(server, run_id, delta("b"))
    assert await code_of(take(events)) == "feed_closed"
    assert await code_of(call(reader.summary, run_id)) == "feed_closed"


async def test_summary_and_cancel(server, reader, run_id):
    assert await code_of(call(reader.summary, run_id)) == "run_not_found"
    assert await code_of(call(reader.summary, "")) == "invalid_run_id"
    publish(server, run_id, delta("Hel"), delta("lo"))
    assert await call(reader.cancel, run_id, "Enough") == "cancelled"
    summary = await call(reader.summary, run_id)
    assert (summary.status, summary.text, summary.ending) == ("cancelled", "Hello", {"reason": "Enough"})
    assert vars(summary) == server.summary(run_id)


async def test_a_token_opens_only_what_it_names(server, reader, run_id):
    publish(server, run_id, delta("a"))
    token = await call(reader.token, run_id, scopes=["read"], expires_in=60)
    statuses = [httpx.get(f"{server.url}/v1/runs/{each}?token={token}").status_code for each in (run_id, "other")]
    assert statuses == [200, 403]
    with runfeed.connect(server.url, api_key=token) as limited:
        assert limited.summary(run_id).text == "a"
        assert await code_of(call(limited.cancel, run_id)) == "forbidden"
    by_label = await call(reader.token, labels={"user": "7"})
    assert httpx.get(f"{server.url}/v1/whoami?token={by_label}").json()["labels"] == {"user": "7"}


async def test_an_answer_and_a_message_are_stored_once_when_the_reply_is_lost(server, proxy, reader, run_id):
    publish(server, run_id, {"type": "input.requested", "data": {"request_id": "q/1"}})
    for method, args in [(reader.answer, ["q/1", {"value": Decimal("1.5")}]), (reader.send, ["Shorter"])]:
        proxy.dropped = b""
        proxy.drop_replies()
        calling = asyncio.ensure_future(call(method, run_id, *args))
        await asyncio.to_thread(until, lambda: b"sequence" in proxy.dropped)
        proxy.restore()
        await calling
    assert await call(reader.send, run_id, [{"type": "text", "text": "Block"}]) == 4
    _, answer, *messages = server.events(run_id)
    assert answer["data"] == {"request_id": "q/1", "value": {"value": "1.5"}}
    assert [message["data"]["text"] for message in messages] == ["Shorter", "Block"]
    assert await code_of(call(reader.answer, run_id, "q/1", 2)) == "already_answered"
