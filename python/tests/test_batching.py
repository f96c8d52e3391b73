"""Which requests a feed makes. batcher.spec.ts asks the same of the TypeScript emitter."""

import json
from pathlib import Path
from queue import SimpleQueue
from unittest.mock import Mock

import pytest

from runfeed import RunfeedError
from runfeed._backoff import backoff
from runfeed._delivery import batcher, send_queue
from runfeed._waiting import LOCK


class Sender:
    """A batcher whose requests wait for the test to answer them."""

    def __init__(self):
        self.requests, self.answers = SimpleQueue(), []
        self.batcher = batcher.Batcher(self)
        self.queues = send_queue.FeedQueues(self.batcher, Mock(), 2**26)

    def request(self, method, path, body, timeout):
        runs, answer = [batch["run_id"] for batch in json.loads(body)], SimpleQueue()
        self.answers.append(answer)
        self.requests.put((runs, answer.put))
        if error := answer.get():
            raise error
        return {"runs": {run: {"last_sequence": 1} for run in runs}}

    def text(self, runs, *texts, context=None):
        with LOCK:
            for run in runs:
                queue = send_queue.SendQueue(self.queues, run, {})
                for text in texts:
                    queue.push_delta("text.delta", text, context)

    def next(self):
        return self.requests.get(timeout=10)


@pytest.fixture
def sender():
    yield (sender := Sender())
    with LOCK:
        sender.batcher.close()
    for answer in sender.answers:
        answer.put(None)


def ids(count):
    return [f"r{index}" for index in range(count)]


def test_the_limits_are_those_that_both_emitters_share():
    shared = json.loads((Path(__file__).parents[2] / "test/scenarios/batching.json").read_text())
    longest = backoff(1, RunfeedError("unavailable", "", {"retry_after": 1e9}))
    limits = {**vars(batcher), **vars(send_queue), "LONGEST_RETRY_AFTER_SECONDS": longest}
    assert {name: limits[name] for name in shared} == shared


def test_tokens_leave_at_once_while_a_request_is_free_then_gather_until_one_returns(sender):
    for run in ids(batcher.REQUESTS_IN_FLIGHT):
        sender.text([f"first-{run}"], "a")
        runs, answer = sender.next()
        assert runs == [f"first-{run}"]
    for run in ids(batcher.REQUEST_RUNS + 1):
        sender.text([run], "a")
    answer(None)
    assert sender.next()[0] == ids(batcher.REQUEST_RUNS)


def test_backlogs_that_get_no_answer_hold_up_no_other_run(sender):
    sender.text(ids(20), *["x" * batcher.LARGE_BATCH_BYTES] * 6)
    sender.text(["small"], "a")
    sent = [sender.next()[0] for _ in range(batcher.SLOW_REQUESTS_IN_FLIGHT + 1)]
    assert sorted(sent) == [*([run] for run in ids(batcher.SLOW_REQUESTS_IN_FLIGHT)), ["small"]]


def test_runs_that_failed_together_are_retried_in_few_requests(sender):
    sender.text(ids(batcher.REQUEST_RUNS), "a")
    sender.next()[1](RunfeedError("unavailable", "Down."))
    retried = []
    while sum(map(len, retried)) < batcher.REQUEST_RUNS:
        runs, answer = sender.next()
        retried.append(runs)
        answer(None)
    assert len(retried) <= 2


def test_a_context_that_deltas_share_counts_against_the_buffer_once(sender):
    with LOCK:
        sender.text(["a"], *["word "] * 1000, context=json.dumps({"thread_id": "x" * 200}))
        assert 37_000 < sender.queues.budget.used < 38_000
