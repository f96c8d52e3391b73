"""A message to a run's agent. Pickled messages name this module, so it keeps its name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class InboxMessage:
    """The id, sequence and timestamp are those of the stored `message.received`."""

    id: str
    sequence: int
    timestamp: str
    role: str
    text: str
    content: list[dict[str, Any]] | None = None
