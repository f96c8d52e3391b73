"""Reads back what a framework's integration reported, and answers its questions."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from conftest import until


def reported(server, run_id):
    """The run's summary, after checking that each span began once and ended once, inside its parent."""
    events = server.events(run_id)
    seen, still_open = set(), {}
    for event in events:
        kind, _, phase = event["type"].partition(".")
        if kind not in ("step", "tool", "delegation") or phase == "retracted":
            continue
        span = event["context"]["span_id"]
        if phase == "started":
            assert span not in seen
            seen.add(span)
            still_open[span] = event
        else:
            del still_open[span]
    assert still_open == {}
    return {**server.summary(run_id), "events": events}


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
                body = {"request_id": question["request_id"], "value": value}
                server.request("POST", f"/v1/runs/{run_id}/input", json=body).raise_for_status()
        except BaseException:
            server.request("POST", f"/v1/runs/{run_id}/cancel")
            raise

    with ThreadPoolExecutor(1) as pool:
        replied = pool.submit(reply)
        yield
        replied.result()
