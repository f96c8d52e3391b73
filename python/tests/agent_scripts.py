"""Generates what agents do, in terms that fit every framework, and compares a run with the framework's result.

GENERATED_CASES and GENERATED_SEED search further.
"""

import asyncio
import contextlib
import itertools
import os
import uuid
from dataclasses import dataclass

from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from reported import reported

import runfeed


@dataclass
class Turn:
    """One response, after the attempts that fail. A call is "works", "fails", "overruns" or a sub-agent's `Script`."""

    failures: list
    speaks: bool
    calls: list


@dataclass
class Script:
    turns: list
    # What a guardrail, validator or callback does with the last answer.
    verdict: str
    # Which of the framework's ways to call or connect the agent is taken.
    variant: int


def scripts(depth=2):
    failures = st.lists(st.sampled_from(["before", "during", "after"]), max_size=2) | st.just([])
    call = st.sampled_from(["works", "fails", "overruns"])
    calls = st.lists(call | scripts(depth - 1) if depth else call, min_size=1, max_size=2)
    turns = st.tuples(
        st.lists(st.builds(Turn, failures, st.booleans(), calls), max_size=2),
        st.builds(Turn, failures, st.just(True), st.just([])),
    )
    verdicts = st.sampled_from(["pass", "replace", "block", "retry"])
    return st.builds(Script, turns.map(lambda both: [*both[0], both[1]]), verdicts, st.integers(0, 5))


def generated(test):
    """Gives the test a `script`, whether to `stream`, and the moment to `cancel_at`, if any."""
    cases = int(os.environ.get("GENERATED_CASES", 15))
    limits = settings(max_examples=cases, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    moments = st.one_of(st.none(), st.none(), st.integers(0, 12))
    test = given(script=scripts(), stream=st.booleans(), cancel_at=moments)(test)
    return seed(int(os.environ.get("GENERATED_SEED", 1)))(limits(test))


class Play:
    """One run of a script. Models and tools tell it what they do."""

    def __init__(self, server, feed, cancel_at=None):
        self.server = server
        self.run = feed.run(f"run_{uuid.uuid4().hex}")
        self.sub_agents = {}
        # The status and the output of each call that ran, by its argument.
        self.tools = {}
        self.begun_after_cancel = []
        self._cancel_at = cancel_at
        self._moments = itertools.count()
        self._names = itertools.count()

    def name(self, prefix):
        return f"{prefix}{next(self._names)}"

    def words(self):
        return f"{self.name('Words')} end."

    async def moment(self):
        """Lets other agents take a turn, and may cancel the run."""
        await asyncio.sleep(0)
        if next(self._moments) == self._cancel_at:
            self.run.cancel()
            # Time for what had passed its check to begin, and for the signal's listeners.
            try:
                await asyncio.sleep(0.05)
            finally:
                self._cancel_at = "past"

    async def begin(self, what):
        if self._cancel_at == "past":
            self.begun_after_cancel.append(what)
        await self.moment()

    async def tool(self, tag, work=None):
        # Before any wait, since a timeout may come at the first.
        self.tools[tag] = ("failed", None)
        await self.begin(tag)
        if tag.startswith("fails"):
            raise LookupError("Nothing found.")
        if tag.startswith("overruns"):
            await asyncio.Event().wait()
        output = await work() if work else f"Result of {tag}"
        self.tools[tag] = ("completed", output)
        return output

    def perform(self, work):
        """Gives the result and the error of a coroutine function."""
        with contextlib.suppress(runfeed.RunEndedError), self.run:
            try:
                outcome = asyncio.run(work()), None
            except Exception as error:
                outcome = None, error
        return outcome

    def stopped(self):
        assert self.begun_after_cancel == []
        return self.run.cancelled

    def check(self, text, input_tokens, output_of=lambda output: output):
        summary = reported(self.server, self.run.id)
        assert summary["text"] == text
        assert summary["usage"]["input_tokens"] == input_tokens
        tools = [
            (*tool["input"].values(), (tool["status"], tool["output"] and output_of(tool["output"])))
            for tool in summary["tools"]
        ]
        assert sorted(tools) == sorted(self.tools.items())
        return summary
