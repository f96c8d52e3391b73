"""A native run with awkward values in it, for other systems' models to read."""

BLOCKS = [
    {"type": "text", "text": "At noon."},
    {"type": "reasoning", "text": "High water."},
    {"type": "image", "url": "https://example.com/chart.png"},
    {"type": "audio", "data": "AAAA", "mime_type": "audio/wav"},
    {"type": "data", "data": {"height": 2}},
    {"type": "tool_call", "tool_call_id": "c", "name": "tide", "arguments": {"port": "Oslo"}},
    {"type": "tool_result", "tool_call_id": "c", "result": "12:04"},
]
EVENTS = [
    ("run.started", {"agent": "pilot"}),
    ("message.received", {"role": "user", "text": "When?"}),
    ("step.started", {"name": "plan"}),
    ("reasoning.delta", {"text": "High water."}),
    ("tool.started", {"tool_call_id": "c", "name": "tide", "arguments": {"port": "Oslo"}}),
    ("tool.completed", {"tool_call_id": "c", "name": "tide", "result": "12:04"}),
    ("tool.failed", {"tool_call_id": "d", "name": "ferry", "error": {"message": "No timetable", "code": 404}}),
    ("progress", {"progress": 0.5, "step": 2}),
    ("checkpoint", {"name": "half", "data": [1]}),
    ("input.requested", {"request_id": "q", "kind": "approval", "prompt": "Sail?"}),
    ("input.provided", {"request_id": "q", "value": True}),
    ("delegation.started", {"agent": "mate"}),
    ("delegation.completed", {"agent": "mate", "output": 1}),
    ("file.created", {"name": "chart.png"}),
    ("error.reported", {"error": {"message": "Fog"}}),
    ("custom:depth", {"metres": 4}),
    ("text.delta", {"text": "At "}),
    ("text.delta", {"text": "noon."}),
    ("message.completed", {"role": "assistant", "text": "At noon.", "content": BLOCKS}),
    ("step.completed", {"name": "plan", "duration_ms": 1.5}),
    ("run.completed", {"output": "At noon."}),
]


def publish_every_type(server, run_id):
    events = [{"type": kind, "data": data} for kind, data in EVENTS]
    server.request("POST", f"/v1/runs/{run_id}/events", json=events).raise_for_status()


def records(server, run_id, format):
    params = {"format": format, "limit": 1000}
    return server.request("GET", f"/v1/runs/{run_id}/events", params=params).raise_for_status().json()["data"]
