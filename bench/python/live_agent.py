"""The Python twin of live/agent.ts: it opens its runs, reads a schedule and sends each token when it is due."""

import json
import os
import socket
import sys
import threading
import time
from typing import Any

import runfeed

TOKEN_INTERVAL = 0.02


def fail(error: Exception, _run_id: object) -> None:
    print(error, file=sys.stderr, flush=True)
    os._exit(1)


def print_most_connections() -> None:
    sockets: list[socket.socket] = []
    most = 0

    def note(event: str, args: tuple[Any, ...]) -> None:
        nonlocal sockets, most
        if event != "socket.connect":
            return
        sockets = [each for each in (*sockets, args[0]) if each.fileno() != -1]
        if len(sockets) > most:
            most = len(sockets)
            print(f"connections {most}", flush=True)

    sys.addaudithook(note)


def follow(schedule: dict[str, Any], runs: list[runfeed.Run]) -> None:
    """The runs take turns, as in live/schedule.ts. Node's monotonic clock and Python's read the same."""
    start = schedule["start"] / 1000
    for token in range(2, schedule["lastToken"] + 1):
        for index, run in enumerate(runs):
            while time.monotonic() < start + (token - 2 + index / len(runs)) * TOKEN_INTERVAL:
                time.sleep(0.001)
            run.text(f"~{token} ")


print_most_connections()
settings = json.loads(os.environ["AGENT_SETTINGS"])
feed = runfeed.connect(settings["to"]["url"], api_key=settings["to"]["apiKey"], on_error=fail)
runs = [feed.start(f"live_{index}") for index in range(settings["runs"])]
for run in runs:
    run.text("~1 ")
feed.flush()
print("ready", flush=True)
follow(json.load(sys.stdin), runs)
# The runs stay open until the process is stopped, so that no ending hurries their tokens into Postgres.
threading.Event().wait()
