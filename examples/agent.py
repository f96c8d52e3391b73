"""An agent that calls a tool, asks for approval and streams its answer, with only the standard library.

Run: python3 examples/agent.py [run id]
"""

import http.client
import json
import os
import sys
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid

URL = os.environ.get("RUNFEED_URL", "http://127.0.0.1:4280").rstrip("/")
API_KEY = os.environ.get("RUNFEED_API_KEY") or sys.exit("Set RUNFEED_API_KEY.")
IDLE_TIMEOUT = float(os.environ.get("IDLE_TIMEOUT", 20))  # If this process dies, its run fails so many seconds later.
WAIT = min(IDLE_TIMEOUT / 4, 30)
PATIENCE = 120  # Seconds for which a request is retried.


class Refused(Exception):
    """An answer that a retry would not change."""


class RunEnded(Refused):
    """Somebody else ended the run, as a cancel does."""


def post(path: str, body: object, headers: dict[str, str] | None = None) -> dict:
    """Sends the same request until it is answered."""
    headers = {"Authorization": f"Bearer {API_KEY}", "Content-Type": "application/json", **(headers or {})}
    request = urllib.request.Request(URL + path, json.dumps(body).encode(), headers)
    deadline, pause = time.monotonic() + PATIENCE, 0.1
    while True:
        try:
            with urllib.request.urlopen(request, timeout=WAIT + 10) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            if error.code < 500 and error.code != 429:
                kind = RunEnded if error.code == 409 else Refused
                raise kind(f"{error.code} {error.read().decode()}") from None
            asked = error.headers.get("Retry-After", "")
            failure, wait = error, int(asked) if asked.isdecimal() else pause
        except (OSError, http.client.HTTPException) as error:
            failure, wait = error, pause
        if time.monotonic() > deadline:
            raise failure
        print(f"Retrying after: {failure}", file=sys.stderr)
        time.sleep(wait)
        pause = min(pause * 2, 2)


class Run:
    """Starts a run, keeps it alive, and ends it when the `with` block does."""

    def __init__(self, run_id: str) -> None:
        self.id = run_id
        self.path = "/v1/runs/" + urllib.parse.quote(run_id, safe="")

    def __enter__(self) -> "Run":
        self.emit("run.started", agent="python-example")
        threading.Thread(target=self._keep_alive, daemon=True).start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: object) -> None:
        if error is None:
            self.emit("run.completed")
        elif not isinstance(error, RunEnded):
            self.emit("run.failed", error={"name": type(error).__name__, "message": str(error)})

    def emit(self, event_type: str, **data: object) -> None:
        # Every retry carries this key, so an event whose answer was lost is not stored twice.
        headers = {"Idempotency-Key": str(uuid.uuid4()), "Runfeed-Idle-Timeout": f"{IDLE_TIMEOUT:g}"}
        post(self.path + "/events", {"type": event_type, "data": data}, headers)

    def approve(self, prompt: str) -> bool:
        request_id = str(uuid.uuid4())
        self.emit("input.requested", request_id=request_id, kind="approval", prompt=prompt)
        while True:
            news = post(self.path + "/keepalive", {"questions": [request_id], "wait": WAIT, "alive": False})
            if news["status"] != "running":
                raise RunEnded(f"The run is {news['status']}.")
            if news["events"]:
                value = news["events"][0]["data"].get("value")
                return (value.get("approved") if isinstance(value, dict) else value) is True

    def _keep_alive(self) -> None:
        # The server holds each request for `wait` seconds, or until the run ends.
        while post(self.path + "/keepalive", {"wait": WAIT})["status"] == "running":
            pass


def agent(run: Run) -> None:
    numbers = [3, 4, 5]
    run.emit("tool.started", tool_call_id="call_1", name="add", arguments={"numbers": numbers})
    total = sum(numbers)
    run.emit("tool.completed", tool_call_id="call_1", name="add", result=total)
    print(f"Run {run.id} is waiting for your approval in the console.", flush=True)
    if not run.approve("May I tell the result?"):
        return
    for token in ["The ", "numbers ", "add ", "up ", "to ", f"{total}."]:  # Stands in for a model's token stream.
        run.emit("text.delta", text=token)
        time.sleep(0.05)


if __name__ == "__main__":
    try:
        with Run(sys.argv[1] if len(sys.argv) > 1 else f"run_{uuid.uuid4()}") as current:
            agent(current)
    except Refused as refusal:
        sys.exit(str(refusal))
