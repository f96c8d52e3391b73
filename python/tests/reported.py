"""Reads back what a framework's integration reported, and answers its questions."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from conftest import until


def reported(server, run_id):
    """The run's summary, events and steps, after checking that each span began once and ended once."""
    events = server.events(run_id)
    spans = {}
    for event in events:
        kind, _, phase = event["type"].partition(".")
        if kind not in ("step", "tool", "delegation") or phase == "retracted":
            continue
        span = event["context"]["span_id"]
        if phase == "started":
            assert span not in spans
            spans[span] = {"kind": kind, "name": event["data"].get("name") or event["data"]["agent"], "status": "open"}
        else:
            assert spans[span]["status"] == "open"
            spans[span]["status"] = phase
    assert [span for span in spans.values() if span["status"] == "open"] == []
    steps = [span for span in spans.values() if span["kind"] != "tool"]
    return {**server.summary(run_id), "events": events, "steps": steps}


def data_of(summary, type):
    return [event["data"] for event in summary["events"] if event["type"] == type]


def tools_of(summary):
    return sorted((tool["name"], tool["status"], tool["input"], tool["output"]) for tool in summary["tools"])


@contextmanager
def person(server, run_id, *answers):
    """Answers the run's questions in the order in which they are stored."""

    def questions():
        return [event["data"] for event in server.events(run_id) if event["type"] == "input.requested"]

    def reply():
        try:
            for at, answer in enumerate(answers):
                question = until(lambda at=at: questions()[at:], timeout=20)[0]
                value = answer(question) if callable(answer) else answer
                path = f"/v1/runs/{run_id}/inputs/{question['request_id']}"
                server.request("POST", path, json={"value": value}).raise_for_status()
        except BaseException:
            server.request("POST", f"/v1/runs/{run_id}/cancel")
            raise

    with ThreadPoolExecutor(1) as pool:
        replied = pool.submit(reply)
        yield
        replied.result()
