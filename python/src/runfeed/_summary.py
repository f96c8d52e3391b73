"""This module defines what `feed.summary()` gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal


@dataclass(frozen=True)
class RunSummary:
    """A run's state, and what its events add up to. The fields are those of `GET /v1/runs/{id}`."""

    run_id: str
    status: Literal["running", "completed", "failed", "cancelled"]
    last_sequence: int
    labels: dict[str, str]
    session: bool
    options: dict[str, Any]
    created_at: str
    updated_at: str
    text: str
    reasoning: str
    messages: list[dict[str, Any]]
    tools: list[dict[str, Any]]
    usage: dict[str, int]
    open_questions: list[str]
    ending: Any
    """The `data` of the event that ended the run, or None."""
    waiting: Literal["input", "retry"] | None = None
    """What a running run waits for: a person's answer, or its next attempt."""
    cost_usd: float | None = None
    """What its model calls cost, or None if a price is unknown."""

    @classmethod
    def from_json(cls, body: Mapping[str, Any]) -> RunSummary:
        # A newer server may send further fields.
        known: dict[str, Any] = {field.name: body.get(field.name) for field in fields(cls)}
        return cls(**known)
