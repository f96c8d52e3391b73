"""Local handlers, with and without a server."""

import asyncio
import contextlib
import io
import threading

import pytest

import runfeed


def agent(run):
    run.text("A")
    with contextlib.suppress(ValueError), run.attempt(), run.step("inner"):
        run.text("wrong")
        raise ValueError
    run.text("B", context={"message_id": "m"})
    run.message("B", context={"message_id": "m"})
    run.message("C")
    run.message("question", role="user")


def test_handlers_see_what_the_server_stores(server, run_id):
    memory = runfeed.memory_handler()
    with runfeed.connect(server.url, api_key=server.api_key, handlers=[[memory]]) as feed, feed.run(run_id) as run:
        agent(run)
    assert [event.envelope for event in memory.events] == server.events(run_id)
    assert memory.text() == server.summary(run_id)["text"] == "ABC"


def test_a_failing_or_stuck_handler_affects_nothing_else(caplog):
    memory, release = runfeed.memory_handler(), threading.Event()
    with runfeed.connect(handlers=[lambda _: 1 / 0, lambda _: release.wait(), memory]) as feed:
        with feed.run("r") as run:
            agent(run)
        assert (memory.text("r"), memory.text("other")) == ("ABC", "")
        release.set()
    assert caplog.text.count("ZeroDivisionError") == 1


def test_an_async_handler_runs_on_the_feeds_loop():
    loops = []

    async def handler(event):
        loops.append(asyncio.get_running_loop())

    async def main():
        async with runfeed.connect_async(handlers=handler) as feed, feed.run():
            pass
        assert loops == [asyncio.get_running_loop()] * 2

    asyncio.run(main())


def test_the_console_handler_prints_text_as_it_flows():
    output = io.StringIO()
    with runfeed.connect(handlers=runfeed.console_handler(output)) as feed, feed.run("r") as run:
        run.text("a")
        run.text("\x1b[2J")
    assert output.getvalue() == "[r] run.started {}\na\ufffd[2J\n[r] run.completed {}\n"


def test_without_a_server_the_oldest_ended_runs_are_forgotten():
    with runfeed.connect(handlers=[lambda event: None]) as feed:
        for count in range(20):
            feed.start(f"r{count}").complete("x" * 2**20)
        with pytest.raises(runfeed.RunfeedError) as refused:
            feed.start("r19").complete()
        assert refused.value.code == "run_ended"
        feed.start("r0").complete()
