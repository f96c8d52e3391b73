"""Publishes an AI agent's events to Runfeed, and reads them back. Start with `connect` or `connect_async`."""

from ._connect import connect, connect_async
from ._errors import (
    AttemptEndedError,
    BufferFullError,
    EncodingError,
    FeedClosedError,
    FlushTimeoutError,
    QuestionTimeoutError,
    RunEndedError,
    RunfeedError,
    RunSuspendedError,
    StreamError,
    WebhookError,
)
from ._event import Event
from ._feed import AsyncFeed, Feed
from ._handlers import console_handler
from ._inbox_buffer import InboxMessage
from ._memory_handler import MemoryHandler, memory_handler
from ._run.base_run import BaseRun, current_run
from ._run.inbox import AsyncInbox, Inbox
from ._run.run import AsyncRun, Run
from ._run.scopes import Scope
from ._run.signal import AsyncSignal, Signal
from ._run.takeover import Checkpoint
from ._summary import RunSummary
from ._webhooks import verify_webhook

__all__ = [
    "AsyncFeed",
    "AsyncInbox",
    "AsyncRun",
    "AsyncSignal",
    "AttemptEndedError",
    "BaseRun",
    "BufferFullError",
    "Checkpoint",
    "EncodingError",
    "Event",
    "Feed",
    "FeedClosedError",
    "FlushTimeoutError",
    "Inbox",
    "InboxMessage",
    "MemoryHandler",
    "QuestionTimeoutError",
    "Run",
    "RunEndedError",
    "RunSummary",
    "RunSuspendedError",
    "RunfeedError",
    "Scope",
    "Signal",
    "StreamError",
    "WebhookError",
    "connect",
    "connect_async",
    "console_handler",
    "current_run",
    "memory_handler",
    "verify_webhook",
]
