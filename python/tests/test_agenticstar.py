"""AGENTIC STAR's own emitter drives `RunfeedEventHandler`, and its models read what Runfeed writes."""

import json

from agenticstar_platform.events import (
    CompositeEventHandler,
    EventEmitter,
    EventType,
    StreamingEvent,
    SubEventType,
    create_json_handler,
)
from native_run import publish_every_type, records
from snippets import run_framework_snippet

from runfeed.agenticstar import RunfeedEventHandler


async def test_every_type_is_stored_and_reads_back_as_its_own_handler_wrote_it(server, feed, run_id):
    emitter = EventEmitter(run_id, CompositeEventHandler([RunfeedEventHandler(feed), create_json_handler()]))
    await emitter.emit(EventType.PHASE_START, "Planning", {"phase": "plan"})
    await emitter.emit(EventType.THOUGHT_MESSAGE, "High water.")
    await emitter.emit(EventType.TOOL_START, "Searching", {"tool_name": "tide"}, SubEventType.SEARCH_WEB)
    await emitter.emit(EventType.TOOL_RESULT, "12:04", {"tool_name": "tide"}, SubEventType.SEARCH_WEB)
    await emitter.emit(EventType.PERMISSION_REQUEST, "Sail?")
    await emitter.emit(EventType.HITL_REQUIRED_BROWSER_VNC, "Log in")
    await emitter.emit(EventType.PERMISSION_RESPONSE, "Yes", {"approved": True})
    await emitter.emit(EventType.HITL_COMPLETED, "Logged in")
    for kind in (
        EventType.PROGRESS_UPDATE,
        EventType.PROGRESS_MESSAGE,
        EventType.FILE_CREATED,
        EventType.UNEXPECTED_ERROR,
        EventType.USER_INTERACTION_REQUIRED,
        EventType.HITL_REQUIRED_BROWSER_CLI,
    ):
        await emitter.emit(kind, kind.name)
    await emitter.emit(EventType.FINAL_RESULT, "At noon.")
    await emitter.emit(EventType.COMPLETION_SUCCESS, "Done")
    sent = [json.loads(chunk) async for chunk in emitter.consume_events(timeout=0.01)]
    feed.flush(30)

    assert {record["event_type"] for record in sent} == {kind.value for kind in EventType} - {"completion_failure"}
    assert records(server, run_id, "agenticstar") == sent
    summary, events = server.summary(run_id), server.events(run_id)
    assert (summary["status"], summary["text"], summary["reasoning"]) == ("completed", "At noon.", "High water.")
    assert [(tool["name"], tool["status"]) for tool in summary["tools"]] == [("tide", "completed")]
    assert [event["data"]["result"] for event in events if event["type"] == "tool.completed"] == ["12:04"]
    asked, answered = (
        [event["data"]["request_id"] for event in events if event["type"] == kind]
        for kind in ("input.requested", "input.provided")
    )
    assert answered == asked[:2]


async def test_a_failure_fails_the_run(server, feed, run_id):
    emitter = EventEmitter(run_id, RunfeedEventHandler(feed))
    await emitter.emit(EventType.COMPLETION_FAILURE, "Aground")
    await emitter.drain(timeout=0.01)
    feed.flush(30)
    summary = server.summary(run_id)
    assert (summary["status"], summary["ending"]["error"]["message"]) == ("failed", "Aground")


def test_its_model_takes_a_run_from_elsewhere(server, run_id):
    publish_every_type(server, run_id)
    written = records(server, run_id, "agenticstar")
    events = [StreamingEvent(**{**record, "event_type": EventType(record["event_type"])}) for record in written]
    assert [event.to_dict() for event in events] == written
    assert events[-1].event_type is EventType.COMPLETION_SUCCESS


async def test_the_snippet_of_the_docs(server, feed, run_id):
    emitter = run_framework_snippet("RunfeedEventHandler", run_id, feed=feed)["emitter"]
    await emitter.emit(EventType.COMPLETION_SUCCESS, "Done")
    await emitter.drain(timeout=0.01)
    feed.flush(30)
    assert server.summary(run_id)["status"] == "completed"
