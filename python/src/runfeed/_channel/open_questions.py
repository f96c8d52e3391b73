"""The questions of one handle that wait for an answer, and their part in its checks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._delivery.batch import Batch


@dataclass
class Asking:
    """One asking of a question. A request id may be used again, so only its sequence tells askings apart."""

    # The batch that carries it, or the sequence at which an earlier attempt stored it.
    place: Batch | int
    closing: dict[str, Any] | None = None
    checked: bool = False

    @property
    def sequence(self) -> int | None:
        """None until it is stored."""
        return self.place.last_sequence if isinstance(self.place, Batch) else self.place


class OpenQuestions:
    def __init__(self) -> None:
        self.by_id: dict[str, Asking] = {}

    @property
    def need_check(self) -> bool:
        return any(not each.checked and each.sequence for each in self.by_id.values())

    def add_to(self, check: dict[str, Any]) -> None:
        # Until an asking is stored, what the server says of its request id is about an earlier one.
        if asked := {name: each for name, each in self.by_id.items() if each.sequence}:
            check.update(questions=list(asked), asked=[each.sequence for each in asked.values()])
            for each in asked.values():
                each.checked = True

    def on_result(self, check: dict[str, Any], result: dict[str, Any]) -> None:
        asked = dict(zip(check.get("questions", ()), check.get("asked", ()), strict=True))
        for event in result.get("events", ()):
            if event["type"] in ("input.provided", "input.expired"):
                request_id = event["data"]["request_id"]
                asking = self.by_id.get(request_id)
                if asking and request_id in asked and asking.sequence == asked[request_id]:
                    asking.closing = event
