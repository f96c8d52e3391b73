"""The events of one run that are sent, and retried, together."""

from __future__ import annotations

import json
from itertools import pairwise

from ._drafts import Draft


class Deltas:
    """Neighbouring deltas that differ only in their text and time, which the protocol takes as one item."""

    __slots__ = ("context", "pieces", "type")

    def __init__(self, type: str, context: str | None, first: tuple[str, int]) -> None:
        self.type = type
        self.context = context
        # One list of (text, Unix milliseconds), so that a KeyboardInterrupt cannot leave a text without its time.
        self.pieces = [first]

    @property
    def json(self) -> str:
        texts, times = zip(*self.pieces, strict=True)
        steps = [times[0], *(later - earlier for earlier, later in pairwise(times))]
        context = f',"context":{self.context}' if self.context else ""
        return f'{{"type":"{self.type}"{context},"texts":{json.dumps(texts, ensure_ascii=False)},"times":{steps}}}'


class Batch:
    __slots__ = ("asks", "items", "last_sequence", "offset", "settled", "size", "urgent")

    def __init__(self) -> None:
        self.items: list[Draft | Deltas] = []
        self.size = 0
        self.urgent = False
        self.asks = False
        # Set when it is first sent. From then on it takes no more events.
        self.offset: int | None = None
        # Whether it is stored or given up, and in the first case up to which sequence.
        self.settled = False
        self.last_sequence: int | None = None

    @property
    def count(self) -> int:
        return sum(len(item.pieces) if isinstance(item, Deltas) else 1 for item in self.items)
