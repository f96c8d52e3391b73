"""Gives each tenant a `Channel` of its own, since a check or a stream of notices is for one tenant."""

from __future__ import annotations

from .._transports.transport import Transport
from .channel import Channel


class TenantChannels:
    """The feed's own channel lasts as long as the feed, and another tenant's while it is used. It needs `LOCK` held."""

    def __init__(self, transport: Transport) -> None:
        self.own = Channel(transport)
        self._transport = transport
        self._others: dict[str, tuple[Channel, Transport]] = {}

    def of(self, tenant: str | None) -> Channel:
        if tenant is None:
            return self.own
        if tenant not in self._others:
            transport = self._transport.for_tenant(tenant)
            self._others[tenant] = (Channel(transport, lambda: self._close_other(tenant)), transport)
        return self._others[tenant][0]

    def in_use(self, tenant: str | None) -> Channel:
        """Like `of`, for a call that must not make a channel. The feed's own stands in, and knows no such run."""
        return self._others[tenant][0] if tenant in self._others else self.own

    def close(self) -> None:
        self.own.close()
        for tenant in list(self._others):
            self._close_other(tenant)

    def _close_other(self, tenant: str) -> None:
        for part in self._others.pop(tenant, ()):
            part.close()
