"""Gives each of a run's tool calls an id of its own, though some models number every response's calls from zero."""

from __future__ import annotations

import threading
from collections import Counter


class CallIds:
    """A call keeps the model's id unless that is taken. Then `call_0` becomes `call_0_2`."""

    def __init__(self, is_resumable: bool) -> None:
        # A later attempt could not tell which id a paused call was given, so there only open calls hold theirs.
        self._frees_all = is_resumable
        self._taken: set[str] = set()
        self._repeats: Counter[str] = Counter()
        # The ids of the calls that wait for a person, by the model's id and the tool's name.
        self._held: dict[tuple[str, str], str] = {}
        self._lock = threading.RLock()

    def take(self, given: str, name: str) -> str:
        with self._lock:
            if held := self._held.pop((given, name), None):
                return held
            call_id = given
            while call_id in self._taken:
                self._repeats[given] += 1
                call_id = f"{given}_{self._repeats[given] + 1}"
            self._taken.add(call_id)
            return call_id

    def reserve(self, given: str, name: str) -> str:
        """The id that `take` will give."""
        with self._lock:
            call_id = self._held[given, name] = self.take(given, name)
            return call_id

    def hold(self, given: str, name: str, call_id: str) -> None:
        """A paused call goes on under its id, even if another call of the agent starts it again."""
        with self._lock:
            self._held[given, name] = call_id

    def end(self, call_id: str, has_failed: bool) -> None:
        """A call that failed may be tried again under its id."""
        with self._lock:
            self._held = {call: held for call, held in self._held.items() if held != call_id}
            if has_failed or self._frees_all:
                self._taken.discard(call_id)
