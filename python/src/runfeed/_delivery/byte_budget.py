"""Limits the bytes of a feed's unacknowledged events."""

from __future__ import annotations

from .._waiting import Changes


class ByteBudget:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self.room = Changes()

    def has_room(self) -> bool:
        """Half, so that several producers that were told of room at once all find some."""
        return self.used <= self.limit / 2
