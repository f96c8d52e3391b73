"""Plays the scenarios that the TypeScript emitter plays too. test/scenarios/README.md describes them."""

import contextlib
import inspect
import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import ROOT, until

import runfeed

SCENARIOS = json.loads((ROOT / "test/scenarios/scenarios.json").read_text(encoding="utf-8"))
GENERATED = re.compile(r"(trace|span|parent_span|turn|message|tool_call|request)_id")
MEASURED = ("duration_ms", "expires_at", "retry_until")


class AgentError(Exception):
    pass


def cycle(_):
    items = []
    items.append(items)
    return items


VALUES = {
    "bytes": bytes,
    "cycle": cycle,
    "error": AgentError,
    "letters": lambda count: "x" * count,
    "number": float,
    "seconds": float,
    "set": set,
}


def mask(event):
    text = json.dumps(event)
    if "boom" in text:
        raise ValueError(text)
    return json.loads(text.replace("hush", "***"))


def revive(value):
    return json.loads(
        json.dumps(value), object_hook=lambda item: VALUES[item["$"]](item.get("of")) if "$" in item else item
    )


def canonical(value):
    """As text, since Python holds `False == 0` and `True == 1`."""
    return json.dumps(value, sort_keys=True, indent=1)


async def settled(value):
    return await value if inspect.isawaitable(value) else value


async def enter(stack, manager):
    if isinstance(manager, (runfeed.AsyncFeed, runfeed.AsyncRun)):
        return await stack.enter_async_context(manager)
    return stack.enter_context(manager)


class Player:
    """Drives either kind of feed, by awaiting whatever can be awaited."""

    def __init__(self, server, feed, run_id):
        self.server, self.feed, self.id = server, feed, run_id

    async def play(self, steps, run=None):
        for step in steps:
            if "raises" in step:
                with pytest.raises((runfeed.RunfeedError, AgentError)) as raised:
                    await self.take(step, run)
                assert getattr(raised.value, "code", raised.typename) == step["raises"]
            elif "gives" in step:
                assert canonical(await self.take(step, run)) == canonical(step["gives"])
            else:
                await self.take(step, run)

    async def take(self, step, run):
        args, options = revive([step.get("args", []), step.get("options", {})])
        match step:
            case {"open": "run"}:
                await self.work_in(self.feed.run(self.id, **options), step)
            case {"open": kind}:
                handle = getattr(self.feed, kind)(self.id, **options)
                await self.play(step["steps"], handle)
                await settled(handle.flush())
            case {"scope": kind}:
                await self.work_in(getattr(run, kind)(*args, **options), step)
            case {"throw": message}:
                raise AgentError(message)
            case {"get": "last_checkpoint"}:
                # Python gives None for the data of a checkpoint that has none.
                return run.last_checkpoint and {k: v for k, v in run.last_checkpoint.items() if v is not None}
            case {"get": name}:
                return getattr(run, name)
            case {"answer": value}:
                asked = [event["data"] for event in self.server.events(self.id) if event["type"] == "input.requested"]
                self.post({"post": f"inputs/{asked[-1]['request_id']}", "body": {"value": value}})
            case {"post": _}:
                await settled(run.flush())
                self.post(step)
            case {"until": _}:
                assert await settled(run.signal.wait(60))
            case {"inbox": "take"}:
                return [message.text for message in await settled(run.inbox.take())]
            case {"inbox": "all"} if isinstance(run, runfeed.AsyncRun):
                return [message.text async for message in run.inbox]
            case {"inbox": "all"}:
                return [message.text for message in run.inbox]
            case _:
                with ThreadPoolExecutor() as person:
                    posting = "meanwhile" in step and person.submit(self.post_when_asked, step["meanwhile"])
                    given = await settled(getattr(run, step["call"])(*args, **options))
                if posting:
                    posting.result()
                return given

    async def work_in(self, manager, step):
        async with contextlib.AsyncExitStack() as stack:
            block = await enter(stack, manager)
            await self.play(step.get("steps", []), runfeed.current_run())
            block.output = step.get("returns")

    def post_when_asked(self, step):
        until(lambda: [event["type"] for event in self.server.events(self.id)[-1:]] == ["input.requested"])
        self.post(step)

    def post(self, step):
        self.server.request("POST", f"/v1/runs/{self.id}/{step['post']}", json=step["body"]).raise_for_status()


def comparable(events, steps):
    """Takes out of the events whatever differs from one playing to the next."""
    script, numbers = json.dumps(steps), {}

    def replace(key, value):
        if key in MEASURED:
            return "<time>"
        if GENERATED.fullmatch(key) and value not in script:
            return f"<{numbers.setdefault(value, len(numbers) + 1)}>"
        if isinstance(value, dict):
            # An expiry has `asked_sequence` only if the question was acknowledged in time.
            return {name: replace(name, value[name]) for name in sorted(value) if name != "asked_sequence"}
        return [replace("", item) for item in value] if isinstance(value, list) else value

    def is_compared(key, value):
        return key in ("type", "data", "context", "metadata") or (key in ("id", "timestamp") and value in script)

    return [replace("", {key: value for key, value in event.items() if is_compared(key, value)}) for event in events]


@pytest.mark.parametrize("connect", ["connect", "connect_async"])
@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario["name"])
async def test_scenario(server, run_id, scenario, connect):
    options = scenario.get("feed", {})
    options = {**options, "redact": mask if options.get("redact") else None}
    async with contextlib.AsyncExitStack() as stack:
        feed = await enter(stack, getattr(runfeed, connect)(server.url, api_key=server.api_key, **options))
        await Player(server, feed, run_id).play(scenario["steps"])

    def read(path, tenant):
        return server.request("GET", f"/v1/runs/{run_id}{path}", headers={"runfeed-tenant": tenant}).json()

    own = options.get("tenant", "default")
    for tenant, stored in {own: scenario["stored"], **scenario.get("elsewhere", {})}.items():
        assert canonical(comparable(read("/events?coalesce=0", tenant)["data"], scenario["steps"])) == canonical(stored)
    summary = read("", own)
    assert {key: summary[key] for key in scenario["summary"]} == scenario["summary"]
