"""A loopback server that answers as a model's vendor would, and the calls that each real SDK makes to it."""

import json
import select
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import anthropic
import openai
from google import genai

MESSAGES = [{"role": "user", "content": "When?"}]


class ModelServer(ThreadingHTTPServer):
    """`script` holds the records of the next answer. A function among them is called with the handler instead."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.script = []
        self.whole = None
        self.hung_up = threading.Event()
        self.clients = {}
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def client(self, vendor, is_async=False):
        """An asynchronous client belongs to one event loop, so only the blocking ones are kept."""
        if not is_async and vendor in self.clients:
            return self.clients[vendor]
        options = {"base_url": self.url, "api_key": "key", "max_retries": 0}
        if vendor == "gemini":
            client = genai.Client(api_key="key", vertexai=False, http_options={"base_url": self.url})
        elif vendor == "anthropic":
            client = (anthropic.AsyncAnthropic if is_async else anthropic.Anthropic)(**options)
        else:
            client = (openai.AsyncOpenAI if is_async else openai.OpenAI)(**options)
        self.clients[(vendor, "async") if is_async else vendor] = client
        return client

    def call(self, vendor, how, is_async=False):
        """`how` is "stream" for `stream=True`, "helper" for the SDK's manager, or "whole"."""
        client = self.client(vendor, is_async)
        if vendor == "gemini":
            models = (client.aio if is_async else client).models
            method = models.generate_content if how == "whole" else models.generate_content_stream
            return method(model="m", contents="When?")
        if vendor == "anthropic":
            resource, arguments = client.messages, {"messages": MESSAGES, "max_tokens": 99}
        elif vendor == "openai-chat":
            resource, arguments = client.chat.completions, {"messages": MESSAGES}
        else:
            resource, arguments = client.responses, {"input": "When?"}
        if how == "helper":
            return resource.stream(model="m", **arguments)
        return resource.create(model="m", stream=how == "stream", **arguments)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["content-length"]))
        whole = self.server.whole
        self.send_response(200)
        self.send_header("content-type", "application/json" if whole else "text/event-stream")
        self.end_headers()
        if whole:
            self.wfile.write(json.dumps(whole).encode())
            return
        for record in self.server.script:
            if callable(record):
                record(self)
            else:
                self.send_record(record)

    def send_record(self, record):
        name = f"event: {record['type']}\n" if "type" in record else ""
        self.wfile.write(f"{name}data: {json.dumps(record)}\n\n".encode())

    def wait_for_hang_up(self):
        if select.select([self.connection], [], [], 30)[0]:
            self.server.hung_up.set()

    def log_message(self, *_):
        pass
