"""Runs, their options, scopes and endings, against the real server."""

import asyncio
import itertools
import queue
import sys
from datetime import datetime, timezone

import pytest
from conftest import free_port, until

import runfeed


def types(server, run_id):
    return [event["type"] for event in server.events(run_id)]


def test_a_run_stores_its_options_text_and_output(server, feed, run_id):
    with feed.run(run_id, labels={"user": 7, "paid": True}, max_duration=60, data={"agent": "a"}) as run:
        assert runfeed.current_run() is run
        run.reasoning("Hm")
        run.text("Hel", context={"message_id": "m"})
        run.text("lo \ud800\0", context={"message_id": "m"})
        run.emit("checkpoint", {"name": "c"}, id="own", timestamp=datetime(1971, 1, 1, tzinfo=timezone.utc))
        run.output = 42
    summary, events = server.summary(run_id), server.events(run_id)
    assert runfeed.current_run() is None
    assert (summary["status"], summary["text"]) == ("completed", "Hello \ud800\0")
    assert summary["labels"] == {"user": "7", "paid": "true"}
    assert summary["options"]["max_duration"] == 60
    assert (events[0]["data"], events[-1]["data"]) == ({"agent": "a"}, {"output": 42})
    assert (events[-2]["id"], events[-2]["timestamp"]) == ("own", "1971-01-01T00:00:00.000Z")
    assert run.last_sequence == 6


def test_scopes_nest_as_spans_and_an_attempt_retracts(server, feed, run_id):
    trace = "a" * 32
    with (
        pytest.raises(KeyError),
        feed.run(run_id, traceparent=f"00-{trace}-{'b' * 16}-01") as run,
        run.step("plan") as step,
    ):
        with run.tool("search", {"q": 1}) as call:
            assert run.traceparent == f"00-{trace}-{call.context['span_id']}-01"
            call.result = [1]
        with pytest.raises(ValueError, match="no"), run.attempt(), run.delegate("writer", "task"):
            run.text("wrong")
            raise ValueError("no")
        run.text("right")
        raise KeyError("k")
    summary, events = server.summary(run_id), server.events(run_id)
    assert summary["text"] == "right"
    assert [(tool["name"], tool["input"], tool["output"]) for tool in summary["tools"]] == [("search", {"q": 1}, [1])]
    assert events[2]["context"]["parent_span_id"] == step.context["span_id"]
    assert [event["type"] for event in events[-2:]] == ["step.failed", "run.failed"]
    assert events[-1]["data"]["error"] == {"message": "'k'", "name": "KeyError"}


@pytest.mark.parametrize(
    "mistake",
    [
        lambda run: run.text(None),
        lambda run: run.text("a", context="m"),
        lambda run: run.text("a", contxt={}),
        lambda run: run.emit(""),
        lambda run: run.emit("x", {"a": object()}),
        lambda run: run.emit("x", timestamp="2026-01-01T10:00:00"),
        lambda run: run.emit("x", timestamp="2026-02-30T10:00:00Z"),
        lambda run: run.custom("1st"),
        lambda run: run.progress("half"),
        lambda run: run.message(7),
    ],
)
def test_a_bad_event_is_raised_at_the_call_and_the_run_goes_on(server, feed, run_id, mistake):
    with feed.run(run_id) as run, pytest.raises(runfeed.RunfeedError) as raised:
        mistake(run)
    assert raised.value.code == "invalid_event"
    assert types(server, run_id) == ["run.started", "run.completed"]


@pytest.mark.parametrize(
    "options", [{"idle_timeout": 0}, {"labels": {"a": []}}, {"events": "chatty"}, {"events": ["tools"]}, {"label": {}}]
)
def test_a_bad_option_is_raised_at_the_call(feed, options):
    with pytest.raises(runfeed.RunfeedError) as raised:
        feed.run(**options)
    assert raised.value.code == "invalid_request"


def test_connect_names_what_is_wrong(server):
    for url, key, code in [
        (server.url, "wrong", "unauthorized"),
        (server.url + "/elsewhere", server.api_key, "not_found"),
        (f"http://127.0.0.1:{free_port()}", "k", "unavailable"),
        ("nats://127.0.0.1", "k", "invalid_request"),
        (None, "k", "invalid_request"),
    ]:
        with pytest.raises(runfeed.RunfeedError) as raised:
            runfeed.connect(url, api_key=key)
        assert raised.value.code == code


@pytest.mark.parametrize("selection", ["minimal", "chat", "debug", ["tool.*", "custom:a"], ["*.delta"], ["progress"]])
def test_the_events_option_passes_what_the_server_would(server, feed, run_id, selection):
    emitted = ["text.delta", "tool.started", "step.retracted", "progress", "custom:a", "custom:b", "session.started"]
    seen = runfeed.memory_handler()
    with runfeed.connect(handlers=seen) as local, local.run(events=selection) as run:
        for kind in emitted:
            run.emit(kind, {"text": "a"})
    with feed.run(run_id, events=selection) as owner, feed.attach(run_id) as unfiltered:
        owner.flush()
        for kind in emitted:
            unfiltered.emit(kind, {"text": "a"})
    assert [event.type for event in seen.events] == types(server, run_id)


def test_listeners_hear_of_omissions_warnings_and_refusals(server, run_id):
    heard = queue.Queue()
    listeners = {"on_error": lambda error, _: heard.put(error.code), "on_warning": lambda w, _: heard.put(w["code"])}
    with runfeed.connect(server.url, api_key=server.api_key, **listeners) as feed:
        with feed.run(run_id) as run:
            run.emit("text_delta")
            run.output = object()
        assert {heard.get(timeout=30), heard.get(timeout=30)} == {"invalid_event", "unknown_type"}
        assert "output_error" in server.events(run_id)[-1]["data"]
        feed.attach(run_id).text("late")
        with pytest.raises(runfeed.RunEndedError, match="completed"):
            feed.flush()
        assert heard.get(timeout=30) == "run_ended"


def test_a_cancel_aborts_the_signal_and_is_raised_by_the_block(server, feed, run_id):
    reasons = []
    with pytest.raises(runfeed.RunEndedError, match="enough"), feed.run(run_id) as run:
        run.signal.add_listener(reasons.append)
        run.flush()
        server.request("POST", f"/v1/runs/{run_id}/cancel", json={"reason": "enough"}).raise_for_status()
        assert run.signal.wait(30)
        assert run.cancelled
        run.text("dropped")
    assert until(lambda: reasons)[0].reason == "enough"
    assert types(server, run_id) == ["run.started", "run.cancelled"]


def test_a_cancel_scope_stops_what_the_agent_awaits(server, run_id):
    async def agent():
        async with runfeed.connect_async(server.url, api_key=server.api_key) as feed, feed.run(run_id) as run:
            await run.flush()
            async with run.signal.cancel_scope():
                await feed.attach(run_id).cancel("enough")
                await asyncio.Event().wait()

    with pytest.raises(runfeed.RunEndedError, match="enough"):
        asyncio.run(asyncio.wait_for(agent(), 30))


def test_closing_fails_the_runs_in_their_block_and_leaves_sessions(server, feed, run_id):
    with pytest.raises(runfeed.FeedClosedError), feed.run(run_id):
        session = feed.session(run_id + "s")
        feed.close()
    assert server.events(run_id)[-1]["data"]["error"]["code"] == "feed_closed"
    assert server.summary(session.id)["status"] == "running"
    with pytest.raises(runfeed.FeedClosedError):
        session.text("late")


def test_a_session_is_created_although_its_first_event_is_filtered_out(server, feed, run_id):
    with feed.session(run_id, events="chat") as session:
        session.flush()
        assert server.summary(run_id)["session"] is True
        session.progress(0.5)
        session.text("a")
    assert types(server, run_id) == ["text.delta"]


@pytest.mark.parametrize("fields", [{}, {"metadata": {}}])
def test_no_event_is_lost_if_a_signal_handler_flushes_in_the_middle_of_a_call(server, feed, run_id, fields):
    def flush_at(chosen):
        # A handler runs when a function begins or has returned, which are the moments that a profiler is told of.
        moments = itertools.count()

        def profile(frame, event, _):
            if event != "c_call" and "_queue" in frame.f_code.co_filename and next(moments) == chosen:
                run.flush()

        return profile

    with feed.run(run_id) as run:
        for moment in range(20):
            run.flush()
            sys.setprofile(flush_at(moment))
            try:
                run.text("a", **fields)
                run.text("b", **fields)
            finally:
                sys.setprofile(None)
    assert server.summary(run_id)["text"] == "ab" * 20
