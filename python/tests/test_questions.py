"""Questions and the inbox, which must behave the same with a server and with local handlers alone."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import until

import runfeed


@pytest.fixture
def memory():
    return runfeed.memory_handler()


@pytest.fixture(params=["server", "local"])
def options(request, memory):
    if request.param == "local":
        return {"handlers": memory}
    server = request.getfixturevalue("server")
    return {"url": server.url, "api_key": server.api_key, "handlers": memory}


@pytest.fixture
def feed(options):
    with runfeed.connect(**options) as connected:
        yield connected


def wait_for_asking(run, memory, count):
    until(lambda: sum(event.type == "input.requested" for event in memory.events) == count)
    run.flush()


def test_each_asking_of_an_id_gets_its_own_answer(feed, memory, run_id):
    with ThreadPoolExecutor(1) as pool, feed.run(run_id) as run:
        cases = [(run.ask, 2**70, 2**70), (run.approve, "yes", False), (run.approve, {"approved": True}, True)]
        for count, (ask, value, expected) in enumerate(cases, 1):
            asked = pool.submit(ask, "Well?", request_id="q")
            wait_for_asking(run, memory, count)
            feed.attach(run_id).answer("q", value)
            assert asked.result(30) == expected


def test_a_question_expires(feed, memory):
    with feed.run() as run, pytest.raises(runfeed.QuestionTimeoutError):
        run.ask("Well?", timeout=0)
    assert [event.type for event in memory.events[1:-1]] == ["input.requested", "input.expired"]


def test_a_cancel_ends_the_wait(feed, memory, run_id):
    run = feed.start(run_id)
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(run.ask, "Well?")
        wait_for_asking(run, memory, 1)
        feed.attach(run_id).cancel("no")
        assert asked.exception(30).reason == "no"


def test_a_question_that_nobody_waits_for_is_closed(options, memory):
    async def agent():
        async with runfeed.connect_async(**options) as feed, feed.run() as run:
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(run.ask("Well?"), 0.05)

    asyncio.run(agent())
    assert [event.type for event in memory.events[1:-1]] == ["input.requested", "input.expired"]


def test_the_inbox_gives_a_long_backlog_in_order_and_ends_with_the_run(feed, run_id):
    run, other = feed.start(run_id), feed.attach(run_id)
    run.flush()
    texts = [str(number) for number in range(250)]
    for text in texts:
        other.send(text)
    other.complete()
    assert [message.text for message in run.inbox] == texts
    assert run.inbox.take() == []


def test_a_session_goes_on_after_what_was_taken(feed, run_id):
    with feed.session(run_id) as first, first.turn("hi"):
        first.flush()
        with feed.attach(run_id) as other:
            other.send("one")
            other.send([{"type": "text", "text": "two"}])
        assert first.inbox.get(30).text == "one"
    with feed.session(run_id) as second:
        second.flush()
        assert [(message.text, len(message.content)) for message in second.inbox.take()] == [("two", 1)]
        assert second.inbox.get(0) is None
