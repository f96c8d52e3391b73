"""Checks for runs whose tools are told apart by their call's id, since they may share a span."""

from collections import Counter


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
