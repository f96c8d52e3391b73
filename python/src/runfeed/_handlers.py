"""Gives a copy of each event to functions in the agent's own process."""

from __future__ import annotations

import functools
import re
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from typing import Any, TextIO, TypeAlias

from ._callbacks import CallQueue
from ._drafts import Draft, quote
from ._encoding import decode_json, encode_json
from ._errors import invalid_request
from ._event import Event
from ._memory_handler import MemoryHandler

Handler = Callable[[Event], object]
Handlers: TypeAlias = "Handler | Sequence[Handlers]"

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# A Unix time below this is in seconds.
_FIRST_MILLISECONDS = 1e11
# What a terminal would obey, or could not encode.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


class HandlerSet:
    """Calls each handler in order and apart from the others. Use it with `LOCK` held."""

    def __init__(self, handlers: Handlers) -> None:
        self._handlers = [(handler, CallQueue("handler")) for handler in _flatten(handlers)]
        self.queues = [queue for _, queue in self._handlers]

    def notify(self, envelope: dict[str, Any]) -> None:
        text = encode_json(envelope)
        for handler, queue in self._handlers:
            if type(handler) is MemoryHandler:
                _call(handler, text)  # It cannot fail or block, and a test reads it at once.
            else:
                queue.add(functools.partial(_call, handler, text), len(text))


def with_id(draft: Draft) -> Draft:
    """Gives an event its id here, so that handlers see the one that is stored."""
    if "id" in decode_json(draft.json):
        return draft
    return draft._replace(json=f'{{"id":"{uuid.uuid4()}",{draft.json[1:]}')


def envelope_of(run_id: str, sequence: int, event: dict[str, Any]) -> dict[str, Any]:
    """An emitted event as a server would store it."""
    timestamp = event["timestamp"]
    if not isinstance(timestamp, str):
        milliseconds = timestamp * 1000 if timestamp < _FIRST_MILLISECONDS else timestamp
        moment = _EPOCH + timedelta(milliseconds=milliseconds)
        timestamp = moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return {
        "id": str(uuid.uuid4()),
        "data": {},
        **event,
        "sequence": sequence,
        "run_id": run_id,
        "timestamp": timestamp,
    }


def console_handler(output: TextIO | None = None) -> Handler:
    """Prints text as it flows, and a line for every other event, to standard output by default."""
    flowing = False

    def handle(event: Event) -> None:
        nonlocal flowing
        text = event.data.get("text") if event.type.endswith(".delta") and isinstance(event.data, dict) else None
        if isinstance(text, str):
            printed = text
        else:
            printed = ("\n" if flowing else "") + f"[{event.run_id}] {event.type} {encode_json(event.data)}\n"
        flowing = isinstance(text, str)
        print(_UNPRINTABLE.sub("\ufffd", printed), end="", file=output or sys.stdout, flush=True)

    return handle


def _call(handler: Handler, text: str) -> object:
    return handler(Event.from_envelope(decode_json(text)))


def _flatten(handlers: Handlers) -> Iterator[Handler]:
    if callable(handlers):
        yield handlers
    elif isinstance(handlers, (list, tuple)):
        for each in handlers:
            yield from _flatten(each)
    else:
        raise invalid_request(f'"handlers" must be a function, or a list of them; got {quote(handlers)}.')
