import asyncio
import json
from contextlib import aclosing
from functools import partial

import pytest
from agent_checks import assert_spans_closed, data_of, tools_of
from claude_agent_sdk import ClaudeAgentOptions, ClaudeSDKClient, Transport, query
from reported import person
from snippets import run_framework_snippet

import runfeed
from runfeed.claude_agent_sdk import ask_permission, observe

USAGE = {"input_tokens": 5, "cache_read_input_tokens": 20, "cache_creation_input_tokens": 2, "output_tokens": 9}
INIT = {"type": "system", "subtype": "init", "session_id": "s", "model": "scripted", "tools": []}


class Scripted(Transport):
    """Stands in for Claude Code. It plays one list of records for each prompt, and waits for its requests' answers."""

    def __init__(self, *turns):
        self.turns = list(turns)
        self.written = asyncio.Queue()
        self.answers = []

    async def read_messages(self):
        while self.turns:
            written = await self.written.get()
            if written["type"] == "control_request":
                response = {"subtype": "success", "request_id": written["request_id"], "response": {}}
                yield {"type": "control_response", "response": response}
                continue
            for record in self.turns.pop(0):
                if isinstance(record, Exception):
                    raise record
                yield record
                if record["type"] == "control_request":
                    self.answers.append((await self.written.get())["response"]["response"])

    async def write(self, data):
        self.written.put_nowait(json.loads(data))

    def is_ready(self):
        return True

    async def connect(self): ...
    async def close(self): ...
    async def end_input(self): ...


def assistant(id, block, parent=None):
    message = {"id": id, "role": "assistant", "model": "scripted", "content": [block], "usage": USAGE}
    return {"type": "assistant", "message": message, "parent_tool_use_id": parent, "session_id": "s"}


def use(id, name, parent=None, **input):
    return assistant(f"m_{id}", {"type": "tool_use", "id": id, "name": name, "input": input}, parent)


def outcome(id, content, parent=None, **fields):
    block = {"type": "tool_result", "tool_use_id": id, "content": content, **fields}
    return {"type": "user", "message": {"role": "user", "content": [block]}, "parent_tool_use_id": parent}


def says(text, streamed=False):
    whole = assistant(f"m_{text}", {"type": "text", "text": text})
    if not streamed:
        return [whole]
    events = [
        {"type": "message_start", "message": {"id": f"m_{text}", "usage": USAGE}},
        {"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": ""}},
        {"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": text[:3]}},
        {"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": text[3:]}},
        {"type": "content_block_stop", "index": 0},
        {"type": "message_stop"},
    ]
    pieces = [{"type": "stream_event", "uuid": "u", "session_id": "s", "event": event} for event in events]
    return [*pieces[:4], whole, *pieces[4:]]


def result(text, **fields):
    times = {"duration_ms": 1, "duration_api_ms": 1, "num_turns": 1, "session_id": "s"}
    return {
        "type": "result",
        "subtype": "success",
        "is_error": False,
        "result": text,
        "usage": USAGE,
        **times,
        **fields,
    }


def task(subtype, **fields):
    known = {"task_id": "t", "tool_use_id": "a", "uuid": "u", "session_id": "s", "description": "Find the tide"}
    return {"type": "system", "subtype": subtype, **known, **fields}


def permission(id, name, **input):
    request = {"subtype": "can_use_tool", "tool_name": name, "input": input, "tool_use_id": id}
    return {"type": "control_request", "request_id": f"r_{id}", "request": request}


def tokens(turns):
    counts = {
        "input_tokens": 27,
        "output_tokens": 9,
        "cached_input_tokens": 20,
        "reasoning_tokens": 0,
        "cache_write_tokens": 2,
    }
    return {name: count * turns for name, count in counts.items()}


async def play(*records, **options):
    transport = Scripted([INIT, *records])
    async for _ in observe(query(prompt="When?", options=ClaudeAgentOptions(**options), transport=transport)):
        pass
    return transport.answers


@pytest.mark.parametrize("streamed", [True, False])
async def test_text_reasoning_tools_and_usage(server, run_id, streamed):
    records = [
        INIT,
        assistant("m", {"type": "thinking", "thinking": "Look it up.", "signature": "x"}),
        use("a", "Read", path="oslo"),
        use("b", "Read", path="bern"),
        outcome("b", "No such file.", is_error=True),
        outcome("a", "noon"),
        *says("At noon.", streamed),
        result("At noon."),
    ]
    async with runfeed.connect_async(server.url, api_key=server.api_key) as feed, feed.run(run_id) as run:
        messages = [message async for message in observe(query(prompt="When?", transport=Scripted(records)), run)]
    assert messages == [message async for message in query(prompt="When?", transport=Scripted(records))]
    summary = server.summary(run_id)
    assert (summary["text"], summary["reasoning"], summary["usage"]) == ("At noon.", "Look it up.", tokens(1))
    assert [tool[:3] for tool in tools_of(summary)] == [
        ("Read", "completed", {"path": "oslo"}),
        ("Read", "failed", {"path": "bern"}),
    ]
    assert data_of(server, run_id, "step.completed")[-1]["output"] == "At noon."
    assert_spans_closed(server, run_id)


async def test_a_client_of_several_turns(server, feed, run_id):
    transport = Scripted([INIT, *says("One."), result("One.")], [INIT, *says("Two."), result("Two.")])
    with feed.run(run_id):
        async with ClaudeSDKClient(transport=transport) as client:
            for prompt in ("First?", "Second?"):
                await client.query(prompt)
                async for _ in observe(client.receive_response()):
                    pass
    summary = server.summary(run_id)
    assert ([message["text"] for message in summary["messages"]], summary["usage"]) == (["One.", "Two."], tokens(2))
    assert_spans_closed(server, run_id)


@pytest.mark.parametrize("background", [True, False])
async def test_a_sub_agent_is_a_delegation(server, feed, run_id, background):
    work = [
        use("b", "Bash", parent="a", command="tide"),
        outcome("b", "noon", parent="a"),
        task("task_notification", status="completed", output_file="", summary="Noon." if background else "Done"),
    ]
    launched = outcome("a", "Started.") | {"tool_use_result": {"status": "async_launched"}}
    with feed.run(run_id):
        await play(
            use("a", "Agent", subagent_type="Explore", prompt="Tide?"),
            task("task_started", task_type="local_agent"),
            *([launched, *work] if background else [*work, outcome("a", [{"type": "text", "text": "Noon."}])]),
            *says("At noon."),
            result("At noon."),
        )
    last = {event["type"]: event for event in server.events(run_id)}
    assert last["delegation.started"]["data"] == {"agent": "Explore", "task": "Tide?"}
    assert last["delegation.completed"]["data"]["output"] == "Noon."
    assert last["tool.started"]["context"]["parent_span_id"] == last["delegation.started"]["context"]["span_id"]
    assert last["tool.started"]["context"]["agent"] == "Explore"
    assert server.summary(run_id)["text"] == "At noon."
    assert_spans_closed(server, run_id)


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (True, {"behavior": "allow", "updatedInput": {"command": "rm x"}}),
        ({"approved": False, "reason": "Keep it."}, {"behavior": "deny", "message": "Keep it."}),
    ],
)
async def test_a_permission_is_a_question(server, feed, run_id, answer, expected):
    with person(server, run_id, lambda question: answer), feed.run(run_id):
        answers = await play(permission("a", "Bash", command="rm x"), result("Done."), can_use_tool=ask_permission())
    assert answers == [expected]
    [question] = data_of(server, run_id, "input.requested")
    assert (question["kind"], question["tool_call_id"], question["arguments"]) == (
        "permission",
        "a",
        {"command": "rm x"},
    )


async def test_an_unanswered_permission_is_denied(feed, run_id):
    with feed.run(run_id) as run:
        answers = await play(permission("a", "Bash"), result("Done."), can_use_tool=ask_permission(run, timeout=0.05))
    assert answers[0]["behavior"] == "deny"


async def test_claudes_own_questions_get_answers(server, feed, run_id):
    questions = [{"question": "Port?", "options": [{"label": "Oslo"}, {"label": "Lima"}], "multiSelect": False}]
    with person(server, run_id, lambda question: question["choices"][1]), feed.run(run_id):
        request = permission("a", "AskUserQuestion", questions=questions)
        answers = await play(request, result("Done."), can_use_tool=ask_permission())
    assert answers[0]["updatedInput"] == {"questions": questions, "answers": {"Port?": "Lima"}}


async def test_a_failed_result_fails_the_step(server, feed, run_id):
    with feed.run(run_id):
        await play(result("No credit.", is_error=True))
    assert data_of(server, run_id, "step.failed")[0]["error"]["message"] == "No credit."


@pytest.mark.parametrize("how", ["error", "break"])
async def test_stopping_early_closes_every_span(server, feed, run_id, how):
    records = [INIT, *says("At noon"), use("a", "Agent", prompt="Tide?"), use("b", "Bash", "a"), OSError("Cut off.")]
    with feed.run(run_id):
        async with aclosing(observe(query(prompt="When?", transport=Scripted(records)))) as messages:
            for _ in range(4):
                await anext(messages)
            if how == "error":
                with pytest.raises(Exception, match="Cut off"):
                    await anext(messages)
    summary = server.summary(run_id)
    assert (summary["text"], [tool["status"] for tool in summary["tools"]]) == ("At noon", ["failed", "failed"])
    assert_spans_closed(server, run_id)


async def test_a_result_that_is_too_large_still_ends_its_call(server, feed, run_id):
    with feed.run(run_id):
        await play(use("a", "Read"), outcome("a", "x" * 17_000_000), result("Done."))
    assert tools_of(server.summary(run_id)) == [("Read", "completed", {}, "The result was left out (event_too_large).")]


def test_the_snippet_of_the_docs(server, run_id, monkeypatch):
    transport = Scripted([INIT, *says("At noon.", streamed=True), result("At noon.")])
    monkeypatch.setattr("claude_agent_sdk.query", partial(query, transport=transport))
    feed = runfeed.connect_async(server.url, api_key=server.api_key)
    run_framework_snippet("ask_permission", run_id, feed=feed)
    asyncio.run(feed.close())
    assert server.summary(run_id)["text"] == "At noon."


async def test_what_claude_code_withdraws_or_writes_itself(server, feed, run_id):
    def piece(event, **fields):
        return {"type": "stream_event", "uuid": "u", "session_id": "s", "event": event, **fields}

    def user(text, **fields):
        return {"type": "user", "message": {"role": "user", "content": text}, **fields}

    call = {"type": "tool_use", "id": "half", "name": "Read", "input": {}}
    with feed.run(run_id) as run:
        run.text("Well. ")
        await play(
            user("When?", isReplay=True),
            use("a", "Skill"),
            outcome("a", "Loaded."),
            user("The skill's body.", isSynthetic=True),
            *says("At dawn", streamed=True)[:4],
            piece({"type": "content_block_start", "index": 1, "content_block": call}),
            piece({"type": "message_stop"}, abandoned_blocks={"api_message_id": "m_At dawn", "from_block_index": 0}),
            {"type": "system", "subtype": "api_retry"},
            says("I must not")[0] | {"uuid": "refused"},
            *says("At noon.", streamed=True),
            {"type": "system", "subtype": "model_refusal_fallback", "retracted_message_uuids": ["refused"]},
            result("At noon."),
        )
    summary = server.summary(run_id)
    assert summary["text"].split() == ["Well.", "At", "noon."]
    assert tools_of(summary) == [("Skill", "completed", {}, "Loaded.")]
    assert [message["text"] for message in data_of(server, run_id, "message.received")] == ["When?"]
    turn, *responses = [event["context"] for event in server.events(run_id) if event["type"] == "step.started"]
    assert {context["parent_span_id"] for context in responses} == {turn["span_id"]}
    assert_spans_closed(server, run_id)
