"""The Python twin of writer.js: a job a line on stdin, a thread a job, and on stdout what was stored."""

import contextlib
import json
import os
import signal
import sys
import threading
import time
from pathlib import Path

clock_offset = 0


def read_clock_offset(*_):
    global clock_offset
    clock_offset = int(Path(os.environ["CLOCK_FILE"]).read_text() or 0) * 1_000_000


# The harness sets this process's clock wrong. That must be in place before the emitter takes its clock.
read_clock_offset()
signal.signal(signal.SIGUSR2, read_clock_offset)
true_time_ns = time.time_ns
time.time_ns = lambda: true_time_ns() + clock_offset
time.time = lambda: time.time_ns() / 1e9

import runfeed  # noqa: E402

printing = threading.Lock()


def report(**message):
    with printing:
        print(json.dumps(message), flush=True)


def in_thread(work, *args):
    threading.Thread(target=work, args=args, daemon=True).start()


def acknowledge(run, writer, count):
    run.flush()
    report(run=run.id, writer=writer, acknowledged=count)


def try_to_acknowledge(run, writer, count):
    with contextlib.suppress(runfeed.RunfeedError):
        acknowledge(run, writer, count)


def write(run, job):
    writer, n = job["writer"], 0
    for size, pause in job["bursts"]:
        for _ in range(size):
            n += 1
            text = f"{writer}:{n} "
            if n == job.get("large"):
                run.emit("tool.completed", {"text": text, "result": "x" * 1_500_000})
            elif n % 8 == 0:
                run.emit("progress", {"text": text})
            else:
                run.text(text)
        if size % 3 == 0:
            in_thread(try_to_acknowledge, run, writer, n)
        time.sleep(pause / 1000)
        run.ready()
    acknowledge(run, writer, n)


def do(feed, job):
    outcome = {}
    try:
        if job["owner"]:
            with feed.run(job["run"]) as run:
                write(run, job)
        else:
            write(feed.attach(job["run"]), job)
    except Exception as error:
        outcome["error"] = getattr(error, "code", repr(error))
    report(run=job["run"], writer=job["writer"], done=True, **outcome)


feed = runfeed.connect(sys.argv[1], api_key=sys.argv[2], on_error=lambda *_: None)
report(ready=True)
for line in sys.stdin:
    in_thread(do, feed, json.loads(line))
feed.close(timeout=1)
