"""Keeps a run's checkpoints in step with a LangGraph checkpointer, wherever the worker is killed.

The run's checkpoint is stored first, and then LangGraph saves. So the thread never has work whose text a takeover
withdraws, and an attempt that was replaced cannot write to it. The thread may lack the one save that the checkpoint
announced, so the checkpoint has what is needed to do that work again: the answers that it was given, and the steps
whose text must then be retracted.
"""

from __future__ import annotations

import copy
import functools
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from langchain_core.runnables import RunnableConfig
from langgraph.types import StateSnapshot

from .._run.base_run import BaseRun
from .._waiting import Operation, run_async, run_blocking
from .unsaved_text import UnsavedText

_NAME = "langgraph"
# What a task writes when it has not finished.
_UNFINISHED = {"__interrupt__", "__error__"}

# How often this attempt has run each thread.
_calls: WeakKeyDictionary[BaseRun, Counter[str]] = WeakKeyDictionary()


class Progress:
    """How far one call of a graph has come, over all attempts."""

    def __init__(self, run: BaseRun, thread_id: str) -> None:
        calls = _calls.setdefault(run, Counter())
        calls[thread_id] += 1
        # Marks this call's checkpoints in a thread that also has those of other runs.
        self.metadata = {"runfeed_call": f"{run.id}#{calls[thread_id]}"}
        self._run = run
        self._identity = {"thread_id": thread_id, "call": calls[thread_id]}
        last = run.last_checkpoint
        data = last.data if last and last.name == _NAME and isinstance(last.data, dict) else {}
        self.has_begun = self._identity.items() <= data.items()
        earlier = data if self.has_begun else {}
        # The last of the outermost graph's checkpoints that is known to be saved.
        self.checkpoint_id: str | None = earlier.get("checkpoint_id")
        # The pause at which the earlier attempt ended, with nothing saved since.
        self.pause: dict[str, Any] | None = earlier.get("pause")
        # The values that interrupts were resumed with since that checkpoint.
        self.answers: dict[str, Any] = dict(earlier.get("answers", {}))
        self.unsaved = UnsavedText(earlier.get("unsaved", {}))
        # Set to read a finished call's output without moving its thread.
        self.is_read_only = False

    def checkpoint(self, **fields: Any) -> None:
        with self.unsaved.lock:
            state = {"checkpoint_id": self.checkpoint_id, "answers": {**self.answers}, "unsaved": self.unsaved.steps}
            self._run.checkpoint(_NAME, {**self._identity, **state, **fields})

    def watch(self, graph: Any) -> Any:
        """A copy of the graph that stores a checkpoint in the run before each of its saves."""
        watched, saver = copy.copy(graph), graph.checkpointer
        watched.checkpointer = copy.copy(saver)
        for name, note in (("put", self._note_checkpoint), ("put_writes", self._note_writes)):
            setattr(watched.checkpointer, name, self._blocking(getattr(saver, name), note))
            setattr(watched.checkpointer, f"a{name}", self._awaiting(getattr(saver, f"a{name}"), note))
        return watched

    def _blocking(self, save: Callable[..., Any], note: Callable[..., None]) -> Callable[..., Any]:
        @functools.wraps(save)
        def announced(config: RunnableConfig, *arguments: Any, **keywords: Any) -> Any:
            if self.is_read_only:
                return config
            run_blocking(self._announce())
            saved = save(config, *arguments, **keywords)
            note(config, *arguments, **keywords)
            return saved

        return announced

    def _awaiting(self, save: Callable[..., Any], note: Callable[..., None]) -> Callable[..., Any]:
        @functools.wraps(save)
        async def announced(config: RunnableConfig, *arguments: Any, **keywords: Any) -> Any:
            if self.is_read_only:
                return config
            await run_async(self._announce())
            saved = await save(config, *arguments, **keywords)
            note(config, *arguments, **keywords)
            return saved

        return announced

    def _announce(self) -> Operation[None]:
        self.checkpoint()
        return self._run._writer.flush(None)

    def _note_checkpoint(self, config: RunnableConfig, checkpoint: Any, *_: Any, **__: Any) -> None:
        if not config["configurable"].get("checkpoint_ns"):
            self.checkpoint_id, self.answers = checkpoint["id"], {}

    def _note_writes(
        self, config: RunnableConfig, writes: Iterable[tuple[str, Any]], task_id: str, *_: Any, **__: Any
    ) -> None:
        channels = {channel for channel, _ in writes}
        if channels.isdisjoint(_UNFINISHED):
            self.unsaved.forget(task_id)


def is_at_breakpoint(graph: Any, options: dict[str, Any], history: list[StateSnapshot]) -> bool:
    """Whether the newest of a thread's states is one at which the graph stops. Given no input, it would pass."""

    def has_any(option: str, states: list[StateSnapshot]) -> bool:
        nodes = options.get(option) or getattr(graph, f"{option}_nodes")
        names = {task.name for state in states for task in state.tasks} - {"__start__"}
        return bool(names if nodes == "*" else names.intersection(nodes))

    return has_any("interrupt_before", history[:1]) or has_any("interrupt_after", history[1:2])
