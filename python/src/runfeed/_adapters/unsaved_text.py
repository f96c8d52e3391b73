"""Remembers which of a graph's tasks have put out text that the graph has not saved."""

from __future__ import annotations

import threading
from collections.abc import Mapping


class UnsavedText:
    """A task that begins again says its text again, so its earlier step is to be retracted.

    Tasks are named by LangGraph's namespace, which ends in the task's id and is the same in every attempt.
    """

    def __init__(self, steps: Mapping[str, dict[str, str]]) -> None:
        # Held while events are emitted, so that a checkpoint's `steps` are true of the events before it.
        self.lock = threading.RLock()
        # The context of each task's step.
        self.steps = dict(steps)

    def forget(self, task_id: str) -> None:
        with self.lock:
            self.steps = {task: step for task, step in self.steps.items() if not task.endswith(task_id)}
