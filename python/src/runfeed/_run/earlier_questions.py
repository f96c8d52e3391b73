"""Matches an attempt's questions with those of earlier attempts, so that each is asked once."""

from __future__ import annotations

import hmac
from dataclasses import dataclass
from typing import Any

from .._drafts import Draft, check_size
from .._encoding import decode_json, encode_json

# What the server stores in place of a secret.
_REDACTED = "[REDACTED]"


@dataclass
class StoredQuestion:
    sequence: int
    data: dict[str, Any]
    # The `input.provided` or `input.expired` that closed it.
    closing: dict[str, Any] | None
    digest: str | None

    @property
    def expiry(self) -> dict[str, Any]:
        """The `data` of an `input.expired` for this asking alone."""
        return {"request_id": self.data["request_id"], "asked_sequence": self.sequence}

    @property
    def is_answered(self) -> bool:
        return self.closing is not None and self.closing["type"] == "input.provided"

    def is_same(self, draft: Draft, *, has_own_id: bool, agent_redacts: bool) -> bool:
        """Redaction can make different questions look alike, and then only their digests tell."""
        asked = decode_json(draft.json)
        if has_own_id and self.data["request_id"] != asked["data"]["request_id"]:
            return False
        content = _content_of(self.data)
        if not agent_redacts and _REDACTED not in content:
            return content == _content_of(asked["data"])
        return self.digest is not None and self.digest == asked.get("question_digest")


class EarlierQuestions:
    """The stored questions since the last checkpoint that this attempt has not reached. Use it with `LOCK` held."""

    def __init__(self, stored: list[dict[str, Any]]) -> None:
        self._by_position = {
            position: StoredQuestion(each["sequence"], each["data"], each.get("closing"), each.get("question_digest"))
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


def with_digest(draft: Draft, unredacted: Draft, key: str, run_id: str) -> Draft:
    """The key keeps a reader of the run from trying guesses at a redacted value."""
    data = decode_json(unredacted.json).get("data")
    if not isinstance(data, dict):
        return draft
    message = f"{run_id}\n{_content_of(data)}".encode("utf-8", "backslashreplace")
    field = f',"question_digest":"{hmac.new(key.encode(), message, "sha256").hexdigest()[:32]}"'
    check_size(draft.type, draft.size + len(field))
    return Draft(draft.type, draft.json[:-1] + field + "}", draft.size + len(field))


def _content_of(data: dict[str, Any]) -> str:
    return encode_json(_canonical({**data, "request_id": None, "expires_at": None}), "event")


def _canonical(value: object) -> object:
    """The order of an object's fields does not count, and 1.0 is 1."""
    if isinstance(value, dict):
        return {name: _canonical(value[name]) for name in sorted(value)}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
