"""Compares runs with what the OpenAI Agents SDK gives its caller."""

import json

import agents
from agent_scripts import Play, Script, generated
from agents import Agent, GuardrailFunctionOutput, ItemHelpers, RunContextWrapper, Usage, function_tool
from agents.testing import ModelStep, ScriptedModel, assistant_message, function_call
from openai.types.responses import ResponseOutputRefusal

import runfeed
from runfeed.openai_agents import run_agent, sub_agent_hooks

agents.set_trace_processors([])
agents.set_tracing_disabled(True)

RETRY = agents.ModelRetrySettings(max_retries=2, policy=lambda _: agents.RetryDecision(retry=True, delay=0))


class Model(ScriptedModel):
    """Takes a pair for each request: how it fails, if it does, and the output."""

    def __init__(self, play, attempts):
        usage = Usage(requests=1, input_tokens=100, output_tokens=5, total_tokens=105)
        super().__init__([ModelStep(output=output, usage=usage) for _, output in attempts])
        self.play, self.failures = play, [failure for failure, _ in attempts]

    async def get_response(self, *args, **options):
        await self.play.begin("model")
        response = await super().get_response(*args, **options)
        if self.failures.pop(0):
            raise ConnectionError("Down")
        return response

    async def stream_response(self, *args, **options):
        await self.play.begin("model")
        failure = self.failures.pop(0)
        last = {"before": "response.created", "during": "response.output_text.done", "after": "response.completed"}
        async for event in super().stream_response(*args, **options):
            if event.type == last.get(failure):
                raise ConnectionError("Down")
            yield event
            if event.type == "response.output_text.delta":
                await self.play.moment()


def build(play, script):
    """Gives the agent and the options to run it with."""

    @function_tool
    async def work(context: RunContextWrapper, tag: str) -> str:
        async def delegate():
            agent, options = play.sub_agents[tag]
            return (await run_agent(agent, "Go", context=context, stream=False, **options)).final_output

        return await play.tool(tag, delegate if tag in play.sub_agents else None)

    @function_tool(timeout=0.01)
    async def slow(tag: str) -> str:
        return await play.tool(tag)

    tools, attempts = [work, slow], []
    # The SDK refuses an id that one agent repeats, but each agent counts from zero.
    ids = (f"call_{number}" for number in range(9))
    for turn in script.turns:
        attempts += [(failure, [assistant_message(play.words())]) for failure in turn.failures]
        output = [assistant_message(play.words())] if turn.speaks else []
        for call in turn.calls:
            tag = play.name("agent" if isinstance(call, Script) else call)
            name, arguments = "slow" if call == "overruns" else "work", {"tag": tag}
            if isinstance(call, Script):
                play.sub_agents[tag] = build(play, call)
                if call.variant % 2 and call.verdict != "replace":
                    tools.append(as_tool(play, tag))
                    name, arguments = tag, {"input": tag}
            output.append(function_call(name, arguments, call_id=next(ids)))
        attempts.append((None, output))
    if script.verdict == "replace":
        attempts[-1][1][0].content = [ResponseOutputRefusal(type="refusal", refusal="No.")]
    check = agents.output_guardrail(lambda *_: GuardrailFunctionOutput(None, script.verdict == "block"))
    agent = Agent(
        name=play.name("agent"),
        model=Model(play, attempts),
        model_settings=agents.ModelSettings(retry=RETRY),
        tools=tools,
        output_guardrails=[check] if script.verdict != "pass" else [],
    )
    return agent, {"error_handlers": {"model_refusal": lambda _: "Ask me something else."}}


def as_tool(play, tag):
    async def extract(result):
        play.tools[tag] = ("completed", result.final_output)
        return result.final_output

    tool = play.sub_agents[tag][0].as_tool(tag, "", hooks=sub_agent_hooks, custom_output_extractor=extract)
    invoke = tool.on_invoke_tool

    async def begin(context, arguments):
        await play.begin(json.loads(arguments)["input"])
        play.tools[tag] = ("failed", None)
        return await invoke(context, arguments)

    tool.on_invoke_tool = begin
    return tool


@generated
def test_the_run_is_what_the_sdk_gives(server, feed, script, stream, cancel_at):
    play, context, streamed = Play(server, feed, cancel_at), RunContextWrapper(None), []
    agent, options = build(play, script)

    def on_event(event):
        if event.type == "raw_response_event" and event.data.type == "response.output_text.delta":
            streamed.append(event.data.delta)

    options = {**options, "context": context, "stream": stream, "on_event": on_event if stream else None}
    result, error = play.perform(lambda: run_agent(agent, "Go", **options))
    if play.stopped():
        assert isinstance(error, runfeed.RunEndedError)
        return
    if isinstance(error, ConnectionError):
        # The SDK does not retry a stream that has begun, and its caller has what came until then.
        text = "".join(streamed)
    else:
        assert error is None or isinstance(error, agents.OutputGuardrailTripwireTriggered)
        items = (result or error.run_data).new_items
        last_tool = max((at for at, item in enumerate(items) if item.type == "tool_call_output_item"), default=0)
        text = ItemHelpers.text_message_outputs(items[:last_tool]) + (result.final_output if result else "")
    play.check(text, context.usage.input_tokens)
