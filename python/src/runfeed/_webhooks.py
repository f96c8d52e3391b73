"""This module checks that a webhook delivery came from Runfeed, by the rules of Standard Webhooks."""

from __future__ import annotations

import base64
import hmac
import time
from collections.abc import Iterable
from typing import Any, Protocol

from ._encoding import decode_json
from ._errors import WebhookError


class Headers(Protocol):
    """A dictionary, or the headers of any web framework."""

    def items(self) -> Iterable[tuple[str, str]]: ...


def verify_webhook(body: bytes | str, headers: Headers, secret: str, *, tolerance: float = 300) -> Any:
    """Gives the parsed body of a genuine delivery, and raises `WebhookError` for any other.

    `body` is the request's raw body. `tolerance`, in seconds, limits how long a captured request can be sent again.
    """
    if not isinstance(body, (bytes, bytearray, str)):
        raise TypeError(f"Pass the request's raw body, not a {type(body).__name__}: only that matches the signature.")
    key = _key_of(secret)
    raw = body.encode(errors="surrogatepass") if isinstance(body, str) else bytes(body)
    given = {name.lower(): value for name, value in headers.items()}
    for name in ("webhook-id", "webhook-timestamp", "webhook-signature"):
        if not given.get(name):
            raise WebhookError(f"The header {name} is missing.")

    timestamp = given["webhook-timestamp"]
    if not timestamp.isdecimal() or not abs(time.time() - float(timestamp)) <= tolerance:
        raise WebhookError(f"The header webhook-timestamp is not within {tolerance:g} seconds of this machine's time.")
    signed = f"{given['webhook-id']}.{timestamp}.".encode(errors="replace") + raw
    expected = b"v1," + base64.b64encode(hmac.digest(key, signed, "sha256"))
    # After a rotation there is one signature for each secret.
    signatures = given["webhook-signature"].encode(errors="replace").split()
    if not any(hmac.compare_digest(expected, signature) for signature in signatures):
        raise WebhookError("No signature matches. Check the secret, and that the body is the request's raw bytes.")
    return decode_json(raw)


def _key_of(secret: str | None) -> bytes:
    try:
        key = base64.b64decode((secret or "").strip().removeprefix("whsec_"), validate=True)
    except ValueError:
        key = b""
    if not key:
        raise ValueError("The secret must be the endpoint's: whsec_ and a key in base64.")
    return key
