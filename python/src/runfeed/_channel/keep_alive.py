"""When a handle must next show that its agent lives."""

from __future__ import annotations

import time

from .._backoff import backoff
from .._errors import RunfeedError

_LONGEST_INTERVAL = 5.0
# Between checks until the run's idle timeout is known, and after a check that failed.
_SHORT_INTERVAL = 0.25


class KeepAlive:
    def __init__(self) -> None:
        self.checked_at = 0.0
        self.not_before = 0.0
        self._interval: float | None = None

    def is_due(self, now: float, written_at: float) -> bool:
        """`written_at` is the time of the last write that can stand in for a check."""
        if self._interval is None:
            return now - self.checked_at >= _SHORT_INTERVAL
        return now - max(self.checked_at, written_at) >= self._interval

    def set_idle_timeout(self, seconds: float | None) -> None:
        self._interval = min(_LONGEST_INTERVAL, (seconds or float("inf")) / 4)

    def pause_after(self, error: RunfeedError | None) -> None:
        self.not_before = time.monotonic() + max(_SHORT_INTERVAL, backoff(1, error))
