"""What the background threads of a feed need of a server."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol


class Transport(Protocol):
    """A server, or what stands in for one. Every failure is a `RunfeedError`."""

    def request(
        self, method: str, path: str, body: str | None, timeout: float, key: str | None = None
    ) -> dict[str, Any]:
        """`key` is the `Idempotency-Key`."""

    def notices(self) -> Iterator[dict[str, Any]]:
        """The frames of one `GET /v1/channel`."""

    def for_tenant(self, tenant: str) -> Transport:
        """The same server, acting in another tenant. Closing it ends only its notices."""

    def after_fork(self) -> None: ...

    def close(self) -> None: ...


def in_tenant(transport: Transport, tenant: str | None) -> Transport:
    """None stands for the feed's own tenant."""
    return transport if tenant is None else transport.for_tenant(tenant)
