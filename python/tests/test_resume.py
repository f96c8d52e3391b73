"""Runs that outlive their worker, which must behave the same with a server and with local handlers alone."""

import asyncio
import contextlib
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import until

import runfeed
from runfeed._run.questions import ask_together
from runfeed._waiting import run_blocking

RETRIED = {"resume": True, "retry_window": 600}


@pytest.fixture
def memory():
    return runfeed.memory_handler()


@pytest.fixture
def warnings():
    return []


@pytest.fixture(params=["server", "local"])
def options(request, memory, warnings):
    common = {"handlers": memory, "on_warning": lambda warning, _: warnings.append(warning["code"])}
    if request.param == "local":
        return common
    server = request.getfixturevalue("server")
    return {"url": server.url, "api_key": server.api_key, **common}


@pytest.fixture
def feed(options):
    with runfeed.connect(**options) as connected:
        yield connected


@pytest.fixture
def stored(feed, memory, run_id):
    """Gives the data of the run's events of one type."""

    def data_of(kind):
        events = feed.events(run_id, follow=False) if feed.url else memory.events
        return [event.data for event in events if event.type == kind]

    return data_of


def answer(feed, run_id, request_id, value):
    with feed.attach(run_id) as person:
        person.answer(request_id, value)


def suspend_at(feed, run_id, prompt, **fields):
    with pytest.raises(runfeed.RunSuspendedError) as raised, feed.run(run_id, **RETRIED) as run:
        run.ask(prompt, suspend=True, **fields)
    return raised.value.request_id


def test_a_retry_goes_on_from_the_last_checkpoint(feed, memory, stored, run_id):
    with pytest.raises(ZeroDivisionError), feed.run(run_id, events="chat", data={"job": 1}, **RETRIED) as run:
        assert (run.attempt_number, run.last_checkpoint) == (1, None)
        run.text("Kept. ")
        run.checkpoint("planned", {"n": 1})
        run.text("Withdrawn.")
        raise ZeroDivisionError
    with feed.run(run_id, events="chat", **RETRIED) as run:
        checkpoint = run.last_checkpoint
        assert checkpoint == {"name": "planned", "data": {"n": 1}}
        assert (run.attempt_number, checkpoint.name, checkpoint.data) == (2, "planned", {"n": 1})
        run.text("Done.")
    assert memory.text() == "Kept. Done."
    assert stored("run.started") == [{"job": 1}]
    assert [data["error"]["name"] for data in stored("run.attempt_failed")] == ["ZeroDivisionError"]


@pytest.mark.parametrize("error", [SystemExit(0), SystemExit(1), KeyboardInterrupt(), asyncio.CancelledError()])
def test_a_worker_that_shuts_down_fails_only_its_attempt(feed, run_id, error):
    with pytest.raises(type(error)), feed.run(run_id, **RETRIED):
        raise error
    with feed.run(run_id, **RETRIED) as run:
        assert run.attempt_number == 2


def test_the_block_is_not_run_once_the_run_has_ended(feed, run_id):
    with feed.run(run_id, **RETRIED) as run:
        run.fail({"message": "No credit.", "code": "no_credit"})
    with pytest.raises(runfeed.RunEndedError) as raised, feed.run(run_id, **RETRIED):
        pytest.fail("The block was run.")
    assert (raised.value.run_status, raised.value.reason) == ("failed", "no_credit")


def test_an_earlier_attempt_is_told_and_cannot_end_the_run(feed, stored, run_id):
    second = feed.run(run_id, resume=True)
    with pytest.raises(runfeed.AttemptEndedError) as raised, feed.run(run_id, resume=True) as first:
        second.__enter__()
        assert first.signal.wait(30)
        raise ValueError("Stopped.")
    second.__exit__(None, None, None)
    assert raised.value.replaced
    assert (stored("run.failed"), stored("run.completed")) == ([], [{}])


def test_an_attempt_that_began_without_resume_is_fenced(feed, stored, run_id):
    first = feed.run(run_id)
    first.flush()
    with feed.run(run_id, resume=True):
        first.text("Late")
        with pytest.raises(runfeed.AttemptEndedError):
            first.complete()
    assert stored("text.delta") == []


def test_a_question_is_asked_once(feed, stored, run_id):
    request_id = suspend_at(feed, run_id, "Refund?")
    assert suspend_at(feed, run_id, "Refund?") == request_id
    answer(feed, run_id, request_id, "yes")
    with feed.run(run_id, **RETRIED) as run:
        assert run.ask("Refund?", suspend=True) == "yes"
    assert len(stored("input.requested")) == 1


def test_a_retry_waits_for_the_open_question(feed, stored, run_id):
    request_id = suspend_at(feed, run_id, "Refund?")
    with ThreadPoolExecutor(1) as pool, feed.run(run_id, **RETRIED) as run:
        asked = pool.submit(run.ask, "Refund?")
        answer(feed, run_id, request_id, "yes")
        assert asked.result(30) == "yes"
    assert len(stored("input.requested")) == 1


def test_an_answer_never_reaches_a_question_that_differs(feed, stored, run_id):
    unanswered = suspend_at(feed, run_id, "Refund?", amount=92)
    answer(feed, run_id, suspend_at(feed, run_id, "Refund?", amount=1), "first")
    answer(feed, run_id, suspend_at(feed, run_id, "Refund?", amount=True), "second")
    with feed.run(run_id, **RETRIED) as run:
        assert run.ask("Refund?", amount=True, suspend=True) == "second"
    assert [data["request_id"] for data in stored("input.expired")] == [unanswered]


def test_a_question_that_expired_meanwhile_raises(feed, run_id):
    suspend_at(feed, run_id, "Refund?", timeout=0.1)
    time.sleep(0.1)
    with feed.run(run_id, **RETRIED) as run, pytest.raises(runfeed.QuestionTimeoutError):
        run.ask("Refund?", suspend=True, timeout=0.1)


def test_a_checkpoint_leaves_the_questions_that_were_not_reached(feed, stored, warnings, run_id):
    with pytest.raises(runfeed.RunSuspendedError), feed.run(run_id, **RETRIED) as run:
        run_blocking(ask_together(run._writer, [{"request_id": name, "suspend": True} for name in "ab"], None))
    answer(feed, run_id, "a", 1)
    with feed.run(run_id, **RETRIED) as run:
        run.checkpoint("elsewhere")
    assert [data["request_id"] for data in stored("input.expired")] == ["b"]
    assert until(lambda: warnings) == ["answer_unused"]


def test_a_swallowed_suspension_still_suspends(feed, stored, run_id):
    with pytest.raises(runfeed.RunSuspendedError), feed.run(run_id) as run:
        try:
            run.approve("Refund?", suspend=True)
        except Exception as error:
            assert run.signal.reason is error
        run.text("Dropped")
        with run.tool("refund"):
            pytest.fail("The tool was run.")
    assert (stored("run.suspended"), stored("run.completed")) == ([{"attempt": 1}], [])


def test_messages_appear_once_and_are_read_again_from_the_checkpoint(feed, stored, run_id):
    with pytest.raises(ZeroDivisionError), feed.run(run_id, **RETRIED) as run:
        run.message("Hello", role="user")
        for text in ("before", "after"):
            run.checkpoint(text)
            run.send(text)
            assert run.inbox.get(30).text == text
        raise ZeroDivisionError
    with feed.run(run_id, **RETRIED) as run:
        run.message("Hello", role="user")
        assert [message.text for message in run.inbox.take()] == ["after"]
    assert [data["text"] for data in stored("message.received")] == ["Hello", "before", "after"]


async def test_gathered_questions_are_all_stored_before_the_run_suspends(options, memory, run_id):
    async def work():
        async with feed.run(run_id, **RETRIED) as run:
            return await asyncio.gather(*(run.ask(name, request_id=name, suspend=True) for name in "abc"))

    async with runfeed.connect_async(**options) as feed:
        with pytest.raises(runfeed.RunSuspendedError):
            await work()
        async with feed.attach(run_id) as person:
            for name in "cab":
                person.answer(name, name.upper())
        assert await work() == ["A", "B", "C"]
    assert [event.type for event in memory.events].count("run.suspended") == 1


async def test_an_interrupted_question_stays_open_for_the_retry(options, memory, run_id):
    async def work():
        async with feed.run(run_id, **RETRIED) as run:
            return await run.ask("Refund?", request_id="q")

    async with runfeed.connect_async(**options) as feed:
        worker = asyncio.create_task(work())
        await asyncio.to_thread(until, lambda: any(event.type == "input.requested" for event in memory.events))
        worker.cancel()
        await asyncio.wait([worker])
        async with feed.attach(run_id) as person:
            person.answer("q", "yes")
        assert await work() == "yes"


async def test_a_takeover_whose_answer_is_lost_is_one_attempt_and_blocks_no_loop(server, run_id, monkeypatch):
    async with runfeed.connect_async(server.url, api_key=server.api_key) as feed:
        transport, loop, lost = feed._core.transport, asyncio.get_running_loop(), []
        request = transport.request

        def lose_two_answers(method, path, *rest):
            given = request(method, path, *rest)
            if path.endswith("/resume") and len(lost) < 2:
                lost.append(asyncio.run_coroutine_threadsafe(asyncio.sleep(0), loop).result(30))
                raise runfeed.RunfeedError("unavailable", "The connection was cut.")
            return given

        monkeypatch.setattr(transport, "request", lose_two_answers)
        async with feed.run(f"{run_id}/é?", resume=True) as run:
            assert (len(lost), run.attempt_number) == (2, 1)


def test_closing_the_feed_fails_only_the_attempt(server, run_id):
    feed = runfeed.connect(server.url, api_key=server.api_key)
    with pytest.raises(runfeed.FeedClosedError), feed.run(run_id, **RETRIED):
        feed.close()
    with runfeed.connect(server.url, api_key=server.api_key) as feed:
        summary = feed.summary(run_id)
    assert (summary.status, summary.waiting) == ("running", "retry")


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda feed: feed.run(resume=True), "needs an id"),
        (lambda feed: feed.run("r", resume="no"), "True or False"),
        (lambda feed: feed.run("r", retry_window=0), "from 1 to 2592000"),
        (lambda feed: feed.run("r", resume=True).text("Hello"), "`with` block"),
        (lambda feed: feed.session("r", resume=True), "no attempts"),
        (lambda feed: feed.attach("r").ask("Well?", suspend=True), "no attempts"),
        (lambda feed: feed.run("r").ask("Well?", suspend=True, timeout=31 * 86_400), "30 days"),
    ],
)
def test_misuse_is_explained(memory, misuse, message):
    with runfeed.connect(handlers=memory) as feed, pytest.raises(runfeed.RunfeedError, match=message):
        misuse(feed)


@pytest.mark.parametrize("error", [runfeed.AttemptEndedError("r", 1, 2), runfeed.RunSuspendedError("r", "q")])
def test_errors_survive_pickling(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


def approve_once(feed, run_id, **fields):
    """Gives the answer, or None if the attempt suspended. It leaves the run open."""
    approved = None
    with contextlib.suppress(runfeed.RunSuspendedError, InterruptedError), feed.run(run_id, **RETRIED) as run:
        approved = run.approve(request_id="q", suspend=True, **fields)
        raise InterruptedError
    return approved


def test_a_question_that_the_server_redacts_gets_only_its_own_answer(server, run_id):
    server.request("PUT", "/v1/tenants/mail", json={"redact": [r"\w+@\w+\.com"]}).raise_for_status()
    with runfeed.connect(server.url, api_key=server.api_key, tenant="mail") as feed:
        for first, other in [("Refund a@x.com?", "Refund b@y.com?"), ({"a@x.com": 1}, {"b@y.com": 1})]:
            assert approve_once(feed, run_id, refund=first) is None
            feed.answer(run_id, "q", True)
            assert approve_once(feed, run_id, refund=first) is True
            assert approve_once(feed, run_id, refund=other) is None
        asked = [event.data for event in feed.events(run_id, follow=False) if event.type == "input.requested"]
    assert [data["refund"] for data in asked] == ["Refund [REDACTED]?"] * 2 + [{"[REDACTED]": 1}] * 2


def test_a_question_that_the_agent_redacts_keeps_its_position_and_its_own_answer(options, run_id):
    def redact(event):
        return {"data": {"prompt": "***"} if event["type"] == "input.requested" else event["data"]}

    with runfeed.connect(**options, redact=redact) as feed:
        for prompt in ["Refund a?", "Refund b?"]:
            assert approve_once(feed, run_id, prompt=prompt) is None
            answer(feed, run_id, "q", True)
            assert approve_once(feed, run_id, prompt=prompt) is True
