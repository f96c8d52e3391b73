"""Starts runs. A feed is a few connections and one buffer for any number of them."""

from __future__ import annotations

import asyncio
import contextlib
import math
import uuid
from collections.abc import Generator, Mapping
from types import TracebackType
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ._core import Core
from ._errors import FeedClosedError, RunfeedError, invalid_request
from ._reading.reader import AsyncReader, Reader
from ._reading.requests import Server
from ._run.base_run import INTERRUPTED_TIMEOUT, BaseRun, is_interruption
from ._run.options import RunOptions, check_run_id, server_options
from ._run.producer import Producer
from ._run.run import AsyncRun, Run
from ._transports.http import HttpTransport
from ._waiting import LOCK, Operation, run_async, run_blocking

if TYPE_CHECKING:
    from typing_extensions import Unpack

RunT = TypeVar("RunT", bound=BaseRun)

# Seconds. With a sign of life every five, a dead agent's run fails within half a minute.
IDLE_TIMEOUT = 20
_CONNECT_TIMEOUT = 10.0


class BaseFeed(Generic[RunT]):
    _run_class: type[RunT]

    def __init__(
        self, core: Core, url: str | None, api_key: str | None, webhook: str | Mapping[str, Any] | None
    ) -> None:
        self.url = url
        self._api_key = api_key
        self._core = core
        self._webhook = webhook

    def run(self, id: str | None = None, **options: Unpack[RunOptions]) -> RunT:
        """Starts a run, under a new UUID by default.

        As a context manager it completes with `run.output` when the block ends, fails on an exception, and is
        cancelled by an interruption. Otherwise end it with `complete()`, `fail()` or `cancel()`.

        With `resume=True`, entering the block starts the run or takes it over as a new attempt. With a `retry_window`,
        whatever the block raises fails only the attempt.
        """
        if options.get("resume") and id is None:
            raise invalid_request('"resume" needs an id that is the same for every attempt.')
        return self._begin(id, options, session=False)

    start = run

    def session(self, id: str | None = None, **options: Unpack[RunOptions]) -> RunT:
        """Opens a session, or joins it again: a run of many turns that outlives this process.

        As a context manager it flushes and detaches when the block ends, and stays open.
        """
        if options.get("resume") or options.get("retry_window") is not None:
            raise invalid_request('A session has no attempts, so it takes neither "resume" nor "retry_window".')
        return self._begin(id, options, session=True)

    def attach(
        self,
        id: str,
        *,
        tenant: str | None = None,
        context: Mapping[str, Any] | None = None,
        traceparent: str | None = None,
    ) -> RunT:
        """Writes to a run without starting it, as any number of processes can. A `with` block does not end it."""
        writer = self._writer(id, {"tenant": tenant, "context": context, "traceparent": traceparent}, {})
        return self._run_class(writer, ends_with_block=False)

    def _begin(self, id: str | None, given: RunOptions, *, session: bool) -> RunT:
        options = server_options({**given, "webhook": given.get("webhook") or self._webhook})
        default = None if given.get("idle_timeout") == math.inf else IDLE_TIMEOUT
        opening: dict[str, Any] = {"options": {**options, "session": True}} if session else {"idle_timeout": default}
        if options and not session:
            opening["options"] = options
        writer = self._writer(str(uuid.uuid4()) if id is None else id, given, opening)
        run = self._run_class(writer, ends_with_block=not session)
        if given.get("resume"):
            return run
        run.emit("session.started" if session else "run.started", given.get("data"))
        with LOCK:
            if not writer.queue.batches and not writer.queue.acknowledged_at:
                writer.queue.open()
            if not session or "idle_timeout" in options:
                writer.watcher.start()
        return run

    def _writer(self, id: str, given: Mapping[str, Any], opening: dict[str, Any]) -> Producer:
        if self._core.closed:
            raise FeedClosedError()
        return Producer(self._core, check_run_id(id), given, opening)

    def _server(self, tenant: str | None = None) -> Server:
        if self._core.closed:
            raise FeedClosedError()
        if not self.url:
            detail = "This call needs a server. Without one, read a handler's events, and talk back with attach()."
            raise RunfeedError("invalid_request", detail)
        return Server(self.url, self._api_key, self._core.other_tenant(tenant) or self._core.tenant)

    def _verify(self) -> None:
        """Raises, and closes the feed, if the server is out of reach or refuses the credential."""
        try:
            if isinstance(self._core.transport, HttpTransport):
                self._core.transport.request("GET", "/v1/whoami", None, _CONNECT_TIMEOUT)
        except RunfeedError as error:
            with contextlib.suppress(RunfeedError):
                run_blocking(self._core.close(0))
            if error.status == 404:
                raise RunfeedError("not_found", f"There is no Runfeed API at {self.url}.") from error
            if error.status == 401 and not self._api_key:
                detail = 'connect() needs an "api_key" (or RUNFEED_API_KEY) for this server.'
                raise RunfeedError("unauthorized", detail) from error
            raise

    def _exit(self, error: BaseException | None) -> Operation[None]:
        core = self._core
        try:
            if is_interruption(error):
                # The caller goes on after a moment, and what is left is sent in the background.
                core.stop_emitting()
                try:
                    yield from core.flush(INTERRUPTED_TIMEOUT)
                finally:
                    core.close_in_background()
            else:
                yield from core.close(None)
        except RunfeedError:
            if error is None:
                raise


class Feed(BaseFeed[Run], Reader):
    """A feed for blocking code. Any thread may use it, and so may a forked child."""

    _run_class = Run

    def flush(self, timeout: float | None = None) -> None:
        """Waits until every event emitted so far is stored. Raises a refusal that no other call has."""
        run_blocking(self._core.flush(timeout))

    def close(self, timeout: float | None = None) -> None:
        """Fails the runs still inside their `with` block, flushes, and disconnects even if that raises."""
        run_blocking(self._core.close(timeout))

    def __enter__(self) -> Feed:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        run_blocking(self._exit(error))


class AsyncFeed(BaseFeed[AsyncRun], AsyncReader):
    """`Feed` for asyncio. Awaiting it, or entering it, checks the URL and the credential."""

    _run_class = AsyncRun
    _verified = False

    async def flush(self, timeout: float | None = None) -> None:
        await _let_ready_tasks_emit()
        await run_async(self._core.flush(timeout))

    async def close(self, timeout: float | None = None) -> None:
        try:
            await _let_ready_tasks_emit()
        finally:
            await run_async(self._core.close(timeout))

    def __await__(self) -> Generator[Any, None, AsyncFeed]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> AsyncFeed:
        for calls in self._core.call_queues:
            calls.loop = asyncio.get_running_loop()
        if not self._verified:
            await asyncio.to_thread(self._verify)
            self._verified = True
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            await _let_ready_tasks_emit()
        finally:
            await run_async(self._exit(error))


async def _let_ready_tasks_emit() -> None:
    """Agentflow hands over its last events in tasks, which need a few turns of the loop and no I/O."""
    for _ in range(4):
        await asyncio.sleep(0)
