"""Keeps a paused framework's state in the run's checkpoint, so that a later attempt can go on from it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal
from weakref import WeakSet

from .._run.base_run import BaseRun

OnInterrupt = Literal["wait", "suspend"]

# The runs whose saved pause has been taken: a second call of the same agent is new work.
_taken: WeakSet[BaseRun] = WeakSet()


def suspends(on_interrupt: OnInterrupt) -> bool:
    if on_interrupt not in ("wait", "suspend"):
        raise ValueError(f'on_interrupt must be "wait" or "suspend"; got {on_interrupt!r}.')
    return on_interrupt == "suspend"


def is_resumed(run: BaseRun) -> bool:
    """Whether the run was begun with `resume`, be it the first attempt."""
    return bool(run._writer.queue.attempt)


class Pauses:
    """The pauses of one call of an agent. `name`, the checkpoint's, tells them from those of other agents."""

    def __init__(self, run: BaseRun, name: str, on_interrupt: OnInterrupt) -> None:
        self.suspend = suspends(on_interrupt)
        # Whether another attempt may follow this one.
        self.are_saved = self.suspend or is_resumed(run)
        self._run = run
        self._name = name

    def take(self) -> Any:
        """What an earlier attempt saved last, or None."""
        checkpoint = self._run.last_checkpoint
        if not checkpoint or checkpoint.name != self._name or self._run in _taken:
            return None
        _taken.add(self._run)
        return checkpoint.data

    def save(self, state: Mapping[str, Any]) -> None:
        """Call it before the questions are asked, and not for a pause that was taken: they count from here."""
        _taken.add(self._run)
        self._run.checkpoint(self._name, state)
