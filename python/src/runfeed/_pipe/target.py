"""What a pipe needs of the run that it writes to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from .._channel.run_watcher import RunWatcher
from .._context import Context
from .._delivery.batch import PipedStream
from .._delivery.send_queue import SendQueue
from .._drafts import Draft
from .._waiting import Operation


class PipeTarget(Protocol):
    queue: SendQueue
    watcher: RunWatcher

    @property
    def context(self) -> Context: ...

    def delta(self, type: str, text: str, context: Mapping[str, Any] | None, fields: Mapping[str, Any]) -> None: ...

    def push_record(self, stream: PipedStream, draft: Draft) -> None: ...

    def redacted_record(self, item: str) -> str: ...

    def ready(self) -> Operation[None]: ...
