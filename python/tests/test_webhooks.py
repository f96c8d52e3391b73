import json
import queue
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from snippets import snippets_of

from runfeed import WebhookError, verify_webhook


@pytest.fixture(scope="module")
def delivery(server):
    """A real delivery, signed with two secrets after a rotation."""
    received = queue.Queue()

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.put((self.rfile.read(int(self.headers["content-length"])), self.headers))
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        threading.Thread(target=receiver.serve_forever, args=[0.01], daemon=True).start()
        options = {"url": f"http://127.0.0.1:{receiver.server_port}", "run_id": "hooked"}
        endpoint = server.request("POST", "/v1/webhooks", json=options).json()
        rotated = server.request("POST", f"/v1/webhooks/{endpoint['id']}/rotate", json={}).json()
        event = {"type": "run.completed", "data": {"output": ["é😀", 2**64 + 1]}}
        server.request("POST", "/v1/runs/hooked/events", json=event)
        yield *received.get(timeout=60), [endpoint["secret"], rotated["secret"]]
        receiver.shutdown()


def test_gives_the_body_under_either_secret(server, delivery):
    body, headers, secrets = delivery
    [stored] = server.events("hooked")
    assert verify_webhook(body, headers, secrets[0]) == stored
    assert verify_webhook(body.decode(), {k.upper(): v for k, v in headers.items()}, secrets[1]) == stored


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"webhook-id": "other"}, "No signature matches"),
        ({"webhook-signature": "v1,é v2 ,"}, "No signature matches"),
        ({"webhook-signature": ""}, "webhook-signature is missing"),
        ({"webhook-timestamp": "nan"}, "not within 300 seconds"),
        ({"webhook-timestamp": "9" * 5000}, "not within 300 seconds"),
    ],
)
def test_refuses_changed_headers(delivery, changed, message):
    body, headers, secrets = delivery
    with pytest.raises(WebhookError, match=message):
        verify_webhook(body, {**dict(headers), **changed}, secrets[0])


def test_refuses_another_body_or_secret(delivery):
    body, headers, secrets = delivery
    with pytest.raises(WebhookError, match="No signature matches"):
        verify_webhook(body + b" ", headers, secrets[0])
    with pytest.raises(WebhookError, match="No signature matches"):
        verify_webhook(body, headers, "whsec_" + "A" * 32)


@pytest.mark.parametrize("shift", [-400, 400])
def test_refuses_a_time_outside_the_tolerance(delivery, monkeypatch, shift):
    body, headers, secrets = delivery
    monkeypatch.setattr(time, "time", lambda: int(headers["webhook-timestamp"]) + shift)
    with pytest.raises(WebhookError, match="not within"):
        verify_webhook(body, headers, secrets[0])
    assert verify_webhook(body, headers, secrets[0], tolerance=500)["run_id"] == "hooked"


def test_names_the_receivers_own_mistakes(delivery):
    body, headers, secrets = delivery
    with pytest.raises(TypeError, match="raw body"):
        verify_webhook(json.loads(body), headers, secrets[0])
    for secret in ("", "whsec_", "not base64!", None):
        with pytest.raises(ValueError, match="whsec_"):
            verify_webhook(body, headers, secret)


def test_the_manuals_receiver(delivery, monkeypatch, capsys):
    body, headers, secrets = delivery
    monkeypatch.setenv("RUNFEED_WEBHOOK_SECRET", secrets[0])
    [code] = [code for code in snippets_of("docs/reference/python.md") if "verify_webhook" in code]
    exec(code, names := {})
    assert [names["receive"](each, headers) for each in (body, b"{}")] == [204, 401]
    assert capsys.readouterr().out == "hooked run.completed\n"
