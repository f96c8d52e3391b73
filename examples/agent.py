"""An agent that calls a tool, asks for approval and streams its answer.

Run: pip install ./python && python3 examples/agent.py [run id]
"""

import os
import re
import sys
import time
from collections.abc import Iterator

import runfeed


def write(text: str) -> Iterator[str]:
    """Stands in for a model's token stream."""
    for word in re.split("(?<= )", text):
        time.sleep(0.05)
        yield word


def agent(run: runfeed.Run) -> str:
    numbers = [3, 4, 5]
    with run.tool("add", {"numbers": numbers}) as tool:
        tool.result = sum(numbers)
    print(f"Run {run.id} is waiting for your approval in the console.", flush=True)
    if not run.approve("May I tell the result?"):
        return "Not approved."
    return run.pipe(write(f"The numbers add up to {tool.result}."))


if __name__ == "__main__":
    run_id = sys.argv[1] if len(sys.argv) > 1 else None
    # The key comes from RUNFEED_API_KEY.
    url = os.environ.get("RUNFEED_URL", "http://127.0.0.1:4280")
    with runfeed.connect(url) as feed, feed.run(run_id, labels={"example": "python"}) as run:
        run.output = agent(run)
