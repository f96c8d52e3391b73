"""The OpenAI Agents SDK, with its own scripted model."""

import asyncio

import pytest

pytest.importorskip("agents")

import agents
from agents import Agent, RunHooks, Usage, function_tool
from agents.testing import ModelStep, ScriptedModel, assistant_message, function_call
from attempts import finish
from openai.types.responses import ResponseFunctionWebSearch, ResponseOutputItem, ResponseReasoningItem
from pydantic import TypeAdapter
from reported import data_of, person, reported, tools_of
from snippets import run_framework_snippet

import runfeed
from runfeed.openai_agents import run_agent, run_agent_sync, sub_agent_hooks

agents.set_trace_processors([])
agents.set_tracing_disabled(True)

either_way = pytest.mark.parametrize("stream", [True, False])


def agent_of(name, *turns, **options):
    def step(turn):
        if isinstance(turn, Exception):
            return ModelStep(error=turn)
        counts = Usage(requests=1, input_tokens=10, output_tokens=5, total_tokens=15)
        counts.input_tokens_details.cached_tokens, counts.output_tokens_details.reasoning_tokens = 4, 2
        return ModelStep(output=[assistant_message(i) if isinstance(i, str) else i for i in turn], usage=counts)

    return Agent(name=name, model=ScriptedModel(map(step, turns)), **options)


def call(name, call_id, **arguments):
    return function_call(name, arguments, call_id=call_id)


def usage_of(calls):
    counts = {
        "input_tokens": 10,
        "output_tokens": 5,
        "cached_input_tokens": 4,
        "reasoning_tokens": 2,
        "cache_write_tokens": 0,
    }
    return {name: count * calls for name, count in counts.items()}


@function_tool
def weather(city: str) -> str:
    if city == "Atlantis":
        raise LookupError("No such city")
    return f"Sun in {city}"


@function_tool(needs_approval=True)
def pay(amount: int) -> str:
    return f"Paid {amount}"


@either_way
def test_text_reasoning_tools_steps_and_usage(server, feed, run_id, stream):
    thought = ResponseReasoningItem(id="r", type="reasoning", summary=[{"type": "summary_text", "text": "Hm"}])
    action = {"type": "search", "query": "sun"}
    search = ResponseFunctionWebSearch(id="w", type="web_search_call", status="completed", action=action)
    calls = [call("weather", "a", city="Oslo"), call("weather", "b", city="Atlantis")]
    hosted = [] if stream else [search]  # The scripted model cannot stream one.
    agent = agent_of("helper", [thought, *hosted, "Looking. ", *calls], ["Sunny"], tools=[weather])
    with feed.run(run_id):
        result = run_agent_sync(agent, "Hello", stream=stream)

    summary = reported(server, run_id)
    assert (result.final_output, summary["text"], summary["reasoning"]) == ("Sunny", "Looking. Sunny", "Hm")
    assert summary["usage"] == usage_of(2)
    assert summary["usage"]["input_tokens"] == result.context_wrapper.usage.input_tokens
    assert tools_of(summary)[:2] == [
        ("weather", "completed", {"city": "Oslo"}, "Sun in Oslo"),
        ("weather", "failed", {"city": "Atlantis"}, None),
    ]
    assert [(tool["name"], tool["input"]["query"]) for tool in summary["tools"][:-2]] == [("web_search", "sun")] * len(
        hosted
    )
    assert [step["name"] for step in data_of(summary, "step.started") if step["kind"] == "turn"] == ["helper"] * 2


async def test_text_is_sent_as_it_streams_and_the_callers_hooks_still_run(server, feed, run_id):
    seen = []

    class Hooks(RunHooks):
        async def on_llm_end(self, context, agent, response):
            seen.append("hook")

    def on_event(event):
        if event.type == "raw_response_event" and event.data.type == "response.output_text.delta":
            run.flush()
            seen.append(server.summary(run_id)["text"])

    with feed.run(run_id) as run:
        await run_agent(agent_of("helper", ["Live"]), "Hello", hooks=Hooks(), on_event=on_event)
    assert seen == ["Live", "hook"]


@either_way
async def test_a_handoff_is_a_delegation(server, feed, run_id, stream):
    billing = agent_of("billing", ["Refunded"])
    triage = agent_of("triage", [call("transfer_to_billing", "h")], handoffs=[billing])
    with feed.run(run_id):
        await run_agent(triage, "Hello", stream=stream)
    summary = reported(server, run_id)
    assert [(each["agent"], each["output"]) for each in data_of(summary, "delegation.completed")] == [
        ("billing", "Refunded")
    ]
    assert [event["context"]["agent"] for event in summary["events"] if event["type"] == "text.delta"] == ["billing"]
    assert (summary["tools"], summary["usage"]) == ([], usage_of(2))


@either_way
@pytest.mark.parametrize("hooks", [None, sub_agent_hooks])
async def test_agents_as_tools(server, feed, run_id, stream, hooks):
    scout = agent_of("scout", [call("weather", "w", city="Oslo")], ["Sun. "], tools=[weather])
    broken = agent_of("broken", ConnectionError("Down"))
    tools = [each.as_tool(None, None, hooks=hooks) for each in (scout, broken)]
    lead = agent_of("lead", [call("scout", "s", input="Oslo?"), call("broken", "b", input="?")], ["Go"], tools=tools)
    with feed.run(run_id):
        await run_agent(lead, "Hello", stream=stream)

    summary = reported(server, run_id)
    delegations = [step for step in summary["steps"] if step["kind"] == "delegation"]
    assert [(step["name"], step["status"]) for step in delegations] == [("scout", "completed"), ("broken", "failed")]
    assert data_of(summary, "delegation.started")[0]["task"] == "Oslo?"
    assert (summary["text"], summary["usage"]) == ("Go", usage_of(4))
    assert [tool["name"] for tool in summary["tools"]] == ["scout", "broken", *(["weather"] if hooks else [])]


@either_way
async def test_approvals_are_questions(server, run_id, stream):
    agent = agent_of("clerk", [call("pay", "a", amount=1), call("pay", "b", amount=900)], ["Done"], tools=[pay])

    def reply(question):
        return question["arguments"]["amount"] == 1 or {"approved": False, "reason": "Too much"}

    with person(server, run_id, reply, reply):
        async with runfeed.connect_async(server.url, api_key=server.api_key) as feed, feed.run(run_id):
            result = await run_agent(agent, "Hello", stream=stream)

    outputs = {item["call_id"]: item["output"] for item in result.to_input_list() if "output" in item}
    assert outputs == {"a": "Paid 1", "b": "Too much"}
    summary = reported(server, run_id)
    assert tools_of(summary) == [
        ("pay", "completed", {"amount": 1}, "Paid 1"),
        ("pay", "failed", {"amount": 900}, None),
    ]
    assert sorted(each["tool_call_id"] for each in data_of(summary, "input.requested")) == ["a", "b"]
    assert (summary["text"], summary["usage"]) == ("Done", usage_of(2))


@either_way
@pytest.mark.parametrize("hooks", [None, sub_agent_hooks])
def test_an_approval_inside_an_agent_used_as_a_tool(server, feed, run_id, stream, hooks):
    clerk = agent_of("clerk", [call("pay", "p", amount=1)], ["Paid. "], tools=[pay])
    lead = agent_of("lead", [call("clerk", "c", input="Pay")], ["Done"], tools=[clerk.as_tool(None, None, hooks=hooks)])
    with person(server, run_id, True), feed.run(run_id):
        run_agent_sync(lead, "Hello", stream=stream, context={"user": 7})
    summary = reported(server, run_id)
    inner = [("pay", "completed", {"amount": 1}, "Paid 1")] if hooks else []
    assert tools_of(summary) == [("clerk", "completed", {"input": "Pay"}, "Paid. "), *inner]
    assert (summary["text"], summary["usage"]) == ("Done", usage_of(4))


def test_a_call_that_a_guardrail_refuses_has_failed(server, feed, run_id):
    refuse = agents.tool_input_guardrail(lambda data: agents.ToolGuardrailFunctionOutput.reject_content("Not that"))
    guarded = function_tool(lambda: "Ran", name_override="guarded", tool_input_guardrails=[refuse])
    with feed.run(run_id):
        run_agent_sync(agent_of("helper", [call("guarded", "g")], ["Sorry"], tools=[guarded]), "Hello")
    assert [each["error"]["message"] for each in data_of(reported(server, run_id), "tool.failed")] == ["Not that"]


@either_way
@pytest.mark.parametrize("error", [agents.UserError, asyncio.CancelledError])
async def test_an_error_or_a_cancel_leaves_no_span_open(server, feed, run_id, stream, error):
    @function_tool(failure_error_function=None)
    async def work() -> str:
        if error is agents.UserError:
            raise ValueError("Broken")
        task.cancel()
        await asyncio.Event().wait()

    with feed.run(run_id), pytest.raises(error):
        task = asyncio.create_task(
            run_agent(agent_of("helper", [call("work", "w")], tools=[work]), "Hi", stream=stream)
        )
        await task
    summary = reported(server, run_id)
    assert [span["status"] for span in summary["steps"] + summary["tools"]] == ["failed", "failed"]
    assert summary["usage"] == usage_of(1)


@either_way
def test_cancelling_the_run_stops_the_agent(server, feed, run_id, stream):
    @function_tool
    def work() -> None:
        run.flush()
        server.request("POST", f"/v1/runs/{run_id}/cancel").raise_for_status()
        run.signal.wait(20)

    agent = agent_of("helper", [call("work", "w")], ["Too late"], tools=[work])
    with pytest.raises(runfeed.RunEndedError), feed.run(run_id) as run:
        run_agent_sync(agent, "Hello", stream=stream)
    assert len(agent.model.calls) == 1


def test_the_snippets_of_the_docs(server, feed, run_id):
    researcher = agent_of("researcher", [call("weather", "w", city="Oslo")], ["Sun. "], tools=[weather])
    tool = run_framework_snippet("sub_agent_hooks", run_id, researcher=researcher)["tool"]
    agent = agent_of("lead", [call("research", "r", input="Oslo?")], ["Go"], tools=[tool])
    assert run_framework_snippet("run_agent_sync", run_id, feed=feed, agent=agent)["result"].final_output == "Go"
    assert [tool["name"] for tool in reported(server, run_id)["tools"]] == ["research", "weather"]


@either_way
def test_a_suspended_agent_goes_on_from_its_state(server, feed, run_id, stream):
    @function_tool(needs_approval=True)
    def sign(context: agents.RunContextWrapper, amount: int) -> str:
        return f"Signed {amount} with {len(context.context['key'])} letters"

    first = ["First. ", call("weather", "w", city="Oslo"), call("sign", "a", amount=1), call("sign", "b", amount=900)]
    agent = agent_of("clerk", first, [call("sign", "c", amount=2)], ["Done"], tools=[weather, sign])

    def work():
        return run_agent_sync(agent, "Hello", stream=stream, context={"key": "hunter2"}, on_interrupt="suspend")

    _, suspensions = finish(server, feed, run_id, work, lambda q: q["arguments"]["amount"] < 900)
    summary = server.summary(run_id)
    assert (suspensions, summary["text"], summary["usage"]) == (2, "First. Done", usage_of(3))
    assert [(tool["status"], tool["output"]) for tool in summary["tools"]] == [
        ("completed", "Sun in Oslo"),
        ("completed", "Signed 1 with 7 letters"),
        ("failed", None),
        ("completed", "Signed 2 with 7 letters"),
    ]
    assert "hunter2" not in str(server.events(run_id))


def test_an_agent_used_as_a_tool_suspends_the_run(server, feed, run_id):
    clerk = agent_of("clerk", [call("pay", "p", amount=1)], ["Paid."], tools=[pay])
    lead = agent_of("lead", [call("clerk", "c", input="Pay")], ["Done"], tools=[clerk.as_tool(None, None)])

    def work():
        return run_agent_sync(lead, "Hello", context={"key": "hunter2"}, on_interrupt="suspend")

    result, suspensions = finish(server, feed, run_id, work, lambda q: True)
    assert (result.final_output, suspensions) == ("Done", 1)
    assert tools_of(server.summary(run_id)) == [("clerk", "completed", {"input": "Pay"}, "Paid.")]
    assert "hunter2" not in str(server.events(run_id))


@either_way
def test_an_answer_that_a_guardrail_blocks_is_not_the_text(server, feed, run_id, stream):
    block = agents.output_guardrail(lambda *_: agents.GuardrailFunctionOutput(None, True))
    with feed.run(run_id), pytest.raises(agents.OutputGuardrailTripwireTriggered):
        run_agent_sync(agent_of("helper", ["Secret"], output_guardrails=[block]), "Hello", stream=stream)
    summary = reported(server, run_id)
    assert (summary["text"], summary["usage"]) == ("", usage_of(1))
    assert stream or "Secret" not in str(summary["events"])


@either_way
def test_an_input_guardrail_withdraws_the_answer_and_its_own_agent_is_not_heard(server, feed, run_id, stream):
    @agents.input_guardrail
    async def judge(*_):
        await run_agent(agent_of("judge", ["Off topic"]), "Hello")
        await asyncio.sleep(0.05)
        return agents.GuardrailFunctionOutput(None, True)

    with feed.run(run_id), pytest.raises(agents.InputGuardrailTripwireTriggered):
        run_agent_sync(agent_of("helper", ["Secret"], input_guardrails=[judge]), "Hello", stream=stream)
    assert reported(server, run_id)["text"] == ""


@pytest.mark.parametrize("wording", [None, lambda *_: "Too slow"])
def test_a_tool_that_overruns_has_failed(server, feed, run_id, wording):
    @function_tool(timeout=0.01, timeout_error_function=wording)
    async def slow() -> None:
        await asyncio.Event().wait()

    with feed.run(run_id):
        run_agent_sync(agent_of("helper", [call("slow", "s")], ["Sorry"], tools=[slow]), "Hello")
    assert tools_of(reported(server, run_id)) == [("slow", "failed", {}, None)]


def test_a_tools_result_that_ends_the_agent_is_the_text(server, feed, run_id):
    tool = agent_of("clerk", ["At noon."]).as_tool(None, None, hooks=sub_agent_hooks)
    lead = agent_of("lead", [call("clerk", "c", input="?")], tools=[tool], tool_use_behavior="stop_on_first_tool")
    with feed.run(run_id):
        result = run_agent_sync(lead, "Hello")
    assert reported(server, run_id)["text"] == result.final_output == "At noon."


@pytest.mark.parametrize("on_interrupt", ["wait", "suspend"])
def test_a_sub_agents_approval_with_the_id_of_the_call_around_it(server, feed, run_id, on_interrupt):
    clerk = agent_of("clerk", [call("pay", "call_0", amount=1)], ["Paid."], tools=[pay])
    tool = clerk.as_tool(None, None, hooks=sub_agent_hooks)
    lead = agent_of("lead", [call("clerk", "call_0", input="Pay")], ["Done"], tools=[tool])
    with person(server, run_id, *[True] * (on_interrupt == "wait")):
        finish(server, feed, run_id, lambda: run_agent_sync(lead, "Hi", on_interrupt=on_interrupt), lambda q: True)
    summary = server.summary(run_id)
    assert tools_of(summary) == [
        ("clerk", "completed", {"input": "Pay"}, "Paid."),
        ("pay", "completed", {"amount": 1}, "Paid 1"),
    ]
    assert (summary["text"], summary["usage"]) == ("Done", usage_of(4))


def test_hosted_tools_citations_and_cache_writes(server, feed, run_id):
    done, search = {"status": "completed"}, {"status": "completed", "execution": "server"}
    ran = {"stdout": "a", "stderr": "", "outcome": {"type": "exit", "exit_code": 0}}
    source = {"type": "url_citation", "url": "https://example.com", "title": "Tides", "start_index": 0, "end_index": 1}
    items = [
        {"type": "tool_search_call", "arguments": {"query": "tide"}, **search},
        {"type": "tool_search_output", "tools": [], **search},
        {"type": "shell_call", "call_id": "s", "action": {"commands": ["ls"]}, **done},
        {"type": "shell_call_output", "call_id": "s", "output": [ran], **done},
        {"type": "program", "call_id": "p", "code": "one()", "fingerprint": "f"},
        {"type": "program_output", "call_id": "p", "result": "One", **done},
        {
            "type": "message",
            "role": "assistant",
            "content": [{"type": "output_text", "text": "Noon", "annotations": [source]}],
            **done,
        },
    ]
    output = [
        TypeAdapter(ResponseOutputItem).validate_python({"id": f"i{at}", **item}) for at, item in enumerate(items)
    ]
    counts = Usage(requests=1, input_tokens=10)
    counts.input_tokens_details.cache_write_tokens = 7
    tools = [agents.ShellTool(environment={"type": "container_auto"}), agents.ProgrammaticToolCallingTool()]
    agent = Agent(name="helper", model=ScriptedModel([ModelStep(output=output, usage=counts)]), tools=tools)
    with feed.run(run_id):
        run_agent_sync(agent, "Hello", stream=False)
    summary = reported(server, run_id)
    assert [(tool["name"], tool["status"]) for tool in summary["tools"]] == [
        (name, "completed") for name in ("tool_search", "shell", "program")
    ]
    assert (summary["tools"][1]["output"][0]["stdout"], summary["tools"][2]["output"]) == ("a", "One")
    assert [each["url"] for each in data_of(summary, "context.created")] == ["https://example.com"]
    assert summary["usage"]["cache_write_tokens"] == 7


def test_an_agent_of_another_framework_in_a_tool_is_a_sub_agent(server, feed, run_id):
    from pydantic_ai import Agent as PydanticAgent
    from pydantic_ai.models.test import TestModel

    from runfeed.pydantic_ai import RunfeedCapability

    @function_tool
    async def consult() -> str:
        expert = PydanticAgent(TestModel(custom_output_text="Notes"), capabilities=[RunfeedCapability()])
        return (await expert.run("Tide?")).output

    with feed.run(run_id):
        run_agent_sync(agent_of("lead", [call("consult", "c")], ["Done"], tools=[consult]), "Hello")
    summary = reported(server, run_id)
    spans = {event["type"]: event.get("context") for event in summary["events"]}
    assert (summary["text"], spans["delegation.started"]["parent_span_id"]) == (
        "Done",
        spans["tool.started"]["span_id"],
    )
