"""Matches an attempt's questions with those of earlier attempts, so that each is asked once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._redact import may_be_redaction_of


@dataclass
class StoredQuestion:
    sequence: int
    data: dict[str, Any]
    # The `input.provided` or `input.expired` that closed it.
    closing: dict[str, Any] | None

    @property
    def expiry(self) -> dict[str, Any]:
        """The `data` of an `input.expired` for this asking alone."""
        return {"request_id": self.data["request_id"], "asked_sequence": self.sequence}

    @property
    def is_answered(self) -> bool:
        return self.closing is not None and self.closing["type"] == "input.provided"

    def says(self, data: dict[str, Any], *, has_own_id: bool) -> bool:
        ignored = {"expires_at": None} if has_own_id else {"expires_at": None, "request_id": None}
        return _is_same_json({**self.data, **ignored}, {**data, **ignored})


class EarlierQuestions:
    """The stored questions since the last checkpoint that this attempt has not reached. Use it with `LOCK` held."""

    def __init__(self, stored: list[dict[str, Any]]) -> None:
        self._by_position = {
            position: StoredQuestion(each["sequence"], each["data"], each.get("closing"))
            for position, each in enumerate(stored)
        }
        self._count = len(stored)
        # How many questions this attempt has come to since the last checkpoint.
        self.position = 0

    @property
    def next(self) -> StoredQuestion | None:
        return self._by_position.get(self.position)

    @property
    def is_position_taken(self) -> bool:
        return self.position < self._count

    def advance(self) -> None:
        self._by_position.pop(self.position, None)
        self.position += 1

    def remove_replaced(self, request_id: str) -> list[StoredQuestion]:
        """Gives the open questions that a new one replaces: that at its position, and any with its id."""
        replaced = [
            position
            for position, each in self._by_position.items()
            if not each.closing and (position == self.position or each.data["request_id"] == request_id)
        ]
        return [self._by_position.pop(position) for position in replaced]

    def restart(self) -> list[StoredQuestion]:
        """Begins the count again, as a checkpoint does, and gives those that were not reached."""
        unreached = list(self._by_position.values())
        self._by_position, self._count, self.position = {}, 0, 0
        return unreached


def _is_same_json(one: object, other: object) -> bool:
    """As `==`, except that `True` is not 1, and that what the server redacted in `one` does not count."""
    if isinstance(one, str) and isinstance(other, str):
        return may_be_redaction_of(one, other)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_is_same_json(value, other[key]) for key, value in one.items())
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_is_same_json, one, other))
    return isinstance(one, bool) == isinstance(other, bool) and one == other
