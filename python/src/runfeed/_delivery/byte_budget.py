"""Limits the bytes of a feed's unacknowledged events."""

from __future__ import annotations

from collections import defaultdict

from .._waiting import Changes

# The part of the limit that a tenant may hold although others have filled the buffer, until that is twice full.
_TENANT_RESERVE = 1 / 16


class ByteBudget:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self.used_by: defaultdict[str | None, int] = defaultdict(int)
        self.room = Changes()

    def has_room(self, tenant: str | None) -> bool:
        """Half, so that several producers that were told of room at once all find some."""
        if self.used <= self.limit / 2:
            return True
        return self.used_by[tenant] <= self.limit * _TENANT_RESERVE and self.used < 2 * self.limit
