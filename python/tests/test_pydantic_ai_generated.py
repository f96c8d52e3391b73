"""Compares runs with what Pydantic AI gives its caller."""

import json

from agent_scripts import Play, Script, generated
from pydantic_ai import Agent, ModelRetry, RunContext, Tool, capture_run_messages
from pydantic_ai.capabilities import AbstractCapability
from pydantic_ai.exceptions import RetryModelRequest
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import DeltaToolCall, FunctionModel
from pydantic_ai.usage import RunUsage

import runfeed
from runfeed.pydantic_ai import RunfeedCapability


class Blocked(Exception):
    pass


class Retries(AbstractCapability):
    async def on_model_request_error(self, ctx, *, request_context, error):
        raise RetryModelRequest() if isinstance(error, ConnectionError) else error

    async def after_model_request(self, ctx, *, request_context, response):
        if (response.text or "").startswith("Bad"):
            raise RetryModelRequest()
        return response


class Replaces(AbstractCapability):
    async def wrap_model_request(self, ctx, *, request_context, handler):
        response = await handler(request_context)
        return response if response.tool_calls else ModelResponse(parts=[TextPart("I cannot share that.")])


def model_of(play, attempts, broken):
    async def whole(messages, info):
        await play.begin("model")
        failure, parts = attempts.pop(0)
        if failure in ("before", "during"):
            raise ConnectionError("Down")
        return ModelResponse(parts=parts)

    async def pieces(messages, info):
        await play.begin("model")
        failure, parts = attempts.pop(0)
        if failure == "before":
            raise ConnectionError("Down")
        for index, part in enumerate(parts):
            if isinstance(part, ToolCallPart):
                yield {index: DeltaToolCall(part.tool_name, json.dumps(part.args), tool_call_id=part.tool_call_id)}
                continue
            yield part.content[:3]
            await play.moment()
            if failure == "during":
                broken.append(part.content[:3])
                raise ConnectionError("Down")
            yield part.content[3:]

    return FunctionModel(whole, stream_function=pieces)


def build(play, script, stream, broken):
    """Gives a function that runs the agent, and adds to the usage that it is given."""

    async def work(ctx: RunContext, tag: str) -> str:
        try:
            return await play.tool(tag, (lambda: play.sub_agents[tag](ctx.usage)) if tag in play.sub_agents else None)
        except (LookupError, ConnectionError, Blocked) as error:
            raise ModelRetry("It failed.") from error

    attempts = []
    for turn in script.turns:
        attempts += [(failure, [TextPart(f"Bad {play.words()}")]) for failure in turn.failures]
        if script.verdict == "retry" and not turn.calls:
            attempts.append((None, [TextPart("Wrong.")]))
        parts = [TextPart(play.words())] if turn.speaks else []
        for number, call in enumerate(turn.calls):
            tag = play.name("agent" if isinstance(call, Script) else call)
            if isinstance(call, Script):
                play.sub_agents[tag] = build(play, call, stream, [])
            parts.append(ToolCallPart("slow" if call == "overruns" else "work", {"tag": tag}, f"call_{number}"))
        attempts.append((None, parts))
    by_hook = script.verdict == "replace" and script.variant < 4
    capabilities = [RunfeedCapability(stream=stream and script.variant % 3 > 0), Retries()]
    capabilities += [Replaces()] if by_hook else []
    agent = Agent(
        model_of(play, attempts, broken),
        tools=[Tool(work, max_retries=9), Tool(work, name="slow", timeout=0.01, max_retries=9)],
        capabilities=capabilities[:: 1 if script.variant % 2 else -1],
    )

    @agent.output_validator
    def check(text: str) -> str:
        if text == "Wrong.":
            raise ModelRetry("Again.")
        if script.verdict == "block":
            raise Blocked
        return "Redacted." if script.verdict == "replace" and not by_hook else text

    async def run(usage):
        again = [] if script.variant % 3 else [RunfeedCapability(stream=stream)]
        return (await agent.run("Go", usage=usage, capabilities=again)).output

    return run


@generated
def test_the_run_is_what_the_agent_gives(server, feed, script, stream, cancel_at):
    play, usage, broken = Play(server, feed, cancel_at), RunUsage(), []
    run = build(play, script, stream, broken)
    with capture_run_messages() as history:
        output, error = play.perform(lambda: run(usage))
    if play.stopped():
        assert isinstance(error, runfeed.RunEndedError)
        return
    assert error is None or isinstance(error, (Blocked, ConnectionError))
    responses = [each for each in history if isinstance(each, ModelResponse) and each.tool_calls]
    last = "".join(broken) if isinstance(error, ConnectionError) else output or ""
    play.check("".join(each.text or "" for each in responses) + last, usage.input_tokens)
