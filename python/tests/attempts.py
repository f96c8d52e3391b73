"""Plays the task queue and the person for a run that suspends."""

import runfeed


def attempt(feed, run_id, work):
    with feed.run(run_id, resume=True, retry_window=600):
        return work()


def questions_of(server, run_id):
    return [event["data"] for event in server.events(run_id) if event["type"] == "input.requested"]


def finish(server, feed, run_id, work, reply):
    """Runs attempts until one ends the run, and answers between them. Gives its result and how often it suspended."""
    for suspensions in range(8):
        try:
            return attempt(feed, run_id, work), suspensions
        except runfeed.RunSuspendedError:
            answer_all(server, run_id, reply)
    raise AssertionError(f"The run keeps asking: {questions_of(server, run_id)}")


def answer_all(server, run_id, reply):
    waiting = server.summary(run_id)["open_questions"]
    for question in questions_of(server, run_id):
        if question["request_id"] in waiting:
            path = f"/v1/runs/{run_id}/inputs/{question['request_id']}"
            server.request("POST", path, json={"value": reply(question)}).raise_for_status()
