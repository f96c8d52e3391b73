"""This module turns the bytes of a run's event stream into events, and keeps the place to resume from. No I/O."""

from __future__ import annotations

import json
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from ._errors import RunfeedError
from ._event import Event

_ENDINGS = ("run.completed", "run.failed", "run.cancelled")


def decode_json(text: bytes | str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        raise
    except ValueError:
        # Python refuses to read an integer of some thousand digits, and Decimal does not.
        return json.loads(text, parse_int=lambda digits: int(Decimal(digits)))


class EventStream:
    """Gives each event once and in order, over any number of connections."""

    def __init__(self, after: int) -> None:
        self.after = after
        self.ended = False
        self.reconnect()

    def reconnect(self) -> None:
        """Drops the unfinished frame of the last connection."""
        self._line: list[bytes] = []
        self._data: list[bytes] = []
        self._name = b""

    def read(self, chunk: bytes) -> Iterator[Event]:
        # Lines are split as bytes, because text would also be split at characters such as U+2028.
        *finished, rest = chunk.split(b"\n")
        for piece in finished:
            line = b"".join([*self._line, piece]).removesuffix(b"\r")
            self._line = []
            field, _, value = line.partition(b":")
            if field == b"data":
                self._data.append(value)
            elif field == b"event":
                self._name = value.strip()
            elif not line and (event := self._finish_frame()):
                yield event
        self._line.append(rest)

    def _finish_frame(self) -> Event | None:
        name, data = self._name, b"\n".join(self._data)
        self._name, self._data = b"", []
        if name == b"problem":
            raise RunfeedError.from_problem(decode_json(data))
        if name or not data:
            return None
        event = Event.from_envelope(decode_json(data))
        self.after = event.sequence
        self.ended = event.type in _ENDINGS
        return event
