"""How long to wait before trying again."""

from __future__ import annotations

import random

from ._errors import RunfeedError

_LONGEST_PAUSE = 2.0
_LONGEST_RETRY_AFTER = 3600.0


def backoff(attempt: int, error: RunfeedError | None = None, *, first: float = 0.05) -> float:
    """Seconds that double with each failed attempt, with jitter. The error's `retry_after` counts if it is longer."""
    pause = min(first * 2.0 ** min(attempt - 1, 10), _LONGEST_PAUSE) * random.uniform(0.5, 1)
    asked = error.details.get("retry_after") if error else None
    return max(pause, min(asked, _LONGEST_RETRY_AFTER)) if isinstance(asked, (int, float)) else pause
