"""Runs the docs' Python blocks as they are printed. A comment behind `print()` is a line that it must print."""

import re
import threading
import uuid

import pytest
from conftest import until
from model_server import ModelServer
from snippets import snippets_of

SNIPPETS = [
    pytest.param(code, id=f"{page}-{number}")
    for page in ("README.md", "python/README.md", "docs/reference/python.md")
    for number, code in enumerate(snippets_of(page), 1)
    # The receiver needs a delivery, so it is among the webhook tests.
    if "verify_webhook" not in code
]


@pytest.fixture
def model(monkeypatch):
    with ModelServer() as started:
        choice = {"index": 0, "delta": {"role": "assistant", "content": "At six."}, "finish_reason": "stop"}
        started.script = [{"id": "c", "object": "chat.completion.chunk", "created": 1, "choices": [choice]}]
        monkeypatch.setenv("OPENAI_BASE_URL", started.url)
        monkeypatch.setenv("OPENAI_API_KEY", "key")
        yield
        started.shutdown()


def play_the_person(server, run_id):
    for value in ("Oslo", True):
        [question] = until(lambda: server.request("GET", f"/v1/runs/{run_id}").json().get("open_questions"))
        if value is True:
            server.request("POST", f"/v1/runs/{run_id}/messages", json={"text": "A window seat, please"})
        server.request("POST", f"/v1/runs/{run_id}/inputs/{question}", json={"value": value})


@pytest.mark.parametrize("code", SNIPPETS)
def test_a_snippet_runs(code, server, model, monkeypatch, capsys, caplog):
    run_id = f"run_{uuid.uuid4().hex}"
    code = re.sub(r"run_\d+", run_id, code).replace("http://127.0.0.1:4280", server.url)
    if "handlers=" not in code:
        monkeypatch.setenv("RUNFEED_URL", server.url)
        monkeypatch.setenv("RUNFEED_API_KEY", server.api_key)
    if "run.ask(" in code:
        threading.Thread(target=play_the_person, args=(server, run_id), daemon=True).start()

    exec(code, names := {})

    expected = re.findall(r"^ *print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert [line for line in capsys.readouterr().out.splitlines() if line in expected] == expected
    assert expected or server.summary(names["run"].id)["text"] in ("Hello", "At six.")
    assert [record.getMessage() for record in caplog.records if record.name == "runfeed"] == []
