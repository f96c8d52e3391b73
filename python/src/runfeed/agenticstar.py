"""An event handler for AGENTIC STAR, which publishes each execution as a run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ._adapters.common import requires, to_data
from ._adapters.record_sender import RecordSender

with requires("agenticstar-platform", "agenticstar"):
    from agenticstar_platform.events import StreamingEvent

if TYPE_CHECKING:
    from . import AsyncFeed, Feed

__all__ = ["RunfeedEventHandler"]

_ENDINGS = ("completion_success", "completion_failure")
_ANSWERS = ("permission_response", "hitl_completed")
_ANSWER_TO = {
    "permission_request": "permission_response",
    "hitl_required_browser_vnc": "hitl_completed",
    "hitl_required_browser_cli": "hitl_completed",
    "user_interaction_required": "hitl_completed",
}


class RunfeedEventHandler:
    """Give it to an `EventEmitter`, a `CompositeEventHandler` or the runner. The execution's id is the run's id."""

    def __init__(self, feed: Feed | AsyncFeed, *, labels: Mapping[str, str] | None = None) -> None:
        self._sender = RecordSender(feed, "agenticstar", labels)
        # An answer names no question, so it is sent with the latest of its kind. By execution and answer's type.
        self._questions: dict[tuple[str, str], dict[str, Any]] = {}

    async def __call__(self, event: StreamingEvent) -> str | None:
        """Queues the event and returns at once. It gives no chunk, so another handler's is used."""
        record = to_data(event.to_dict())
        run_id, kind = event.execution_id, record["event_type"]
        question = self._questions.pop((run_id, kind), None)
        self._sender.send(run_id, record, ends=kind in _ENDINGS, follows=question)
        if kind in _ANSWER_TO:
            self._questions[run_id, _ANSWER_TO[kind]] = record
        elif kind in _ENDINGS:
            for answer in _ANSWERS:
                self._questions.pop((run_id, answer), None)
        return None
