"""What the shared scenarios cannot say of tenants and `redact`."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import until

import runfeed
from runfeed._channel import channel
from runfeed._transports.local import LocalTransport


@pytest.mark.parametrize("local", [False, True])
def test_runs_of_one_id_get_their_own_answers(server, run_id, local, monkeypatch):
    monkeypatch.setattr(channel, "_LINGER", 0.05)
    target = {"handlers": []} if local else {"url": server.url, "api_key": server.api_key}

    def agent(tenant):
        with feed.run(run_id, tenant=tenant, resume=True) as run, ThreadPoolExecutor() as pool:
            answer = pool.submit(run.ask, "Who?", request_id="q")
            until(lambda: run.last_sequence == 2)
            feed.attach(run_id, tenant=tenant).answer("q", f"for {tenant}")
            return answer.result()

    with runfeed.connect(**target) as feed:
        before = set(threading.enumerate())
        with ThreadPoolExecutor() as pool:
            assert list(pool.map(agent, [None, "a", "b"])) == ["for None", "for a", "for b"]
        until(lambda: set(threading.enumerate()) <= before)


def test_reading_calls_take_the_feeds_tenant_or_their_own(server, run_id, monkeypatch):
    monkeypatch.setenv("RUNFEED_TENANT", "a")
    with runfeed.connect(server.url, api_key=server.api_key) as feed:
        for tenant in (None, "b"):
            run = feed.session(run_id, tenant=tenant)
            run.text(run.tenant)
        feed.flush()
        assert feed.cancel(run_id, tenant="b") == "cancelled"
        assert [feed.summary(run_id).text, feed.summary(run_id).status] == ["a", "running"]
        assert next(feed.events(run_id, tenant="b", types="text.delta", follow=False)).data == {"text": "b"}


def test_a_tenant_that_has_filled_the_buffer_holds_up_no_other():
    def refuse(*_):
        raise runfeed.RunfeedError.from_problem({"code": "quota_exceeded", "retry_after": 60}, 429)

    memory = runfeed.memory_handler()
    feed = runfeed.connect(handlers=memory, max_buffer_bytes=100_000)
    assert isinstance(feed._core.transport, LocalTransport)
    feed._core.transport.request = refuse
    stuck = feed.run("r")
    with pytest.raises(runfeed.BufferFullError):
        [stuck.text("x" * 200) for _ in range(1000)]
    with feed.run("r", tenant="other") as run:
        run.pipe(["y" * 200] * 500)
    assert memory.text() == "y" * 100_000
    with pytest.raises(runfeed.FlushTimeoutError):
        feed.close(0)


def test_redact_gets_a_models_records(server, run_id):
    def mask(event):
        return json.loads(json.dumps(event).replace("hush", "***"))

    record = {"model": "m", "message": {"role": "assistant", "content": "a hush"}, "done": True}
    with runfeed.connect(server.url, api_key=server.api_key, redact=mask) as feed, feed.run(run_id) as run:
        assert run.pipe([record], format="ollama", metadata={"note": "hush"}) == "a ***"
    assert "hush" not in json.dumps(server.events(run_id))
