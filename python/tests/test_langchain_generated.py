"""Generated scripts, run by LangChain and LangGraph. The run must have what they give their own caller.

`GENERATED_SEED=7 GENERATED_CASES=500` searches further.
"""

import asyncio
import json
import os
import uuid
from collections import Counter

import pytest

os.environ["LANGSMITH_TRACING"] = os.environ["LANGCHAIN_TRACING_V2"] = "false"
pytest.importorskip("langchain")

from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from langchain.agents import create_agent
from langchain.agents.middleware import AgentMiddleware, ModelFallbackMiddleware, ModelRetryMiddleware
from langchain_core.callbacks import UsageMetadataCallbackHandler
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, AIMessageChunk, RemoveMessage, ToolMessage
from langchain_core.outputs import ChatGeneration, ChatGenerationChunk, ChatResult
from langchain_core.tools import tool
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import RetryPolicy

import runfeed
from runfeed.langchain import RunfeedHandler
from runfeed.langgraph import ainvoke, invoke

HELLO = {"messages": [("user", "Hello")]}
USAGE = {"input_tokens": 100, "output_tokens": 7, "total_tokens": 107}
ABOUT = {"model_name": "scripted"}

FAULTS = st.lists(st.sampled_from(["before", "during", "after"]), max_size=2)


def agents(tools):
    return st.fixed_dictionaries(
        {
            "kind": st.just("agent"),
            "turns": st.lists(st.tuples(FAULTS, st.lists(tools, min_size=1, max_size=2)), max_size=2),
            "last": FAULTS,
            "recovery": st.sampled_from(["retry", "fallback", "give up"]),
            "guard": st.sampled_from([None, "wrap", "same id", "remove"]),
            "called": st.sampled_from(["as subgraph", "by invoke", "by runfeed"]),
        }
    )


CHAINS = st.fixed_dictionaries(
    {
        "kind": st.just("chain"),
        "faults": st.lists(st.sampled_from(["before", "during", "after", "parser"]), max_size=2),
        "recovery": st.sampled_from(["with_retry", "with_fallbacks", "node"]),
        "returns": st.sampled_from(["message", "copy", "own words"]),
    }
)
NODES = st.one_of(agents(st.none() | agents(st.none())), CHAINS, st.just({"kind": "worded"}))
# Stages follow each other, and the nodes of one run side by side.
GRAPHS = st.lists(st.lists(NODES, min_size=1, max_size=2), min_size=1, max_size=2)


def generated(test):
    cases = int(os.environ.get("GENERATED_CASES", 15))
    limits = settings(max_examples=cases, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    return seed(int(os.environ.get("GENERATED_SEED", 1)))(limits(test))


class Model(BaseChatModel):
    play: object
    attempts: object
    streaming: bool = False
    _llm_type = "scripted"

    def bind_tools(self, tools, **options):
        return self

    def _generate(self, messages, stop=None, run_manager=None, **options):
        chunks = list(self._stream(messages))
        whole = sum(chunks[1:], chunks[0]).message
        message = AIMessage(whole.content, tool_calls=whole.tool_calls, usage_metadata=USAGE, response_metadata=ABOUT)
        return ChatResult(generations=[ChatGeneration(message=message)])

    def _stream(self, messages, stop=None, run_manager=None, **options):
        self.play.begin("model")
        fault, calls = next(self.attempts)
        for piece, breaks in ((self.play.word(), "before"), ("unparsable " if fault == "parser" else "", "during")):
            if fault == breaks:
                raise ConnectionError(fault)
            yield ChatGenerationChunk(message=AIMessageChunk(piece))
            self.play.tick()
        # As some models do, it numbers each response's calls from zero.
        asked = [{"name": name, "id": f"call_{at}", "args": "{}", "index": at} for at, name in enumerate(calls)]
        last = AIMessageChunk(self.play.word(), tool_call_chunks=asked, usage_metadata=USAGE, response_metadata=ABOUT)
        yield ChatGenerationChunk(message=last)
        if fault == "after":
            raise ConnectionError(fault)


class Guard(AgentMiddleware):
    """Replaces an agent's last answer."""

    def __init__(self, play, how):
        self.play, self.how = play, how

    def wrap_model_call(self, request, handler):
        return self.check(handler(request))

    async def awrap_model_call(self, request, handler):
        return self.check(await handler(request))

    def check(self, response):
        return AIMessage(self.play.word()) if self.how == "wrap" and not response.result[0].tool_calls else response

    def after_model(self, state, runtime):
        last = state["messages"][-1]
        if last.tool_calls or self.how == "wrap":
            return None
        if self.how == "same id":
            return {"messages": [AIMessage(self.play.word(), id=last.id)]}
        return {"messages": [RemoveMessage(last.id), AIMessage(self.play.word())]}


class Play:
    """Builds a script's graph, and notes what really ran."""

    def __init__(self, run, streams, cancel_at=None):
        self.run, self.streams, self.cancel_at = run, streams, cancel_at
        self.moments = 0
        self.results = []
        self.late = []

    def word(self):
        return f"{uuid.uuid4().hex[:8]} "

    def tick(self):
        if self.moments == self.cancel_at:
            self.run.cancel()
        self.moments += 1

    def begin(self, what):
        if self.run.cancelled:
            self.late.append(what)
        self.tick()

    def model(self, attempts):
        return Model(play=self, attempts=attempts, **({"streaming": True} if self.streams else {}))

    def tool(self, script):
        @tool(f"tool_{uuid.uuid4().hex[:8]}")
        def work() -> str:
            """Works, or asks a sub-agent."""
            self.begin("tool")
            result = self.call(script)(HELLO)["messages"][-1].text if script else self.word()
            self.results.append((work.name, result))
            return result

        return work

    def agent(self, script):
        tools, attempts = [], []
        for faults, wanted in (*script["turns"], (script["last"], [])):
            own = [self.tool(each) for each in wanted]
            tools += own
            attempts += [(fault, [each.name for each in own]) for fault in (*faults, None)]
        model = self.model(iter(attempts))
        recovery = ModelRetryMiddleware(max_retries=2 if script["recovery"] == "retry" else 1, initial_delay=0)
        if script["recovery"] == "fallback":
            recovery = ModelFallbackMiddleware(model, model)
        guards = [Guard(self, script["guard"])] if script["guard"] else []
        return create_agent(model, tools, middleware=[*guards, recovery])

    def call(self, script):
        agent = self.agent(script)
        return lambda state: invoke(agent, state) if script["called"] == "by runfeed" else agent.invoke(state)

    def chain(self, script):
        def parse(message):
            if "unparsable" in message.text:
                raise ValueError("unparsable")
            return message

        chain = self.model(iter([(fault, []) for fault in (*script["faults"], None)])) | parse
        if script["recovery"] == "with_retry":
            return chain.with_retry(wait_exponential_jitter=False)
        return chain.with_fallbacks([chain, chain]) if script["recovery"] == "with_fallbacks" else chain

    def node(self, script):
        if script["kind"] == "agent":
            return self.agent(script) if script["called"] == "as subgraph" else self.call(script)
        if script["kind"] == "worded":
            lookup = self.tool(None)
            return lambda state: {"messages": [("assistant", "Found " + lookup.invoke({}))]}
        chain = self.chain(script)

        def answer(state):
            message = chain.invoke("?")
            given = {"message": message, "copy": AIMessage(message.text), "own words": AIMessage(self.word())}
            return {"messages": [given[script["returns"]]]}

        return answer

    def graph(self, stages):
        builder, before = StateGraph(MessagesState), START
        again = RetryPolicy(initial_interval=0, jitter=False, retry_on=(ConnectionError, ValueError))
        for at, stage in enumerate(stages):
            names = [f"node_{at}_{place}" for place in range(len(stage))]
            for name, script in zip(names, stage, strict=True):
                builder.add_node(name, self.node(script), retry_policy=again).add_edge(before, name)
            before = names
        return builder.compile()


class Local:
    def __init__(self):
        self.memory = runfeed.memory_handler()
        self.feed = runfeed.connect(handlers=[self.memory])

    def read(self, run):
        events = [event for event in self.memory.events if event.run_id == run.id]
        counts = [event.data["usage"] for event in events if event.type == "llm.generation"]
        tools = [event.data for event in events if event.type == "tool.completed"]
        tools = [(each["tool_call_id"], each["name"], each["result"]) for each in tools]
        return self.memory.text(run.id), sum(each["input_tokens"] for each in counts), tools


class Served:
    def __init__(self, server):
        self.server = server
        self.feed = runfeed.connect(server.url, api_key=server.api_key)

    def read(self, run):
        summary = self.server.summary(run.id)
        tools = [(each["id"], each["name"], each["output"]) for each in summary["tools"]]
        return summary["text"], summary["usage"]["input_tokens"], tools


@pytest.fixture(params=["local", pytest.param("served", marks=pytest.mark.slow)])
def target(request):
    chosen = Local() if request.param == "local" else Served(request.getfixturevalue("server"))
    with chosen.feed:
        yield chosen


def execute(how, graph, config):
    if how == "handler":
        return graph.invoke(HELLO, {**config, "callbacks": [RunfeedHandler(), *config["callbacks"]]})
    if how == "twice":
        return invoke(graph, HELLO, {**config, "callbacks": [RunfeedHandler(), *config["callbacks"]]})
    return invoke(graph, HELLO, config) if how == "invoke" else asyncio.run(ainvoke(graph, HELLO, config))


def input_tokens(counter):
    return sum(counts["input_tokens"] for counts in counter.usage_metadata.values())


@generated
@given(stages=GRAPHS, streams=st.booleans(), how=st.sampled_from(["handler", "twice", "invoke", "ainvoke"]))
def test_a_graph_s_run_has_its_result(target, stages, streams, how):
    counter = UsageMetadataCallbackHandler()
    with target.feed.run() as run:
        play = Play(run, streams)
        state = execute(how, play.graph(stages), {"callbacks": [counter]})

    text, tokens, tools = target.read(run)
    expected = "".join(each.text for each in state["messages"] if isinstance(each, AIMessage))
    if all(len(stage) == 1 for stage in stages):
        assert text == expected
    assert Counter(text.replace(" ", "")) == Counter(expected.replace(" ", "")), (text, expected)
    assert tokens == input_tokens(counter)
    assert sorted(each[1:] for each in tools) == sorted(play.results)
    assert {(each.name, each.text) for each in state["messages"] if isinstance(each, ToolMessage)} <= set(play.results)
    assert len({each[0] for each in tools}) == len(tools), json.dumps(tools)


@generated
@given(script=CHAINS.filter(lambda script: script["recovery"] != "node"), streams=st.booleans())
def test_a_chain_s_run_has_its_result(target, script, streams):
    counter = UsageMetadataCallbackHandler()
    with target.feed.run() as run:
        message = Play(run, streams).chain(script).invoke("?", {"callbacks": [RunfeedHandler(), counter]})
    assert target.read(run) == (message.text, input_tokens(counter), [])


@generated
@given(
    stages=GRAPHS, streams=st.booleans(), how=st.sampled_from(["handler", "invoke", "ainvoke"]), at=st.integers(0, 12)
)
def test_nothing_starts_after_a_cancel(stages, streams, how, at):
    stopped = False
    with Local().feed as feed, feed.run() as run:
        play = Play(run, streams, cancel_at=at)
        # One thing at a time, since a call that has passed its check may begin just after a cancel beside it.
        config = {"callbacks": [], "max_concurrency": 1}
        try:
            execute(how, play.graph(stages), config)
        except runfeed.RunEndedError:
            stopped = True
        except (ConnectionError, ValueError):
            assert how == "handler"
    assert play.late == []
    if how != "handler":
        assert stopped == (play.moments > at)
