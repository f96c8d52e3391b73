"""This module turns the bytes of a run's event stream into events, and keeps the place to resume from. No I/O."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .._encoding import decode_json
from .._errors import RunfeedError
from .._event import Event

_ENDINGS = ("run.completed", "run.failed", "run.cancelled")


class Frame(NamedTuple):
    name: bytes
    id: bytes
    data: bytes


class Frames:
    """Splits the bytes of one connection into frames, and raises the server's `problem`."""

    def __init__(self) -> None:
        self._line: list[bytes] = []
        self._data: list[bytes] = []
        self._name = self._id = b""

    def read(self, chunk: bytes) -> Iterator[Frame]:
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
            elif field == b"id":
                self._id = value.strip()
            elif not line:
                yield self._finish()
        self._line.append(rest)

    def _finish(self) -> Frame:
        frame = Frame(self._name, self._id, b"\n".join(self._data))
        self._name, self._id, self._data = b"", b"", []
        if frame.name == b"problem":
            raise RunfeedError.from_problem(decode_json(frame.data))
        return frame


class EventStream:
    """Gives each event once and in order, over any number of connections."""

    def __init__(self, after: int) -> None:
        self.after = after
        self.ended = False
        self.reconnect()

    def reconnect(self) -> None:
        """Drops the unfinished frame of the last connection."""
        self._frames = Frames()

    def read(self, chunk: bytes) -> Iterator[Event]:
        for frame in self._frames.read(chunk):
            if frame.data and not frame.name:
                event = Event.from_envelope(decode_json(frame.data))
                self.after = event.sequence
                self.ended = event.type in _ENDINGS
                yield event
