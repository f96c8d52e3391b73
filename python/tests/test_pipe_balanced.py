"""`run.pipe()` behind a balancer that gives each request to the next of two instances."""

import itertools
import json
import os
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from conftest import ROOT, free_port, until

import runfeed


class Instance:
    """An `sse` process on the test server's NATS and Postgres."""

    def __init__(self, server):
        def kept(path):
            return next(server.directory.rglob(path)).read_text().strip()

        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.env = {
            **os.environ,
            **server.settings,
            "PORT": str(port),
            "RUNFEED_OPS_PORT": str(port),
            "NATS_URL": f"nats://runfeed:{kept('nats/password')}@127.0.0.1:{kept('nats/port')}",
            "DATABASE_URL": f"postgres://runfeed:{kept('postgres/password')}@127.0.0.1:{kept('postgres/port')}/runfeed",
        }
        self.log = server.directory / f"{port}.log"
        self.start()

    def start(self):
        with self.log.open("w") as output:
            command = ["node", ROOT / "bin/runfeed.js", "serve", "sse"]
            self.process = subprocess.Popen(command, cwd=self.log.parent, env=self.env, stdout=output, stderr=output)

    def wait_until_started(self):
        until(lambda: self.process.poll() is not None or '"started"' in self.log.read_text())
        assert self.process.poll() is None, self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait(60)


class RoundRobin(BaseHTTPRequestHandler):
    """Counts the bytes of each publish, and loses the answer to every seventh."""

    def do_GET(self):
        self.send_response(200 if self.path == "/v1/whoami" else 404)
        self.end_headers()
        self.wfile.write(b"{}")

    def do_POST(self):
        balancer, body = self.server, self.rfile.read(int(self.headers["content-length"]))
        publishes = self.path == "/v1/events"
        instance = next(balancer.turns) if publishes else balancer.instances[0]
        headers = {name: self.headers[name] for name in ("authorization", "content-type")}
        try:
            answer = balancer.client.post(instance.url + self.path, content=body, headers=headers)
        except httpx.TransportError:
            return
        if publishes:
            balancer.sizes.append(len(body))
            if len(balancer.sizes) % 7 == 0:
                return
        self.send_response(answer.status_code)
        self.end_headers()
        self.wfile.write(answer.content)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def instances(server):
    started = [Instance(server), Instance(server)]
    try:
        for instance in started:
            instance.wait_until_started()
        yield started
    finally:
        for instance in started:
            instance.kill()


@pytest.fixture
def balancer(instances):
    with ThreadingHTTPServer(("127.0.0.1", 0), RoundRobin) as proxy, httpx.Client(timeout=60) as client:
        proxy.instances, proxy.turns, proxy.client, proxy.sizes = instances, itertools.cycle(instances), client, []
        proxy.url = f"http://127.0.0.1:{proxy.server_port}"
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        yield proxy
        proxy.shutdown()


def chunk(text, finish_reason=None):
    choice = {"index": 0, "delta": {"content": text}, "finish_reason": finish_reason}
    return {"id": "chatcmpl-1", "object": "chat.completion.chunk", "created": 1, "model": "m", "choices": [choice]}


def pipe(server, balancer, run_id, texts, after):
    """Pipes a chunk for each text, calls `after` behind each, and gives the size of the chunks."""

    def chunks(run):
        for index, text in enumerate(texts):
            yield chunk(text)
            after(run, index)
        yield chunk("", "stop")

    with runfeed.connect(balancer.url, api_key=server.api_key) as feed, feed.run(run_id) as run:
        is_whole = run.pipe(chunks(run)) == "".join(texts)
    assert is_whole
    return sum(len(json.dumps(chunk(text))) for text in texts)


def story(server, run_id):
    events = server.events(run_id)
    return "".join(event["data"]["text"] for event in events if event["type"] in ("text.delta", "note"))


def test_traffic_follows_the_length_of_the_stream(server, balancer, run_id):
    texts = [f"{index} " for index in range(2000)]

    def note(run, index):
        if index % 40 == 39:
            run.emit("note", {"text": "note"})
            run.flush()

    size = pipe(server, balancer, run_id, texts, note)
    assert len(balancer.sizes) > 50
    assert sum(balancer.sizes) < 2 * size
    assert story(server, run_id) == "".join("".join(texts[at : at + 40]) + "note" for at in range(0, 2000, 40))


@pytest.mark.parametrize("count", [100, pytest.param(3600, marks=pytest.mark.slow)])
def test_a_stream_goes_on_when_all_instances_restart(server, balancer, instances, run_id, count):
    texts = [f"{index:9} " * 1000 for index in range(count + 10)]

    def restart(run, index):
        if index != count:
            return
        run.flush()
        for instance in instances:
            instance.kill()
            instance.start()
        for instance in instances:
            instance.wait_until_started()

    size = pipe(server, balancer, run_id, texts, restart)
    assert sum(balancer.sizes) < 3.5 * size
    assert max(balancer.sizes) < 1024 * 1024
    is_stored_once = story(server, run_id) == "".join(texts)
    assert is_stored_once
