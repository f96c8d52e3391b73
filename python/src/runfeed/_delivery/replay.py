"""Sends a batch's piped streams again from their start, to a server that has lost their translators."""

from __future__ import annotations

from .._drafts import byte_length

# With a batch's events, a part stays below the 1 MiB that proxies commonly allow.
_PART_BYTES = 256 * 1024
# An older server keeps a translator to each instance, so it gets as much as a request can hold.
_WHOLE_BYTES = 30 * 1024 * 1024


class Replay:
    """The items that went before a batch, a part at a time. Only the last part goes with the batch's events."""

    def __init__(self, items: list[str], in_parts: bool) -> None:
        self._items = items
        self._limit = _PART_BYTES if in_parts else _WHOLE_BYTES
        self._start = self._end = self.size = 0
        self.advance()

    @property
    def json(self) -> str:
        return f"[{','.join(self._items[self._start : self._end])}]"

    @property
    def has_more(self) -> bool:
        return self._end < len(self._items)

    @property
    def is_whole(self) -> bool:
        return self._start == 0 and not self.has_more

    def advance(self) -> None:
        self._start, self.size = self._end, 0
        while self.has_more:
            size = byte_length(self._items[self._end]) + 1
            if self.size and self.size + size > self._limit:
                break
            self.size += size
            self._end += 1
