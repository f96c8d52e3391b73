"""Checks a feed's options and puts it together."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from . import _process
from ._callbacks import Listeners
from ._core import Core
from ._drafts import check_tenant, quote
from ._errors import RunfeedError, invalid_request
from ._feed import AsyncFeed, Feed
from ._handlers import Handlers, HandlerSet
from ._redact import Redact
from ._transports.http import HttpTransport
from ._transports.local import LocalTransport
from ._transports.transport import Transport
from ._waiting import LOCK, deadline_after

if TYPE_CHECKING:
    from typing_extensions import Unpack

FeedT = TypeVar("FeedT", Feed, AsyncFeed)

_MAX_BUFFER_BYTES = 64 * 1024 * 1024
_EXIT_TIMEOUT = 10.0


class FeedOptions(TypedDict, total=False):
    api_key: str | None
    # For every run and call that is given none of its own. Default: RUNFEED_TENANT, or else the credential's own.
    tenant: str | None
    # Gets each event as a dict before it leaves the process or reaches a handler, and returns the event to send.
    redact: Redact | None
    # For the unacknowledged events of all the feed's runs.
    max_buffer_bytes: int
    # Hears of events that were refused for good, and of outputs left out.
    on_error: Callable[[RunfeedError, str], object] | None
    # Hears of what was taken but looks like a mistake, each thing once.
    on_warning: Callable[[dict[str, str], str], object] | None
    # Hears of each failed attempt that will be repeated.
    on_retry: Callable[[RunfeedError, str, int], object] | None
    # Get each event in this process too. With no URL, the feed needs no server.
    handlers: Handlers | None
    # For every run that is given none of its own.
    webhook: str | Mapping[str, Any] | None
    # Seconds for which the interpreter's exit waits on a server that takes nothing, if the feed is not closed.
    exit_timeout: float | None


def connect(url: str | None = None, **options: Unpack[FeedOptions]) -> Feed:
    """Opens a feed. `url` and `api_key` default to RUNFEED_URL and RUNFEED_API_KEY.

    Raises on a bad URL, a wrong credential or an unreachable server. After that, temporary errors are retried for ever.
    """
    feed = _open(Feed, url, options)
    feed._verify()
    return feed


def connect_async(url: str | None = None, **options: Unpack[FeedOptions]) -> AsyncFeed:
    """`connect` for asyncio, to be used with `async with` or `await`."""
    return _open(AsyncFeed, url, options)


def _open(feed_class: type[FeedT], url: str | None, options: FeedOptions) -> FeedT:
    for name in options:
        if name not in FeedOptions.__annotations__:
            raise invalid_request(f"connect() has no option {name!r}.")
    limit = options.get("max_buffer_bytes", _MAX_BUFFER_BYTES)
    if not isinstance(limit, (int, float)) or not limit >= 1:
        raise invalid_request(f'"max_buffer_bytes" must be a positive number; got {quote(limit)}.')
    exit_timeout = options.get("exit_timeout", _EXIT_TIMEOUT)
    deadline_after(exit_timeout)
    api_key = (options.get("api_key") or os.environ.get("RUNFEED_API_KEY") or "").strip() or None
    if api_key and not (api_key.isascii() and api_key.isprintable()):
        raise invalid_request('"api_key" has characters that no key has.')
    tenant = options.get("tenant")
    if tenant is None:
        tenant = os.environ.get("RUNFEED_TENANT", "").strip() or None
    if tenant is not None:
        check_tenant(tenant)
    redact = options.get("redact")
    if redact is not None and not callable(redact):
        raise invalid_request(f'"redact" must be a function; got {quote(redact)}.')
    given_handlers = options.get("handlers")
    handlers = None if given_handlers is None else HandlerSet(given_handlers)
    url = url or os.environ.get("RUNFEED_URL") or None
    transport: Transport
    if handlers and not url:
        transport = LocalTransport(handlers)
    else:
        url = _checked_url(url)
        transport = HttpTransport(url, api_key, tenant)
    listeners = Listeners(options.get("on_error"), options.get("on_warning"), options.get("on_retry"))
    core = Core(transport, listeners, handlers, limit, is_local=not url, tenant=tenant, redact=redact, api_key=api_key)
    with LOCK:
        core.batcher.start()
        core.channels.own.start()
    _process.register(core, exit_timeout)
    return feed_class(core, url, api_key, options.get("webhook"))


def _checked_url(url: object) -> str:
    if not url:
        raise invalid_request('connect() needs a "url" (or RUNFEED_URL), or "handlers" to work without a server.')
    if not re.fullmatch(r"https?://[^/\s?#]+[^\s?#]*", str(url), re.IGNORECASE):
        raise invalid_request('"url" must be an http:// or https:// address, with no query.')
    return str(url).rstrip("/")
