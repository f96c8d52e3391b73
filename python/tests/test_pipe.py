"""`run.pipe()` with the vendors' real SDKs. What each SDK itself gathers from a stream is the right answer."""

import asyncio
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module
from pathlib import Path

import anthropic
import pytest
from conftest import ROOT, until
from model_server import MESSAGES, Handler, ModelServer
from openai.lib.streaming.chat import ChatCompletionStreamState

import runfeed
from runfeed._pipe.pipe import FORMATS

FIXTURES = ROOT / "test/fixtures/streams"
VENDORS = ["anthropic", "openai-chat", "openai-responses", "gemini"]
WAYS = [(vendor, how) for vendor in VENDORS for how in ("stream", "helper") if (vendor, how) != ("gemini", "helper")]


def calls_in(path):
    """A file may hold several calls, and an SDK reads one at a time."""
    calls = []
    for record in map(json.loads, filter(None, path.read_text().split("\n"))):
        if not calls or record.get("type") in ("message_start", "response.created"):
            calls.append([])
        calls[-1].append(record)
    return calls


def vendor_of(record):
    if "type" in record:
        return "openai-responses" if record["type"].startswith("response.") else "anthropic"
    return "openai-chat" if "choices" in record else "gemini"


def recorded_calls():
    folders = [FIXTURES, *map(Path, filter(None, [os.environ.get("STREAMS_DIR")]))]
    paths = [path for folder in folders for vendor in VENDORS for path in sorted((folder / vendor).glob("*.ndjson"))]
    if recordings := os.environ.get("RECORDINGS_DIR"):
        paths += sorted(Path(recordings).glob("*.ndjson"))
    return [
        pytest.param(vendor_of(call[0]), call, id=f"{path.parent.name}/{path.stem}-{number}")
        for path in paths
        for number, call in enumerate(calls_in(path))
    ]


def helper_reads(records):
    """OpenAI's helpers refuse a response whose id changes, and drop Perplexity's last chunk for its `object`."""
    ids = {record["response"]["id"] for record in records if "response" in record}
    return len(ids) <= 1 and records[-1].get("object") != "chat.completion.done"


def sample(vendor):
    return calls_in(next((FIXTURES / vendor).glob("*.ndjson")))[0]


@pytest.fixture(scope="module")
def started_model():
    with ModelServer() as started:
        yield started
        started.shutdown()


@pytest.fixture
def model(started_model):
    started_model.whole = None
    started_model.hung_up.clear()
    return started_model


def gathered_by_sdk(model, vendor):
    """Gives the text, the calls of the caller's own tools, the tokens in and out, and the whole response."""
    if vendor == "gemini":
        chunks = list(model.call(vendor, "stream"))
        parts = [part for chunk in chunks for part in chunk.parts or []]
        calls = [part.function_call for part in parts if part.function_call]
        usage = chunks[-1].usage_metadata
        whole = chunks[-1].model_copy(deep=True)
        whole.candidates[0].content.parts = parts
        return (
            "".join(part.text for part in parts if part.text and not part.thought),
            # This SDK does not gather a call that comes in pieces.
            None if any(call.will_continue for call in calls) else [(call.name, call.args or {}) for call in calls],
            (usage.prompt_token_count, usage.total_token_count - usage.prompt_token_count),
            whole.model_dump(mode="json", by_alias=True, exclude_none=True, exclude={"sdk_http_response"}),
        )
    with model.call(vendor, "helper" if vendor == "anthropic" else "stream") as stream:
        if vendor == "anthropic":
            final = stream.get_final_message()
            text = "".join(block.text for block in final.content if block.type == "text")
            tools = [(block.name, block.input) for block in final.content if block.type == "tool_use"]
            cached = (final.usage.cache_read_input_tokens or 0) + (final.usage.cache_creation_input_tokens or 0)
            tokens = (final.usage.input_tokens + cached, final.usage.output_tokens)
        elif vendor == "openai-chat":
            state = ChatCompletionStreamState()
            for chunk in stream:
                state.handle_chunk(chunk)
            final = state.current_completion_snapshot
            message, usage = final.choices[0].message, final.usage
            text = message.content or ""
            tools = [(call.function.name, json.loads(call.function.arguments)) for call in message.tool_calls or []]
            tokens = (usage.prompt_tokens, usage.total_tokens - usage.prompt_tokens)
        else:
            final = list(stream)[-1].response
            text = final.output_text
            tools = [(item.name, json.loads(item.arguments)) for item in final.output if item.type == "function_call"]
            tokens = (final.usage.input_tokens, final.usage.output_tokens)
    return text, tools, tokens, final.to_dict(mode="json", warnings=False)


def check_run(server, run_id, returned, expected):
    text, tools, tokens, _ = expected
    summary = server.summary(run_id)
    assert summary["status"] == "completed"
    assert returned == text
    assert summary["text"] == text
    assert (summary["usage"]["input_tokens"], summary["usage"]["output_tokens"]) == tokens
    started = [event["data"] for event in server.events(run_id) if event["type"] == "tool.started"]
    if tools is not None:
        assert [(tool["name"], tool["arguments"]) for tool in started if not tool.get("provider_executed")] == tools


def pipe_blocking(server, run_id, make_source):
    with runfeed.connect(server.url, api_key=server.api_key) as feed, feed.run(run_id) as run:
        return run.pipe(make_source(False))


def pipe_async(server, run_id, make_source):
    async def main():
        async with runfeed.connect_async(server.url, api_key=server.api_key) as feed, feed.run(run_id) as run:
            return await run.pipe(make_source(True))

    return asyncio.run(main())


both_ways = pytest.mark.parametrize("pipe", [pipe_blocking, pipe_async])


@both_ways
@pytest.mark.slow
@pytest.mark.parametrize("sdk", ["mistral", "openrouter"])
def test_a_compatible_vendors_own_sdk_is_read_like_openais(server, model, run_id, pipe, sdk, monkeypatch):
    monkeypatch.setenv("MISTRAL_SDK_TELEMETRY", "false")
    call = {"index": 0, "id": "a", "type": "function", "function": {"name": "tide", "arguments": '{"portName":1}'}}
    steps = [({"role": "assistant", "content": "High tide"}, None), ({"tool_calls": [call]}, None), ({}, "tool_calls")]
    chunk = {"id": "c1", "object": "chat.completion.chunk", "created": 1, "model": "m"}
    model.script = [{**chunk, "choices": [{"index": 0, "delta": delta, "finish_reason": why}]} for delta, why in steps]
    model.script[-1]["usage"] = {"prompt_tokens": 4, "completion_tokens": 5, "total_tokens": 9}
    if sdk == "mistral":
        client = import_module("mistralai.client").Mistral(api_key="key", server_url=model.url)
        methods = (client.chat.stream, client.chat.stream_async)
    else:
        client = import_module("openrouter").OpenRouter(api_key="key", server_url=model.url)
        methods = (client.chat.send, client.chat.send_async)

    with client:
        returned = pipe(server, run_id, lambda is_async: methods[is_async](model="m", messages=MESSAGES, stream=True))

    check_run(server, run_id, returned, gathered_by_sdk(model, "openai-chat"))


@both_ways
@pytest.mark.parametrize(("vendor", "records"), recorded_calls())
def test_a_run_holds_what_the_sdk_gathers(server, model, run_id, pipe, vendor, records):
    model.script = records
    ways = ["stream", "helper"] if vendor != "gemini" and helper_reads(records) else ["stream"]

    def piped(how):
        return pipe(server, f"{run_id}-{how}", lambda is_async: model.call(vendor, how, is_async))

    if error := next((record for record in records if record.get("type") == "error"), None):
        for how in ways:
            with pytest.raises(Exception) as raised:
                piped(how)
            assert error.get("error", error)["message"] in str(raised.value)
            assert server.summary(f"{run_id}-{how}")["status"] == "failed"
        return
    expected = gathered_by_sdk(model, vendor)
    for how in ways:
        check_run(server, f"{run_id}-{how}", piped(how), expected)
    model.whole = expected[3]
    check_run(server, f"{run_id}-whole", piped("whole"), expected)


def test_a_helper_gives_the_events_of_the_plain_stream_and_keeps_its_final_message(server, feed, model, run_id):
    model.script = sample("anthropic")
    with feed.run(run_id) as run, model.call("anthropic", "helper") as stream:
        assert run.pipe(stream) == stream.get_final_text()
    with feed.run(f"{run_id}-plain") as run:
        run.pipe(model.call("anthropic", "stream"))
    helped, plain = ([(e["type"], e["data"]) for e in server.events(id)[1:-1]] for id in (run_id, f"{run_id}-plain"))
    assert helped == plain


@both_ways
def test_strings_become_one_message(server, run_id, pipe):
    async def tokens():
        for token in ("a", "", "é😀"):
            yield token

    assert pipe(server, run_id, lambda is_async: tokens() if is_async else iter(["a", "", "é😀"])) == "aé😀"
    # History joins only the deltas of one message.
    [joined] = (event for event in server.events(run_id) if event["type"] == "text.delta")
    assert joined["data"]["text"] == "aé😀"
    assert joined["context"]["message_id"]
    assert pipe(server, f"{run_id}-empty", lambda _: []) == ""


def test_records_are_live_in_order_and_in_their_span(server, feed, run_id):
    def records(run):
        for word in ("one", "two"):
            yield {"choices": [{"index": 0, "delta": {"content": word}}]}
            until(lambda word=word: any(event["data"] == {"text": word} for event in server.events(run_id)))
            run.emit("custom:after", {"text": word.upper()})
        yield {"choices": [{"index": 0, "delta": {}, "finish_reason": "stop"}]}

    with feed.run(run_id) as run, run.step("answer"):
        assert run.pipe(records(run), metadata={"n": 1}) == "onetwo"
    events = server.events(run_id)
    texts = [event["data"]["text"] for event in events if event["type"] in ("text.delta", "custom:after")]
    assert texts == ["one", "ONE", "two", "TWO"]
    step, delta = (next(event for event in events if event["type"] == type) for type in ("step.started", "text.delta"))
    assert delta["context"]["span_id"] == step["context"]["span_id"]
    assert delta["metadata"] == {"n": 1}


@both_ways
@pytest.mark.parametrize("length", [0, 2])
@pytest.mark.parametrize("vendor", VENDORS)
def test_a_stream_that_breaks_off_raises(server, model, run_id, pipe, vendor, length):
    model.script = sample(vendor)[:length]
    with pytest.raises(runfeed.StreamError) as raised:
        pipe(server, run_id, lambda is_async: model.call(vendor, "stream", is_async))
    assert raised.value.code == "stream_incomplete"


def test_an_error_of_the_sdk_is_raised_as_it_is_and_the_run_goes_on(server, feed, model, run_id):
    model.script = [*sample("anthropic")[:-3], {"type": "error", "error": {"type": "overloaded", "message": "Busy"}}]
    with feed.run(run_id) as run:
        with pytest.raises(anthropic.APIStatusError):
            run.pipe(model.call("anthropic", "stream"))
        run.text("Later.")
    [error] = (event["data"]["error"] for event in server.events(run_id) if event["type"] == "error.reported")
    assert (error["message"], error["code"]) == ("Busy", "overloaded")
    assert server.summary(run_id)["text"].startswith("Checking the timetable.")
    assert server.summary(run_id)["status"] == "completed"


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (7, {}, "got int"),
        ([b"a"], {}, "not bytes"),
        (["a", 1], {}, "string"),
        ([{"a": 1}], {}, "no known format"),
        ([{"a": object()}], {}, "no JSON form"),
        ([{"a": 1}], {"format": "antropic"}, "must be one of anthropic"),
    ],
)
def test_bad_input_raises_and_the_run_goes_on(server, feed, run_id, source, options, cause):
    with feed.run(run_id) as run, pytest.raises(runfeed.RunfeedError, match=cause):
        run.pipe(source, **options)
    assert server.summary(run_id)["status"] == "completed"


@both_ways
@pytest.mark.parametrize(("vendor", "how"), WAYS)
def test_cancelling_the_run_closes_the_stream(server, model, run_id, pipe, vendor, how):
    def cancel(handler):
        until(lambda: len(server.events(run_id)) > 1)
        server.request("POST", f"/v1/runs/{run_id}/cancel", json={}).raise_for_status()
        # Google's blocking stream can be stopped only between two records.
        while (vendor, pipe) == ("gemini", pipe_blocking) and not model.hung_up.wait(0.01):
            try:
                handler.send_record(sample(vendor)[0])
            except OSError:
                model.hung_up.set()

    model.script = [*sample(vendor)[:-1], cancel, Handler.wait_for_hang_up]
    with pytest.raises(runfeed.RunEndedError):
        pipe(server, run_id, lambda is_async: model.call(vendor, how, is_async))
    assert model.hung_up.wait(10)


class LosingProxy(BaseHTTPRequestHandler):
    """Passes batches on, and drops the answer to every other one that was stored."""

    def do_GET(self):
        self.send_response(200 if self.path == "/v1/whoami" else 404)
        self.end_headers()
        self.wfile.write(b"{}")

    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        answer = self.server.target.request(
            "POST", self.path, content=body, headers={"content-type": "application/json"}
        )
        if self.path == "/v1/events" and "last_sequence" in answer.text:
            self.server.stored += 1
            if self.server.stored % 2:
                return
        self.send_response(answer.status_code)
        self.end_headers()
        self.wfile.write(answer.content)

    def log_message(self, *_):
        pass


def test_lost_answers_store_nothing_twice(server, model, run_id):
    def flushing(records, run):
        for index, record in enumerate(records):
            yield record
            if index % 5 == 4:
                run.flush()

    model.script = sample("anthropic")
    expected = gathered_by_sdk(model, "anthropic")
    with ThreadingHTTPServer(("127.0.0.1", 0), LosingProxy) as proxy:
        proxy.target, proxy.stored = server, 0
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{proxy.server_port}"
        with runfeed.connect(url, api_key=server.api_key) as feed, feed.run(run_id) as run:
            returned = run.pipe(flushing(model.call("anthropic", "stream"), run))
        proxy.shutdown()
    assert proxy.stored >= 6
    check_run(server, run_id, returned, expected)


@pytest.mark.slow
def test_streams_outlive_a_restart_of_the_server(server, feed, model, run_id):
    halfway, restarted = threading.Barrier(len(VENDORS) + 1), threading.Event()
    streams, expected = {}, {}
    for vendor in VENDORS:
        model.script = sample(vendor)
        expected[vendor] = gathered_by_sdk(model, vendor)
        streams[vendor] = list(model.call(vendor, "stream"))

    def pausing(records, run):
        yield from records[: len(records) // 2]
        run.flush()
        halfway.wait(60)
        restarted.wait(120)
        yield from records[len(records) // 2 :]

    def agent(vendor):
        with feed.run(f"{run_id}-{vendor}") as run:
            return run.pipe(pausing(streams[vendor], run))

    with ThreadPoolExecutor(len(VENDORS)) as pool:
        texts = pool.map(agent, VENDORS)
        halfway.wait(60)
        server.stop()
        restarted.set()
        server.start()
        for vendor, text in zip(VENDORS, texts, strict=True):
            check_run(server, f"{run_id}-{vendor}", text, expected[vendor])


def test_the_formats_are_the_servers(server):
    schemas = server.request("GET", "/openapi.json").json()["components"]["schemas"]
    assert list(FORMATS) == schemas["StreamItem"]["properties"]["format"]["enum"]


def test_openais_helper_hides_the_end_of_perplexitys_stream(server, model, run_id):
    """The manual warns of this. If OpenAI's helper comes to pass the chunk on, take the warning out."""
    chunk = {"id": "c", "created": 1, "model": "sonar"}
    model.script = [
        {**chunk, "object": "chat.completion.chunk", "choices": [{"index": 0, "delta": {"content": "At six."}}]},
        {**chunk, "object": "chat.completion.done", "choices": [{"index": 0, "delta": {}, "finish_reason": "stop"}]},
    ]
    assert pipe_blocking(server, run_id, lambda _: model.call("openai-chat", "stream")) == "At six."
    with pytest.raises(runfeed.StreamError) as raised:
        pipe_blocking(server, f"{run_id}-helper", lambda _: model.call("openai-chat", "helper"))
    assert (raised.value.code, raised.value.text) == ("stream_incomplete", "At six.")
