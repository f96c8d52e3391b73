"""Helpers for the tests of framework integrations."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from conftest import until


def data_of(server, run_id, type):
    return [event["data"] for event in server.events(run_id) if event["type"] == type]


def tools_of(summary):
    return [(tool["name"], tool["status"], tool.get("input"), tool.get("output")) for tool in summary["tools"]]


def assert_spans_closed(server, run_id):
    """Each step, tool and delegation began once and ended once."""
    began, ended = Counter(), Counter()
    for event in server.events(run_id):
        kind, _, phase = event["type"].partition(".")
        if kind in ("step", "tool", "delegation") and phase in ("started", "completed", "failed"):
            key = event["data"].get("tool_call_id") or event["context"]["span_id"]
            (began if phase == "started" else ended)[kind, key] += 1
    assert began == ended
    assert set(began.values()) == {1}


@contextmanager
def person(server, run_id, answer, questions=1):
    """Waits until that many questions are open at once, and answers each with `answer(question)`."""

    def work():
        until(lambda: len(data_of(server, run_id, "input.requested")) == questions, timeout=20)
        for question in data_of(server, run_id, "input.requested"):
            path = f"/v1/runs/{run_id}/inputs/{question['request_id']}"
            server.request("POST", path, json={"value": answer(question)}).raise_for_status()

    with ThreadPoolExecutor(1) as pool:
        answering = pool.submit(work)
        yield
        answering.result()
