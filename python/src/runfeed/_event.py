"""This module defines an event as it is read back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Event:
    sequence: int
    id: str
    type: str
    run_id: str
    timestamp: str
    """ISO 8601, in UTC."""
    data: Any
    context: dict[str, Any]
    metadata: dict[str, Any]
    envelope: dict[str, Any] = field(repr=False, compare=False)
    """The whole event as the server sent it, with fields such as `source` that have no attribute."""

    @classmethod
    def from_envelope(cls, envelope: dict[str, Any]) -> Event:
        return cls(
            sequence=envelope["sequence"],
            id=envelope["id"],
            type=envelope["type"],
            run_id=envelope["run_id"],
            timestamp=envelope["timestamp"],
            data=envelope.get("data"),
            context=envelope.get("context") or {},
            metadata=envelope.get("metadata") or {},
            envelope=envelope,
        )
