"""Compares runs with the events that ADK's runner gives its caller."""

from typing import Any

from agent_scripts import Play, Script, generated
from google.adk import Workflow
from google.adk.agents import LlmAgent, RunConfig
from google.adk.agents.run_config import StreamingMode
from google.adk.apps import App
from google.adk.models import BaseLlm, LlmResponse
from google.adk.plugins import BasePlugin
from google.adk.runners import Runner
from google.adk.sessions import InMemorySessionService
from google.adk.tools import AgentTool
from google.adk.workflow import JoinNode, RetryConfig
from google.genai.types import Content, FunctionCall, GenerateContentResponseUsageMetadata, Part

from runfeed.google_adk import RunfeedPlugin


def content(text):
    return Content(role="model", parts=[Part(text=text)])


def text_of(event):
    return "".join(part.text or "" for part in (event.content and event.content.parts) or [])


class Model(BaseLlm):
    model: str = "scripted"
    play: Any
    attempts: list

    async def generate_content_async(self, llm_request, stream=False):
        await self.play.begin("model")
        failure, parts = self.attempts.pop(0)
        if stream and failure != "before" and parts[0].text:
            yield LlmResponse(content=content(parts[0].text[:3]), partial=True)
            await self.play.moment()
            if failure != "during":
                yield LlmResponse(content=content(parts[0].text[3:]), partial=True)
        if failure:
            raise ConnectionError("Down")
        self.play.input_tokens += 100
        counts = GenerateContentResponseUsageMetadata(prompt_token_count=100)
        yield LlmResponse(content=Content(role="model", parts=parts), usage_metadata=counts)


class Redacts(BasePlugin):
    async def on_event_callback(self, *, invocation_context, event):
        if not event.partial and text_of(event).startswith("Secret"):
            return event.model_copy(update={"content": content("Redacted.")})


class SubAgent(AgentTool):
    async def run_async(self, *, args, tool_context):
        run = super().run_async
        return await self.agent.model.play.tool(args["request"], lambda: run(args=args, tool_context=tool_context))


def build(play, script, is_retried):
    async def work(tag: str) -> str:
        return await play.tool(tag)

    def check(callback_context, llm_response):
        if not llm_response.partial and llm_response.content and not llm_response.get_function_calls():
            return LlmResponse(content=content("I cannot share that."))

    tools, attempts = [work], []
    for turn in script.turns:
        # Without retries, a callback answers in the place of a model that fails.
        attempts += [(failure, [Part(text=play.words())]) for failure in turn.failures if is_retried or not turn.calls]
        words = f"Secret {play.words()}" if script.verdict == "block" else play.words()
        parts = [Part(text=words)] if turn.speaks else []
        for number, call in enumerate(turn.calls):
            # ADK's tools have no timeout.
            name, arguments = "work", {"tag": play.name("works" if call == "works" else "fails")}
            if isinstance(call, Script):
                is_last = turn is script.turns[-2] and not is_retried
                tools.append(SubAgent(build(play, call, False), skip_summarization=is_last and call.variant > 3))
                name, arguments = tools[-1].name, {"request": tools[-1].name}
            call_id = "call_0" if script.variant == 0 else f"call_{number}"
            parts.append(Part(function_call=FunctionCall(id=call_id, name=name, args=arguments)))
        attempts.append((None, parts))
    return LlmAgent(
        name=play.name("agent"),
        model=Model(play=play, attempts=attempts),
        tools=tools,
        after_model_callback=check if script.verdict == "replace" else None,
        on_model_error_callback=None if is_retried else lambda *_, **__: LlmResponse(content=content("Try later.")),
        on_tool_error_callback=lambda *_, **__: {"error": "It failed."},
        retry_config=RetryConfig(max_attempts=9, initial_delay=0, jitter=0) if is_retried else None,
    )


@generated
def test_the_run_is_what_the_runner_gives(server, feed, script, stream, cancel_at):
    play = Play(server, feed, cancel_at)
    play.input_tokens = 0
    root = build(play, script, is_retried=script.variant > 1)
    if script.variant > 3:
        root = Workflow(name="both", edges=[("START", (root, build(play, script, True)), JoinNode(name="join"))])
    elif script.variant > 1:
        root = Workflow(name="one", edges=[("START", root)])
    plugins = [RunfeedPlugin(), Redacts("redacts")][:: 1 if script.variant % 2 else -1]
    app = App(name="app", root_agent=root, plugins=plugins)
    runner = Runner(app=app, session_service=InMemorySessionService(), auto_create_session=True)
    config = RunConfig(streaming_mode=StreamingMode.SSE if stream else StreamingMode.NONE)

    async def work():
        message = Content(role="user", parts=[Part(text="Go")])
        events = runner.run_async(user_id="u", session_id="s", new_message=message, run_config=config)
        return [event async for event in events if not event.partial]

    events, error = play.perform(work)
    if play.stopped():
        return
    assert error is None
    texts = [text for event in events if (text := text_of(event))]
    summary = server.summary(play.run.id)
    # Agents that run side by side may end their messages in another order than they began them.
    messages = [message["text"] for message in summary["messages"] if message["text"]]
    assert sorted(messages) == sorted(texts)
    play.check("".join(messages if script.variant > 3 else texts), play.input_tokens, lambda output: output["result"])
