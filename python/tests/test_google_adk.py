import asyncio

import pytest
from agent_checks import assert_spans_closed, data_of, tools_of
from attempts import finish
from conftest import until
from google.adk import Workflow
from google.adk.agents import LlmAgent, RunConfig
from google.adk.agents.run_config import StreamingMode
from google.adk.apps import App
from google.adk.events import RequestInput
from google.adk.models import BaseLlm, LlmResponse
from google.adk.runners import Runner
from google.adk.sessions import InMemorySessionService
from google.adk.tools import AgentTool, FunctionTool, ToolContext, request_input
from google.genai import types
from google.genai.types import Content, FunctionCall, GenerateContentResponseUsageMetadata, Part
from reported import person
from snippets import run_framework_snippet

import runfeed
from runfeed.google_adk import RunfeedPlugin, run_workflow

ASK = {"user_id": "u", "session_id": "s", "new_message": Content(role="user", parts=[Part(text="When?")])}
COUNTS = GenerateContentResponseUsageMetadata(
    prompt_token_count=10, candidates_token_count=4, thoughts_token_count=2, cached_content_token_count=3
)


class Scripted(BaseLlm):
    """Gives one list of parts for each request. Like Gemini's, its stream repeats the counts and then the parts."""

    model: str = "scripted"
    turns: list

    async def generate_content_async(self, llm_request, stream=False):
        parts = self.turns.pop(0)
        for part in parts if stream else []:
            if isinstance(part, Exception):
                raise part
            for text in (part.text[:3], part.text[3:]) if part.text else ():
                piece = Content(role="model", parts=[Part(text=text, thought=part.thought)])
                yield LlmResponse(content=piece, partial=True, usage_metadata=COUNTS)
        yield LlmResponse(content=Content(role="model", parts=parts), usage_metadata=COUNTS)


def call(name, **args):
    return Part(function_call=FunctionCall(name=name, args=args))


def agent(name, *turns, **options):
    turns = [[Part(text=turn)] if isinstance(turn, str) else turn for turn in turns]
    return LlmAgent(name=name, model=Scripted(turns=turns), **options)


def runner(root, plugin=None):
    app = App(name="app", root_agent=root, plugins=[plugin or RunfeedPlugin()])
    return Runner(app=app, session_service=InMemorySessionService(), auto_create_session=True)


def tide(port: str) -> dict:
    return {"error": "Bern has no sea."} if port == "Bern" else {"high": "noon"}


def outputs_of(server, run_id):
    return [(step["name"], step["output"]) for step in data_of(server, run_id, "step.completed") if "output" in step]


def usage(calls):
    counts = {
        "input_tokens": 10,
        "output_tokens": 6,
        "cached_input_tokens": 3,
        "reasoning_tokens": 2,
        "cache_write_tokens": 0,
    }
    return {name: count * calls for name, count in counts.items()}


@pytest.mark.parametrize("mode", [StreamingMode.NONE, StreamingMode.SSE])
def test_text_reasoning_tools_and_usage(server, feed, run_id, mode):
    first = [Part(text="Look it up.", thought=True), call("tide", port="Oslo"), call("tide", port="Bern")]
    tides = runner(agent("tides", first, "At noon.", tools=[tide]))
    with feed.run(run_id):
        list(tides.run(**ASK, run_config=RunConfig(streaming_mode=mode)))
    summary = server.summary(run_id)
    assert (summary["text"], summary["reasoning"], summary["usage"]) == ("At noon.", "Look it up.", usage(2))
    assert tools_of(summary) == [
        ("tide", "completed", {"port": "Oslo"}, {"high": "noon"}),
        ("tide", "failed", {"port": "Bern"}, None),
    ]
    assert outputs_of(server, run_id) == [("tides", "At noon.")]
    assert_spans_closed(server, run_id)


def test_does_nothing_outside_a_run():
    assert list(runner(agent("tides", "At noon.")).run(**ASK))[-1].content.parts[0].text == "At noon."


async def test_sub_agents_as_tools_and_by_transfer(server, run_id):
    turns = [call("expert", request="Tide?")], [call("transfer_to_agent", agent_name="writer")]
    root = agent("root", *turns, tools=[AgentTool(agent("expert", "Noon."))], sub_agents=[agent("writer", "Done.")])
    async with runfeed.connect_async(server.url, api_key=server.api_key) as feed, feed.run(run_id) as run:
        async for _ in runner(root, RunfeedPlugin(run)).run_async(**ASK):
            pass
    ended = data_of(server, run_id, "delegation.completed")
    assert [(each["agent"], each["output"]) for each in ended] == [("expert", "Noon."), ("writer", "Done.")]
    first = {event["type"]: event.get("context") for event in reversed(server.events(run_id))}
    assert first["delegation.started"]["parent_span_id"] == first["tool.started"]["span_id"]
    assert server.summary(run_id)["usage"] == usage(4)
    assert_spans_closed(server, run_id)


def test_confirmations_become_questions(server, feed, run_id):
    sent = []

    def send(to: str) -> str:
        sent.append(to)
        return "Sent."

    tools = [FunctionTool(send, require_confirmation=True)]
    root = agent("mail", [call("send", to="Ann"), call("send", to="Bo")], "Done.", tools=tools)
    with person(server, run_id, *[lambda q: q["arguments"]["to"] == "Ann"] * 2), feed.run(run_id):
        list(runner(root).run(**ASK))
    summary = server.summary(run_id)
    assert (sent, summary["text"]) == (["Ann"], "Done.")
    assert [tool["status"] for tool in summary["tools"]] == ["completed", "failed"]
    assert_spans_closed(server, run_id)


@pytest.mark.parametrize("waiting", [{"status": "waiting"}, None])
def test_a_tool_that_requests_confirmation_gets_the_payload(server, feed, run_id, waiting):
    def book(tool_context: ToolContext):
        if not tool_context.tool_confirmation:
            tool_context.request_confirmation(hint="How many days?", payload={"days": 0})
            return waiting
        return tool_context.tool_confirmation.payload

    with person(server, run_id, lambda q: {"approved": True, "payload": {"days": 3}}), feed.run(run_id):
        list(runner(agent("trips", [call("book")], "Done.", tools=[book])).run(**ASK))
    summary = server.summary(run_id)
    assert (tools_of(summary), summary["text"]) == ([("book", "completed", {}, {"days": 3})], "Done.")
    assert data_of(server, run_id, "input.requested")[0]["prompt"] == "How many days?"


@pytest.mark.parametrize(("options", "status"), [({"timeout": 0.05}, "failed"), ({"questions": False}, "cancelled")])
def test_a_tool_that_nobody_confirms_does_not_run(server, feed, run_id, options, status):
    root = agent("tides", [call("tide", port="Oslo")], "Done.", tools=[FunctionTool(tide, require_confirmation=True)])
    with feed.run(run_id):
        list(runner(root, RunfeedPlugin(**options)).run(**ASK))
    assert tools_of(server.summary(run_id)) == [("tide", status, {"port": "Oslo"}, None)]


def test_the_request_input_tool_asks(server, feed, run_id):
    root = agent("trips", [call("adk_request_input", message="Port?")], "Done.", tools=[request_input])
    with person(server, run_id, lambda q: q["prompt"] + " Oslo"), feed.run(run_id):
        events = list(runner(root).run(**ASK))
    assert events[1].get_function_responses()[0].response == {"result": "Port? Oslo"}
    assert server.summary(run_id)["text"] == "Done."


async def test_a_workflow_asks_and_resumes(server, feed, run_id):
    def which():
        yield RequestInput(message="Port?")

    def shout(node_input: str):
        return node_input.upper()

    workflow = Workflow(name="trip", edges=[("START", which, shout, agent("writer", "Done."))])
    with person(server, run_id, lambda q: "Oslo"), feed.run(run_id):
        async for _ in run_workflow(runner(workflow), **ASK):
            pass
    assert outputs_of(server, run_id)[-2:] == [("shout", "OSLO"), ("writer", "Done.")]
    assert_spans_closed(server, run_id)


def broken() -> str:
    raise OSError("Cut off.")


@pytest.mark.parametrize("failure", [OSError("Cut off."), call("broken")])
def test_an_error_closes_every_span(server, feed, run_id, failure):
    root = agent("tides", [Part(text="At noon"), failure], tools=[broken])
    with pytest.raises(OSError, match="Cut off"), feed.run(run_id):
        list(runner(root).run(**ASK, run_config=RunConfig(streaming_mode=StreamingMode.SSE)))
    assert server.summary(run_id)["text"] == "At noon"
    assert data_of(server, run_id, "step.failed")[0]["error"]["message"] == "Cut off."
    assert_spans_closed(server, run_id)


async def test_cancelling_during_a_question_closes_every_span(server, feed, run_id):
    plugin = RunfeedPlugin()
    root = agent("tides", [call("tide", port="Oslo")], tools=[FunctionTool(tide, require_confirmation=True)])

    async def work():
        async for _ in runner(root, plugin).run_async(**ASK):
            pass

    with feed.run(run_id):
        task = asyncio.create_task(work())
        await asyncio.to_thread(until, lambda: data_of(server, run_id, "input.requested"))
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
    assert len(data_of(server, run_id, "step.failed")) == 1
    assert not plugin._invocations
    assert_spans_closed(server, run_id)


def test_a_cancelled_run_stops_the_agent(server, feed, run_id):
    def cancel() -> str:
        run.flush()
        server.request("POST", f"/v1/runs/{run_id}/cancel", json={}).raise_for_status()
        assert run.signal.wait(20)
        return "Cancelled."

    run = feed.run(run_id)
    with pytest.raises(RuntimeError) as raised, run:
        list(runner(agent("tides", [call("cancel")], tools=[cancel])).run(**ASK))
    assert isinstance(raised.value.__cause__, runfeed.RunEndedError)


def test_the_snippet_of_the_docs(server, feed, run_id):
    run_framework_snippet(
        "RunfeedPlugin", run_id, feed=feed, agent=agent("tides", "At noon."), message=ASK["new_message"]
    )
    assert server.summary(run_id)["text"] == "At noon."


def suspending(root):
    """An attempt with a runner of its own, whose sessions are gone afterwards."""

    async def work():
        return [event async for event in run_workflow(runner(root), on_interrupt="suspend", **ASK)]

    return lambda: asyncio.run(work())


def test_a_suspended_agent_goes_on_from_its_session(server, feed, run_id):
    sent = []

    def send(to: str) -> str:
        sent.append(to)
        return "Sent."

    first = [Part(text="First. "), call("send", to="Ann"), call("send", to="Bo")]
    tools = [FunctionTool(send, require_confirmation=True), request_input]
    root = agent("mail", first, [call("adk_request_input", message="More?")], "Done.", tools=tools)
    _, suspensions = finish(
        server,
        feed,
        run_id,
        suspending(root),
        lambda q: "No" if q["kind"] == "input" else q["arguments"]["to"] == "Ann",
    )
    summary = server.summary(run_id)
    assert (sent, suspensions, summary["text"]) == (["Ann"], 2, "First. Done.")
    assert [q["prompt"] for q in data_of(server, run_id, "input.requested")] == ["Run send?", "Run send?", "More?"]
    assert [tool["status"] for tool in summary["tools"]] == ["completed", "failed"]


def test_a_suspended_workflow_goes_on(server, feed, run_id):
    def which():
        yield RequestInput(message="Port?")

    def shout(node_input: str):
        return node_input.upper()

    workflow = Workflow(name="trip", edges=[("START", agent("writer", "Hello."), which, shout)])
    events, suspensions = finish(server, feed, run_id, suspending(workflow), lambda q: "Oslo")
    assert (events[-1].output, suspensions, server.summary(run_id)["text"]) == ("OSLO", 1, "Hello.")


def test_an_unsummarised_sub_agent_is_heard_once(server, feed, run_id):
    tool = AgentTool(agent("clerk", "At noon."), skip_summarization=True)
    with feed.run(run_id):
        list(runner(agent("root", [call("clerk", request="When?")], tools=[tool])).run(**ASK))
    assert server.summary(run_id)["text"] == "At noon."


def test_code_execution_grounding_and_cache_writes(server, feed, run_id):
    class Grounded(Scripted):
        async def generate_content_async(self, llm_request, stream=False):
            counts = COUNTS.model_copy()
            # As ADK's models for Anthropic and LiteLLM do.
            object.__setattr__(counts, "cache_creation_input_tokens", 7)
            sources = {"grounding_chunks": [{"web": {"uri": "https://example.com", "title": "Tides"}}]}
            yield LlmResponse(
                content=Content(role="model", parts=parts), grounding_metadata=sources, usage_metadata=counts
            )

    parts = [
        Part.from_executable_code(code="1/0", language=types.Language.PYTHON),
        Part.from_code_execution_result(outcome=types.Outcome.OUTCOME_FAILED, output="Division by zero"),
        Part.from_executable_code(code="print(12)", language=types.Language.PYTHON),
        Part.from_code_execution_result(outcome=types.Outcome.OUTCOME_OK, output="12"),
        Part(text="At noon."),
    ]
    with feed.run(run_id):
        list(runner(LlmAgent(name="tides", model=Grounded(turns=[]))).run(**ASK))
    summary = server.summary(run_id)
    assert tools_of(summary) == [
        ("code_execution", "failed", {"code": "1/0", "language": "PYTHON"}, None),
        (
            "code_execution",
            "completed",
            {"code": "print(12)", "language": "PYTHON"},
            {"outcome": "OUTCOME_OK", "output": "12"},
        ),
    ]
    assert [(each["url"], each["title"]) for each in data_of(server, run_id, "context.created")] == [
        ("https://example.com", "Tides")
    ]
    assert summary["usage"]["cache_write_tokens"] == 7
