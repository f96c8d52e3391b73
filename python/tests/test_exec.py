"""The vendors' Python SDKs, with and without `runfeed exec`, against the stand-in of test/exec."""

import json
import re
import subprocess
import sys

import pytest
from conftest import ROOT

KEY = "vendor-key-8c1f5e"
MODELS = [
    *(
        f"{sdk}-{way}"
        for sdk in ("anthropic", "chat", "responses", "gemini", "ollama")
        for way in ("stream", "stream-gzip", "whole", "whole-gzip")
    ),
    "anthropic-stream-overloaded",
]


@pytest.fixture
def vendor():
    command = ["node", "--import", "tsx", "test/exec/serve-vendor.ts"]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield process


@pytest.mark.slow
def test_the_sdks_cannot_tell_and_the_run_is_what_they_gave(server, run_id, vendor):
    of_vendor = re.compile("ANTHROPIC_|OPENAI_|GOOGLE_|OLLAMA_")
    env = {name: value for name, value in server.env.items() if not of_vendor.match(name)}
    env |= json.loads(vendor.stdout.readline())
    env |= dict.fromkeys(["ANTHROPIC_API_KEY", "OPENAI_API_KEY", "GEMINI_API_KEY"], KEY)

    def run(*prefix):
        command = [*prefix, sys.executable, ROOT / "python/tests/exec_agent.py", *MODELS]
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=100, check=False)
        assert done.returncode == 0, done.stderr
        assert KEY not in done.stderr
        print(file=vendor.stdin, flush=True)
        requests = sorted(json.loads(vendor.stdout.readline()), key=lambda request: request["url"] + request["body"])
        return json.loads(done.stdout), requests

    given, requests = run("node", ROOT / "bin/runfeed.js", "exec", "--run", run_id, "--")
    assert (given, requests) == run()
    assert len(given["received"]) == len(requests) == len(MODELS) * 3 + 3

    summary, events = server.summary(run_id), server.events(run_id)
    conversations = given["conversations"]
    texts, tokens = zip(*(answer for one in conversations for answer in one["answers"]), strict=True)
    assert summary["status"] == "completed"
    assert sorted(re.findall(r"\S.*?🌊\.", summary["text"], re.DOTALL)) == sorted(texts)
    assert summary["usage"]["output_tokens"] == sum(tokens)
    questions = [event["data"]["text"] for event in events if event["type"] == "message.received"]
    assert sorted(questions) == sorted(one["question"] for one in conversations)
    # Gemini's results are objects.
    tools = [
        [t["name"], t["input"], t["output"]["output"] if isinstance(t["output"], dict) else t["output"]]
        for t in summary["tools"]
    ]
    assert sorted(tools, key=str) == sorted((tool for one in conversations for tool in one["tools"]), key=str)
    assert "Overloaded" in json.dumps(events)
    assert KEY in json.dumps(requests)
    assert KEY not in json.dumps([summary, events])
