"""The events of one run that are sent, and retried, together."""

from __future__ import annotations

import json
import secrets
from itertools import pairwise
from typing import Any

from .._drafts import Draft
from .replay import Replay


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


class PipedStream:
    """The items of one model's stream. All are kept, since a server that has lost its place asks for them again."""

    def __init__(self) -> None:
        self.id = secrets.token_hex(6)
        self.items: list[str] = []
        # Its text and any error, once the server has stored its end.
        self.outcome: dict[str, Any] | None = None


class Batch:
    __slots__ = ("asks", "items", "last_sequence", "offset", "replay", "settled", "size", "streams", "unpacked_size")

    def __init__(self) -> None:
        self.items: list[Draft | Deltas] = []
        # What it takes of the feed's buffer, and its size once each delta is an event, which the server limits.
        self.size = 0
        self.unpacked_size = 0
        self.asks = False
        # For each piped stream in it, how many of its items went before, and those items while they are sent again.
        self.streams: dict[PipedStream, int] = {}
        self.replay: Replay | None = None
        # Set when it is first sent. From then on it takes no more events.
        self.offset: int | None = None
        # Whether it is stored or given up, and in the first case up to which sequence.
        self.settled = False
        self.last_sequence: int | None = None

    @property
    def request_size(self) -> int:
        return self.size + (self.replay.size if self.replay else 0)

    def begin_replay(self, in_parts: bool) -> None:
        self.replay = Replay(
            [item for stream, count in self.streams.items() for item in stream.items[:count]], in_parts
        )

    @property
    def count(self) -> int:
        return sum(len(item.pieces) if isinstance(item, Deltas) else 1 for item in self.items)
