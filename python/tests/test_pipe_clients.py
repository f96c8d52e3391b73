"""`run.pipe()` with the real clients of Bedrock, Cohere and Gemini's Interactions API, against a loopback server."""

import asyncio
import json
import struct
import threading
import zlib

import boto3
import cohere
import pytest
from botocore.config import Config
from botocore.exceptions import EventStreamError
from conftest import ROOT
from model_server import Handler, ModelServer

import runfeed
from runfeed._pipe.source import interrupt

TEXT = "Let me look up the tide table."


def records_of(name):
    return [
        json.loads(line) for line in (ROOT / "test/fixtures/streams" / name / "tide.ndjson").read_text().splitlines()
    ]


@pytest.fixture
def model():
    with ModelServer() as started:
        yield started
        started.shutdown()


@pytest.fixture
def bedrock(model, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    client = boto3.client(
        "bedrock-runtime",
        endpoint_url=model.url,
        region_name="us-east-1",
        aws_access_key_id="none",
        aws_secret_access_key="none",
        config=Config(proxies={}, retries={"total_max_attempts": 1}),
    )
    yield client
    client.close()


def checked(data):
    return data + struct.pack(">I", zlib.crc32(data))


def frame(record):
    """A step of the server's script that sends one message of AWS's binary event stream."""
    [(kind, event)] = record.items()
    sort = "exception" if kind.endswith("Exception") else "event"
    headers = b"".join(
        bytes([len(name), *name.encode(), 7, 0, len(value), *value.encode()])
        for name, value in {":message-type": sort, f":{sort}-type": kind}.items()
    )
    rest = headers + json.dumps(event).encode()
    return lambda handler: handler.wfile.write(
        checked(checked(struct.pack(">II", 16 + len(rest), len(headers))) + rest)
    )


def pipe(server, run_id, source):
    with runfeed.connect(server.url, api_key=server.api_key) as feed, feed.run(run_id) as run:
        return run.pipe(source)


def data_of(server, run_id, kind):
    return [event["data"] for event in server.events(run_id) if event["type"] == kind]


def check_answer(server, run_id):
    summary = server.summary(run_id)
    assert (summary["text"], summary["reasoning"]) == (TEXT, "The user wants the high tide.")
    assert [(tool["name"], tool["input"]) for tool in summary["tools"]] == [("tide_table", {"port": "Brest"})]
    assert [summary["usage"][f"{name}_tokens"] for name in ("input", "output", "cached_input")] == [52, 31, 30]
    assert [source["url"] for source in data_of(server, run_id, "context.created")] == ["https://tides.example/brest"]


@pytest.mark.parametrize(
    "part", [lambda response: response, lambda response: response["stream"]], ids=["all", "stream"]
)
def test_bedrocks_stream(server, model, bedrock, run_id, part):
    model.script = [frame(record) for record in records_of("bedrock")]
    assert pipe(server, run_id, part(bedrock.converse_stream(modelId="m"))) == TEXT
    check_answer(server, run_id)
    assert server.summary(run_id)["usage"]["cache_write_tokens"] == 10
    assert data_of(server, run_id, "reasoning.completed")[1]["vendor"] == {"redacted": "AAH/"}


def test_bedrocks_whole_response(server, model, bedrock, run_id):
    model.whole = {"output": {"message": {"role": "assistant", "content": [{"text": TEXT}]}}, "stopReason": "end_turn"}
    assert pipe(server, run_id, bedrock.converse(modelId="m")) == TEXT
    assert data_of(server, run_id, "llm.generation")[0]["vendor"] == {"stopReason": "end_turn"}


def test_bedrocks_exception(server, model, bedrock, run_id):
    model.script = [*map(frame, records_of("bedrock")[:7]), frame({"throttlingException": {"message": "Slow down"}})]
    with pytest.raises(EventStreamError):
        pipe(server, run_id, bedrock.converse_stream(modelId="m"))
    [reported] = data_of(server, run_id, "error.reported")
    assert (reported["error"]["message"], reported["error"]["code"]) == ("Slow down", "throttlingException")


def test_a_stalled_stream_of_bedrock_can_be_interrupted(model, bedrock):
    model.script = [Handler.wait_for_hang_up]
    stream = bedrock.converse_stream(modelId="m")["stream"]
    reader = threading.Thread(target=list, args=(stream,), daemon=True)
    reader.start()
    interrupt(stream)
    reader.join(10)
    assert not reader.is_alive()


def test_coheres_stream(server, model, run_id):
    model.script = records_of("cohere")
    client = cohere.ClientV2(api_key="none", base_url=model.url)
    assert pipe(server, run_id, client.chat_stream(model="m", messages=[])) == TEXT
    check_answer(server, run_id)


def test_coheres_asynchronous_stream(server, model, run_id):
    async def main():
        client = cohere.AsyncClientV2(api_key="none", base_url=model.url)
        async with runfeed.connect_async(server.url, api_key=server.api_key) as feed, feed.run(run_id) as run:
            return await run.pipe(client.chat_stream(model="m", messages=[]))

    model.script = records_of("cohere")
    assert asyncio.run(main()) == TEXT
    check_answer(server, run_id)


def test_coheres_whole_response(server, model, run_id):
    message = {"role": "assistant", "content": [{"type": "text", "text": TEXT}]}
    model.whole = {"id": "c1", "finish_reason": "COMPLETE", "message": message}
    assert (
        pipe(server, run_id, cohere.ClientV2(api_key="none", base_url=model.url).chat(model="m", messages=[])) == TEXT
    )


def test_an_interactions_stream(server, model, run_id):
    model.script = records_of("gemini-interactions")
    assert pipe(server, run_id, model.client("gemini").interactions.create(model="m", input="Hi", stream=True)) == TEXT
    check_answer(server, run_id)


def test_a_whole_interaction(server, model, run_id):
    steps = [{"type": "model_output", "content": [{"type": "text", "text": TEXT}]}]
    model.whole = {"id": "i1", "status": "completed", "steps": steps}
    interaction = model.client("gemini").interactions.create(model="m", input="Hi")
    assert pipe(server, run_id, interaction) == interaction.output_text == TEXT
