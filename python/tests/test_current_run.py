"""Which run the calling code is in, when generators hold the blocks."""

import asyncio
import contextlib
import contextvars

import pytest

import runfeed
from runfeed import current_run
from runfeed._adapters.spans import find_spans


@pytest.fixture
def memory():
    return runfeed.memory_handler()


@pytest.fixture
def feed(memory):
    with runfeed.connect(handlers=[memory]) as connected:
        yield connected


def speak(feed, name):
    with feed.run(name) as run:
        yield
        with run.step(f"in {name}"):
            for _ in range(2):
                current_run().text(name)
                yield
        current_run().text(".")


@pytest.mark.parametrize("advance", [next, lambda *given: contextvars.copy_context().run(next, *given)])
def test_generators_that_take_turns_keep_their_runs(feed, memory, advance):
    with feed.run("reader") as reader:
        generators = [speak(feed, "a"), speak(feed, "b")]
        for generator in generators * 4:
            advance(generator, None)
            assert current_run() is reader
    assert (memory.text("a"), memory.text("b"), current_run()) == ("aa.", "bb.", None)
    nodes = [event.context.get("node") for event in memory.events if (event.run_id, event.type) == ("a", "text.delta")]
    assert (nodes[0], nodes[-1]) == ("in a", None)


async def test_async_generators_and_their_tasks(memory):
    async def find():
        return current_run()

    async def runs(feed):
        async with feed.run() as run:
            while True:
                yield run, await find(), await asyncio.create_task(find())

    async with runfeed.connect_async(handlers=[memory]) as feed, contextlib.aclosing(runs(feed)) as first:
        run, own, in_task = await anext(first)
        assert (own, in_task, current_run()) == (run, run, None)
        async with contextlib.aclosing(runs(feed)) as second:
            for generator in (second, first, second):
                run, own, in_task = await anext(generator)
                assert own is run
                assert in_task in (run, None)
        assert await anext(first) == (await anext(first))[:1] * 3


def test_a_context_manager_lends_its_block(feed):
    @contextlib.contextmanager
    def job():
        with feed.run() as run:
            yield run

    with feed.run() as outer:
        with job() as inner:
            assert current_run() is inner
        assert current_run() is outer


@pytest.fixture
def opened(feed):
    with feed.run() as run:
        yield run


def test_a_fixture_lends_its_block(opened):
    assert current_run() is opened


def test_a_tool_may_open_a_run_of_its_own(feed):
    with feed.run() as outer:
        spans = find_spans(None, "Adapter")
        spans.start("call", "tool", "work")
        spans.enter_tool("call")
        assert find_spans(None, "Adapter").run is outer
        with feed.run() as inner:
            assert find_spans(None, "Adapter").run is inner
        spans.close()


def test_an_adapter_without_a_run_warns(caplog):
    assert find_spans(None, "Adapter") is None
    assert "Adapter found no run" in caplog.text
