"""The graph of use-stream-graph.ts in Python, served directly and through runfeed.langgraph. It prints its port."""

import json
import threading
import uuid
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessageChunk
from langchain_core.outputs import ChatGenerationChunk
from langchain_core.tools import tool
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode, tools_condition
from langgraph.types import Command, interrupt

import runfeed
from runfeed.langgraph import invoke


class Model(BaseChatModel):
    _llm_type = "scripted"

    def _generate(self, *arguments, **options):
        raise NotImplementedError

    def _stream(self, messages, *arguments, **options):
        last = messages[-1]
        if last.content == "Fail":
            raise ValueError("No tides today.")
        for word in ("At ", last.content) if last.type == "tool" else ("Look", "ing."):
            yield ChatGenerationChunk(message=AIMessageChunk(word))
        if last.type != "tool":
            call = {"index": 0, "id": f"call_{len(messages)}", "name": "tide", "args": '{"port":"Oban"}'}
            yield ChatGenerationChunk(message=AIMessageChunk("", tool_call_chunks=[call]))


@tool
def tide(port: str) -> str:
    """The time of high water."""
    return f"noon on {interrupt({'question': 'Which day?', 'port': port})}"


class State(MessagesState):
    calls: int


def agent(state: State):
    return {"messages": [Model().invoke(state["messages"], stream=True)], "calls": state.get("calls", 0) + 1}


builder = StateGraph(State).add_node(agent).add_node("tools", ToolNode([tide]))
builder.add_edge(START, "agent").add_conditional_edges("agent", tools_condition).add_edge("tools", "agent")
graph = builder.compile(checkpointer=InMemorySaver())
feed = runfeed.connect()


def report(run_id, body):
    labels = {"chat": body["config"]["configurable"]["thread_id"]}
    with suppress(ValueError), feed.run(run_id, labels=labels):
        invoke(graph, body["input"], body["config"])


def to_json(value):
    return value.model_dump() if hasattr(value, "model_dump") else {"id": value.id, "value": value.value}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        self.send_response(200)
        self.end_headers()
        if self.path.endswith("/runs"):
            run_id = uuid.uuid4().hex
            threading.Thread(target=report, args=(run_id, body), daemon=True).start()
            self.wfile.write(json.dumps({"run_id": run_id}).encode())
            return
        given = Command(**body["command"]) if "command" in body else body["input"]
        try:
            for mode, data in graph.stream(given, body["config"], stream_mode=["messages", "values"]):
                self.frame(mode, data)
        except ValueError as error:
            self.frame("error", {"error": "ValueError", "message": str(error)})

    def frame(self, event, data):
        self.wfile.write(f"event: {event}\ndata: {json.dumps(data, default=to_json)}\n\n".encode())

    def log_message(self, *arguments):
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
