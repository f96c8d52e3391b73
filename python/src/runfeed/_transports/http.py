"""The HTTP requests of a feed's background threads."""

from __future__ import annotations

import contextlib
import socket
from collections.abc import Iterator
from typing import Any

import httpx

from .._encoding import decode_json
from .._errors import FeedClosedError, RunfeedError
from .._http import error_of, tenant_header, tls_context
from .._threads import socket_owner
from .._waiting import LOCK

# The server writes a comment on the channel every 5 seconds.
_LONGEST_SILENCE = 15.0
# Each tenant's channel holds a connection, so any limit could leave none for events.
_LIMITS = httpx.Limits(max_connections=None, max_keepalive_connections=20)


class HttpTransport:
    def __init__(self, url: str, api_key: str | None, tenant: str | None, owner: HttpTransport | None = None) -> None:
        """It uses the connections of its `owner`, if it has one."""
        self._url = url
        self._owner = owner
        self._tenant_header = tenant_header(tenant)
        self._headers = {"content-type": "application/json"}
        if api_key:
            self._headers["authorization"] = f"Bearer {api_key}"
        self._clients: dict[int | None, httpx.Client] = {}
        self._closed = False
        self._stream: socket.socket | None = None

    def request(
        self, method: str, path: str, body: str | None, timeout: float, key: str | None = None
    ) -> dict[str, Any]:
        content = None if body is None else body.encode("utf-8", "backslashreplace")
        headers = {**self._tenant_header, "idempotency-key": key} if key else self._tenant_header
        with self._reaching():
            response = self._connected().request(
                method, self._url + path, content=content, headers=headers, timeout=timeout
            )
        if not response.is_success:
            raise error_of(response)
        answer = _object_in(response.content)
        if answer is None:
            raise RunfeedError("unavailable", f"The answer from {self._url} is not Runfeed's JSON.")
        return answer

    def notices(self) -> Iterator[dict[str, Any]]:
        url = self._url + "/v1/channel"
        with (
            self._reaching(),
            self._connected().stream("GET", url, headers=self._tenant_header, timeout=_LONGEST_SILENCE) as response,
        ):
            if not response.is_success:
                response.read()
                raise error_of(response)
            self._stream = response.extensions["network_stream"].get_extra_info("socket")
            for line in response.iter_lines():
                if self._closed:
                    return
                if line.startswith("data:") and (frame := _object_in(line[5:])):
                    yield frame

    def for_tenant(self, tenant: str) -> HttpTransport:
        return HttpTransport(self._url, None, tenant, self)

    def after_fork(self) -> None:
        """The connections stay the parent's."""
        self._clients = {}
        self._stream = None

    def close(self) -> None:
        self._closed = True
        if self._stream:
            # Closing alone would not wake the thread that reads it.
            with contextlib.suppress(OSError):
                self._stream.shutdown(socket.SHUT_RDWR)
        clients, self._clients = self._clients, {}
        for owner, client in clients.items():
            # Waiting for another thread's gevent lock can last for ever, so its sockets are left to the collector.
            if owner in (None, socket_owner()):
                client.close()

    def _connected(self) -> httpx.Client:
        """The client is made on first use, so that a forked child that sends nothing pays nothing."""
        tls = tls_context()
        with LOCK:
            if self._closed:
                raise FeedClosedError()
            if self._owner:
                return self._owner._connected()
            if (key := socket_owner()) not in self._clients:
                self._clients[key] = httpx.Client(headers=self._headers, verify=tls, limits=_LIMITS)
            return self._clients[key]

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except RunfeedError:
            raise
        except Exception as error:
            cause = str(error) or type(error).__name__
            raise RunfeedError("unavailable", f"Cannot reach {self._url}: {cause}") from error


def _object_in(text: str | bytes) -> dict[str, Any] | None:
    try:
        value = decode_json(text)
    except ValueError:
        return None
    return value if isinstance(value, dict) else None
