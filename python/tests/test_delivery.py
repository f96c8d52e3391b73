"""Retries, refusals and the buffer, through a proxy that fails on demand."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from conftest import until

import runfeed


@pytest.fixture
def proxy(server):
    """`fault(batches)` gives a status to answer a write with, or "lose" to drop the server's answer."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            fault = proxy.fault(json.loads(body)) if self.path == "/v1/events" else None
            if isinstance(fault, int) or self.path == "/v1/channel":
                self.send_error(fault or 503)
                return
            answer = server.request(self.command, self.path, content=body, headers={"content-type": "application/json"})
            if fault != "lose":
                self.send_response(answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.url = f"http://127.0.0.1:{proxy.server_port}"
        proxy.fault = lambda _: None
        threading.Thread(target=proxy.serve_forever, args=(0.01,)).start()
        yield proxy
        proxy.shutdown()


def test_each_event_is_stored_once_through_lost_answers_and_errors(server, proxy, run_id):
    faults, retries, items = iter(["lose", 503, "lose", 429]), [], []

    def fault(batches):
        items.extend(item for batch in batches for item in batch["events"])
        return next(faults, None)

    proxy.fault = fault
    with runfeed.connect(proxy.url, on_retry=lambda *retry: retries.append(retry[1:])) as feed, feed.run(run_id) as run:
        for number in range(1000):
            run.text(f"{number} ")
    assert server.summary(run_id)["text"] == "".join(f"{number} " for number in range(1000))
    assert run.last_sequence == 1002
    assert retries == [(run_id, attempt) for attempt in (1, 2, 3, 4)]
    assert all("texts" in item for item in items if item["type"] == "text.delta")


def test_a_full_buffer_refuses_an_event_until_there_is_room(server, proxy, run_id):
    proxy.fault = lambda _: 503
    with runfeed.connect(proxy.url, max_buffer_bytes=9_400) as feed, feed.run(run_id) as run:
        for _ in range(9):
            run.text("x" * 900)
        with pytest.raises(runfeed.BufferFullError):
            run.text("y" * 900)
        with pytest.raises(runfeed.FlushTimeoutError) as raised:
            run.flush(0.01)
        assert raised.value.unacknowledged == 10
        proxy.fault = lambda _: None
        run.ready()
        run.text("z" * 900)
    assert server.summary(run_id)["text"] == "x" * 8100 + "z" * 900


def test_a_refusal_fails_only_its_own_run_and_leaves_no_hole(server, proxy, run_id):
    with runfeed.connect(proxy.url, on_error=lambda *_: None) as feed:
        good, bad = feed.start(run_id), feed.start(run_id + "bad")
        feed.flush()
        proxy.fault = lambda batches: 413 if "poison" in str(batches) else None
        good.text("fine")
        bad.text("poison")
        until(lambda: bad.signal.aborted)
        bad.text("after")
        with pytest.raises(runfeed.RunfeedError, match="413"):
            bad.complete()
        good.complete()
    assert [event["type"] for event in server.events(bad.id)] == ["run.started", "run.failed"]
    assert server.summary(run_id)["text"] == "fine"


def test_close_gives_up_after_its_timeout_and_its_threads_end(proxy):
    before = set(threading.enumerate())
    proxy.fault = lambda _: 503
    feed = runfeed.connect(proxy.url)
    feed.start().text("lost")
    with pytest.raises(runfeed.FlushTimeoutError, match="2 events"):
        feed.close(0.2)
    until(lambda: set(threading.enumerate()) <= before)
