"""Prints what a call of text() takes on average, in microseconds, while the feed is sending earlier ones."""

import sys
import time

import runfeed

BURST = 500


def send(feed: runfeed.Feed, run_id: str, count: int) -> float:
    spent = 0.0
    with feed.run(run_id) as run:
        for first in range(0, count, BURST):
            tokens = [f"word{n} " for n in range(first, first + BURST)]
            start = time.perf_counter()
            for token in tokens:
                run.text(token)
            spent += time.perf_counter() - start
            run.ready()
    return spent / count * 1e6


url, api_key, count = sys.argv[1], sys.argv[2], int(sys.argv[3])
with runfeed.connect(url, api_key=api_key) as feed:
    send(feed, "warm-up", count // 10)
    print(send(feed, "measured", count))
